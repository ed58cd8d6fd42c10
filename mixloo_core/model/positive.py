"""PositiveParameter parameters (noise scales, shapes, shrinkage scales) and their own priors."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import betaln, gammaln

from mixloo_core.arrays import Array

Shape = tuple[int, ...]


def tex(value: float) -> str:
    """A number to three significant digits, in LaTeX."""
    mantissa, _, power = f"{value:.3g}".partition("e")
    return rf"{mantissa}\times 10^{{{int(power)}}}" if power else mantissa


def student_t_log_density(z: Array, df: Array | float) -> Array:
    """Log density of the standard Student-t distribution."""
    constant = -betaln(df / 2, 0.5) - 0.5 * np.log(df)  # two log-gammas would cancel at large df
    return constant - (df + 1) / 2 * np.log1p(z * z / df)


def normal_log_density(x: Array, sd: Array | float) -> Array:
    """Log density of a normal distribution with mean zero."""
    return -0.5 * (x / sd) ** 2 - np.log(sd * np.sqrt(2 * np.pi))


class Law(Protocol):
    """A distribution on the positive numbers."""

    @property
    def stan_name(self) -> str: ...
    @property
    def arguments(self) -> dict[str, float]: ...
    @property
    def latex(self) -> str: ...
    def log_density(self, x: Array) -> Array: ...
    def draw(self, shape: Shape, rng: np.random.Generator) -> Array: ...


@dataclass(frozen=True)
class Gamma:
    """The gamma distribution; with shape 1, the exponential."""

    shape: float
    rate: float
    stan_name = "gamma"

    @property
    def arguments(self) -> dict[str, float]:
        return {"shape": self.shape, "rate": self.rate}

    @property
    def latex(self) -> str:
        if self.shape == 1:
            return rf"\text{{Exponential}}(\text{{mean}}={tex(1 / self.rate)})"
        return rf"\text{{Gamma}}({tex(self.shape)},\ \text{{rate}}={tex(self.rate)})"

    def log_density(self, x: Array) -> Array:
        constant = self.shape * np.log(self.rate) - gammaln(self.shape)
        return constant + (self.shape - 1) * np.log(x) - self.rate * x

    def draw(self, shape: Shape, rng: np.random.Generator) -> Array:
        return rng.gamma(self.shape, 1 / self.rate, shape)


@dataclass(frozen=True)
class InverseGamma:
    """The inverse-gamma distribution."""

    shape: float
    scale: float
    stan_name = "inv_gamma"

    @property
    def arguments(self) -> dict[str, float]:
        return {"shape": self.shape, "scale": self.scale}

    @property
    def latex(self) -> str:
        return rf"\text{{InvGamma}}({tex(self.shape)},\ {tex(self.scale)})"

    def log_density(self, x: Array) -> Array:
        constant = self.shape * np.log(self.scale) - gammaln(self.shape)
        return constant - (self.shape + 1) * np.log(x) - self.scale / x

    def draw(self, shape: Shape, rng: np.random.Generator) -> Array:
        return self.scale / np.maximum(rng.gamma(self.shape, 1, shape), 1e-300)


@dataclass(frozen=True)
class HalfCauchy:
    """The Cauchy distribution on the positive half-line. As in Stan, the factor 2 is left out."""

    scale: float
    stan_name = "cauchy"

    @property
    def arguments(self) -> dict[str, float]:
        return {"location": 0.0, "scale": self.scale}

    @property
    def latex(self) -> str:
        return rf"\text{{Cauchy}}^+(0,\ {tex(self.scale)})"

    def log_density(self, x: Array) -> Array:
        return -np.log(np.pi * self.scale) - np.log1p((x / self.scale) ** 2)

    def draw(self, shape: Shape, rng: np.random.Generator) -> Array:
        return self.scale * np.abs(rng.standard_cauchy(shape))


@dataclass(frozen=True)
class PositiveParameter:
    """A sampled parameter whose excess over `lower` follows `law`."""

    name: str
    symbol: str
    law: Law
    typical: float
    """Where chains start, give or take."""
    lower: float = 0.0
    per_coefficient: bool = False
    is_scale: bool = True
    """Whether it only scales variances, and has no bearing on the law of any latent."""

    def log_density(self, value: Array) -> Array:
        """Summed over the parameter's own axis."""
        return self.law.log_density(value - self.lower).sum(axis=-1)

    def moved(self, value: Array, step: Array | float) -> Array:
        """The value after a step on the log scale."""
        return self.lower + (value - self.lower) * np.exp(step)

    def log_density_of_log(self, value: Array) -> Array:
        """On the log scale, for each element."""
        excess = value - self.lower
        return self.law.log_density(excess) + np.log(excess)

    @property
    def latex(self) -> str:
        shift = f" - {self.lower:g}" if self.lower else ""
        return rf"{self.symbol}{shift} &\sim {self.law.latex}"
