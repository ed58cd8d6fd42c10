"""The distributions that serve as priors of single parameters, and two common densities."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import betaln, gammaln, xlogy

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
    """A distribution of one number."""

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
class CentredNormal:
    """The normal distribution with mean zero."""

    sd: float
    stan_name = "normal"

    @property
    def arguments(self) -> dict[str, float]:
        return {"mean": 0.0, "sd": self.sd}

    @property
    def latex(self) -> str:
        return rf"\text{{Normal}}(0,\ {tex(self.sd)})"

    def log_density(self, x: Array) -> Array:
        return normal_log_density(x, self.sd)

    def draw(self, shape: Shape, rng: np.random.Generator) -> Array:
        return rng.normal(0, self.sd, shape)


@dataclass(frozen=True)
class LogNormal:
    """Its logarithm is normal, with mean zero."""

    sd: float
    stan_name = "lognormal"

    @property
    def arguments(self) -> dict[str, float]:
        return {"mean": 0.0, "sd": self.sd}

    @property
    def latex(self) -> str:
        return rf"\text{{LogNormal}}(0,\ {tex(self.sd)})"

    def log_density(self, x: Array) -> Array:
        return normal_log_density(np.log(x), self.sd) - np.log(x)

    def draw(self, shape: Shape, rng: np.random.Generator) -> Array:
        return rng.lognormal(0, self.sd, shape)


@dataclass(frozen=True)
class SymmetricBeta:
    """The beta distribution with two equal shapes; with shape 1, the uniform."""

    shape: float
    stan_name = "beta"

    @property
    def arguments(self) -> dict[str, float]:
        return {"a": self.shape, "b": self.shape}

    @property
    def latex(self) -> str:
        if self.shape == 1:
            return r"\text{Uniform}(0,\ 1)"
        return rf"\text{{Beta}}({tex(self.shape)},\ {tex(self.shape)})"

    def log_density(self, x: Array) -> Array:
        return xlogy(self.shape - 1, x * (1 - x)) - betaln(self.shape, self.shape)

    def draw(self, shape: Shape, rng: np.random.Generator) -> Array:
        return rng.beta(self.shape, self.shape, shape)
