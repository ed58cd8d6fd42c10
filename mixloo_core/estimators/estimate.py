"""What every estimator returns."""

from dataclasses import dataclass

import numpy as np

from mixloo_core.arrays import Array, Mask


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate:
    """Estimates of log p(y_i | y_-i), in row order. NaN stands for unknown."""

    pointwise: Array
    pointwise_mcse: Array
    """Monte Carlo standard errors. On a flagged row they may be far too small."""
    flagged: Mask
    """Rows whose estimate the method cannot vouch for."""
    mcse: float
    """The Monte Carlo standard error of `elpd`."""
    lppd: Array
    """log p(y_i | y), the in-sample density."""
    pareto_k: Array | None = None
    source: tuple[str, ...] | None = None
    """Where a method chooses for each row: the name of the method that gave its value."""

    @property
    def elpd(self) -> float:
        """The sum over rows: higher means better predictions."""
        return float(self.pointwise.sum())

    @property
    def se(self) -> float:
        """How much `elpd` would vary over new data sets of the same size."""
        n = len(self.pointwise)
        return float(np.sqrt(n * self.pointwise.var(ddof=1))) if n > 1 else np.nan

    @property
    def p_loo(self) -> float:
        """The effective number of parameters: how much the fit flatters itself."""
        return float((self.lppd - self.pointwise).sum())
