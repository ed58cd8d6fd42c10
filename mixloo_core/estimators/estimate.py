"""What every estimator returns."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mixloo_core.arrays import Array, Index, Mask
from mixloo_core.estimators.row_estimates import RowEstimates

UNRELIABLE = "unreliable"
"""Said of every total over flagged rows."""
TOO_HIGH = f"{UNRELIABLE}, probably too high"
"""Said where reweighting sound posterior draws failed. That misses the draws under which a row is
predicted worst, and so flatters the model. Any other failure can err either way."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate:
    """One method's estimates of log p(y_i | y_-i), in row order. NaN stands for unknown."""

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
    answers: RowEstimates | None = None
    """For a method that works row by row: what is needed to explain, trace and refine it."""
    notes: tuple[str, ...] = ()
    """Steps that failed or were overruled, in plain words."""
    rounds: int = 0
    """Of refinement."""
    refined_seconds: float = 0.0

    @classmethod
    def of_rows(cls, rows: RowEstimates, lppd: Array, notes: Sequence[str] = ()) -> "Estimate":
        """From estimates that cover every row."""
        return cls(
            pointwise=rows.pointwise,
            pointwise_mcse=rows.error,
            flagged=rows.doubtful,
            mcse=rows.total_error,
            lppd=lppd,
            pareto_k=rows.k,
            source=tuple(rows.source),
            answers=rows,
            notes=tuple(notes),
        )

    @property
    def reliable(self) -> bool:
        """Whether no row is flagged. Otherwise `elpd` is unreliable."""
        return not self.flagged.any()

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


def short_of(estimate: Estimate, precision: float) -> Index:
    """Positions of the rows that are flagged, or less precise than this."""
    return np.flatnonzero(estimate.flagged | ~(estimate.pointwise_mcse <= precision))
