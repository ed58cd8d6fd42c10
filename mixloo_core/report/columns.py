"""A run's rows and totals as named columns. They need no pandas, so a terminal gets them sooner."""

from typing import Any

import numpy as np

from mixloo_core.analysis.methods import METHODS
from mixloo_core.analysis.result import Result
from mixloo_core.report.reference import truth_for


def pareto_k(run: Result) -> np.ndarray | None:
    """The k of the posterior's weights, which is the one that users know from R's loo."""
    found = (
        run.estimates[name].pareto_k for name in ("psis", "classical") if name in run.estimates
    )
    return next(found, None)


def row_columns(run: Result) -> dict[str, Any]:
    """Each row's estimates and diagnostics, and last the Monte Carlo errors."""
    design, lead = run.model.design, run.estimates[run.lead]
    columns: dict[str, Any] = {"row": design.rows}
    if design.has_ids:
        columns["label"] = design.labels
    for name, estimate in run.estimates.items():
        columns[METHODS[name].title] = estimate.pointwise
        if name == "best":
            columns["source"] = estimate.source
    titles = np.array([METHODS[name].title for name in run.estimates])
    flags = np.column_stack([e.flagged for e in run.estimates.values()])
    by = columns["flagged by"] = np.full(run.model.n, "", object)
    for row in np.flatnonzero(flags.any(axis=1)):
        by[row] = ", ".join(titles[flags[row]])
    if (k := pareto_k(run)) is not None:
        columns["Pareto k"] = k
    if full := run.rowwise:
        columns |= {"leverage": full.leverage, "LOO residual": full.loo_residuals}
    columns |= {
        "p_loo": lead.lppd - lead.pointwise,
        "mixture share": run.mixture_shares,
    }
    return columns | {
        f"{METHODS[k].title} MCSE": e.pointwise_mcse for k, e in run.estimates.items()
    }


def total_columns(run: Result) -> dict[str, Any]:
    """Each method's totals, with its error where the run knows the truth."""
    names, estimates = list(run.estimates), run.estimates.values()
    columns: dict[str, Any] = {
        "method": [METHODS[name].title for name in names],
        "elpd": [e.elpd for e in estimates],
        "SE": [e.se for e in estimates],
        "MCSE": [e.mcse for e in estimates],
        "p_loo": [e.p_loo for e in estimates],
        "flagged rows": [int(e.flagged.sum()) for e in estimates],
        "seconds": [run.method_seconds[name] for name in names],
    }
    if run.reference and len(names) > 1:
        errors = [_errors(run, name, run.reference) for name in names]
        columns["mean squared error"], columns["largest error"] = map(
            list, zip(*errors, strict=True)
        )
    return columns


def _errors(run: Result, name: str, reference: str) -> tuple[float, float]:
    errors = np.abs(run.estimates[name].pointwise - truth_for(run, name, reference))
    if name == reference or not len(errors := errors[~np.isnan(errors)]):
        return np.nan, np.nan
    return float(np.mean(errors**2)), float(errors.max())
