"""Links other than the logit. Each is a distribution function F, from eta to a probability."""

from abc import ABC, abstractmethod

import numpy as np
from scipy.special import erfcx, exprel, log_ndtr, ndtri

from mixloo_core.arrays import Array


class Link(ABC):
    """The probability of a success is F(z), and that of a failure S(z) = 1 − F(z)."""

    name: str
    latex: str
    stan_log_cdf: str
    stan_log_sf: str

    @abstractmethod
    def log_cdf(self, z: Array) -> Array:
        """log F."""

    @abstractmethod
    def log_sf(self, z: Array) -> Array:
        """log S."""

    @abstractmethod
    def rise(self, z: Array) -> tuple[Array, Array]:
        """The slope of log F, and its curvature with the sign reversed."""

    @abstractmethod
    def fall(self, z: Array) -> tuple[Array, Array]:
        """The same for log S, with both signs reversed."""

    @abstractmethod
    def quantile(self, chance: Array) -> Array:
        """The inverse of F."""

    def cdf(self, z: Array) -> Array:
        """F."""
        return np.exp(self.log_cdf(z))

    def density(self, z: Array) -> Array:
        """The slope of F."""
        return self.cdf(z) * self.rise(z)[0]


class Probit(Link):
    """F is the standard normal's."""

    name, latex = "probit", r"\Phi"
    stan_log_cdf, stan_log_sf = "normal_lcdf({} | 0, 1)", "normal_lcdf(-({}) | 0, 1)"

    def log_cdf(self, z: Array) -> Array:
        return log_ndtr(z)

    def log_sf(self, z: Array) -> Array:
        return log_ndtr(-z)

    def rise(self, z: Array) -> tuple[Array, Array]:
        ratio = np.sqrt(2 / np.pi) / erfcx(-z / np.sqrt(2))
        return ratio, np.clip(ratio * (ratio + z), 0, 1)

    def fall(self, z: Array) -> tuple[Array, Array]:
        return self.rise(-z)

    def quantile(self, chance: Array) -> Array:
        return ndtri(chance)


def _hazard(z: Array) -> Array:
    return np.exp(np.clip(z, -700, 300, dtype=np.float64))


class ComplementaryLogLog(Link):
    """F(z) = 1 − exp(−exp(z)): the chance of any event, where their number is Poisson."""

    name, latex = "cloglog", r"\text{cloglog}^{-1}"
    stan_log_cdf, stan_log_sf = "log1m_exp(-exp({}))", "(-exp({}))"

    def log_cdf(self, z: Array) -> Array:
        return np.minimum(np.log(-np.expm1(-_hazard(z))), z)

    def log_sf(self, z: Array) -> Array:
        return -_hazard(z)

    def rise(self, z: Array) -> tuple[Array, Array]:
        ratio = 1 / exprel(hazard := _hazard(z))
        return ratio, np.maximum(ratio * (ratio + hazard - 1), 0)

    def fall(self, z: Array) -> tuple[Array, Array]:
        hazard = _hazard(z)
        return hazard, hazard

    def quantile(self, chance: Array) -> Array:
        return np.log(-np.log1p(-chance))


LINKS: dict[str, Link] = {link.name: link for link in (Probit(), ComplementaryLogLog())}
