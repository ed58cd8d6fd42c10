"""An unknown that is no coefficient, such as a noise scale, a cut point or a correlation."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from mixloo_core.arrays import Array, Params, softplus
from mixloo_core.model.laws import Law


@dataclass(frozen=True)
class Parameter:
    """Its range decides its free coordinate, which has no bounds, and what its law applies to.

    | Range                 | Free coordinate      | `law` and `typical` are of |
    | above `lower`         | log of the excess    | the excess                 |
    | `lower` to `upper`    | logit of the share   | the share of the range     |
    | all numbers           | the value            | the value                  |
    | above the one `after` | log of the gap       | the value; the gap         |
    """

    name: str
    symbol: str
    law: Law
    typical: float
    """Where chains start, give or take."""
    lower: float = 0.0
    per_coefficient: bool = False
    is_scale: bool = True
    """Whether it only scales variances, and has no bearing on the law of any latent."""
    upper: float = np.inf
    after: str | None = None
    """The name of a parameter that it must exceed."""
    label: str = ""
    """What people call it, if not its name."""

    @property
    def one_sided(self) -> bool:
        """Whether its only bound is a fixed lower one."""
        return self.lower > -np.inf and self.upper == np.inf

    @property
    def origin(self) -> float:
        """The free coordinate of its typical value."""
        if self.upper < np.inf:
            return float(logit(self.typical))
        return float(np.log(self.typical)) if self.one_sided or self.after else self.typical

    def free(self, params: Params) -> Array:
        """Its free coordinate."""
        if self.after:
            return np.log(params[self.name] - params[self.after])
        plain = self._plain(params[self.name])
        return np.log(plain) if self.one_sided else logit(plain) if self.upper < np.inf else plain

    def value(self, free: Array, earlier: Params) -> Array:
        """The inverse of `free`. `earlier` holds the parameter that it comes after."""
        if self.after or self.one_sided:
            return (earlier[self.after] if self.after else self.lower) + np.exp(free)
        return self.lower + (self.upper - self.lower) * expit(free) if self.upper < np.inf else free

    def log_jacobian(self, free: Array) -> Array:
        """Of `value`, for each element."""
        if self.upper < np.inf:
            return np.log(self.upper - self.lower) + free - 2 * softplus(free)
        return free if self.after or self.one_sided else np.zeros_like(free)

    def _plain(self, value: Array) -> Array:
        if self.upper < np.inf:
            return (value - self.lower) / (self.upper - self.lower)
        return value - self.lower if self.one_sided else value

    def log_density(self, value: Array) -> Array:
        """Summed over the parameter's own axis, and up to a constant."""
        return self.law.log_density(self._plain(value)).sum(axis=-1)

    def moved(self, value: Array, step: Array | float) -> Array:
        """For a one-sided parameter: the value after a step on the log scale."""
        return self.lower + (value - self.lower) * np.exp(step)

    def log_density_of_log(self, value: Array) -> Array:
        """For a one-sided parameter: on the log scale, for each element."""
        excess = value - self.lower
        return self.law.log_density(excess) + np.log(excess)

    def draw(self, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        """From its law, whatever it comes after."""
        plain = self.law.draw(shape, rng)
        if self.upper < np.inf:
            return self.lower + (self.upper - self.lower) * plain
        return self.lower + plain if self.one_sided else plain

    @property
    def latex(self) -> str:
        """Its prior, as a line of an aligned environment."""
        left = self.symbol
        if self.lower > -np.inf and self.lower:
            left += f" {'-' if self.lower > 0 else '+'} {abs(self.lower):g}"
        if self.upper < np.inf and self.upper - self.lower != 1:
            left = f"({left}) / {self.upper - self.lower:g}"
        return rf"{left} &\sim {self.law.latex}" + r",\ \text{ordered}" * bool(self.after)


def values_of(parameters: Sequence[Parameter], free: Sequence[Array]) -> Params:
    """The values at these free coordinates."""
    params: Params = {}
    for parameter, coordinate in zip(parameters, free, strict=True):
        params[parameter.name] = parameter.value(coordinate, params)
    return params
