"""A run as data frames, and data frames as files."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mixloo_core.analysis.methods import METHODS
from mixloo_core.analysis.result import Result
from mixloo_core.estimators.estimate import UNRELIABLE
from mixloo_core.io.columns import Kind
from mixloo_core.io.table import Table
from mixloo_core.report.columns import row_columns, total_columns

CAVEAT = "this elpd is"
_APART = 3.0  # Monte Carlo errors


def columns_table(table: Table) -> pd.DataFrame:
    """One line for each of the table's columns."""
    return pd.DataFrame(
        [
            (
                name,
                str(c.type),
                "" if c.kind in (Kind.NUMBER, Kind.CATEGORY) else str(c.kind),
                (" < " if known.ordered else ", ").join(known.levels[:12])
                if (known := table.series(name).stated).levels
                else "",
                c.missing,
                c.distinct,
                "row {}: {}".format(*c.stray) if c.stray else "",
            )
            for name, c in table.columns.items()
        ],
        columns=[
            "column",
            "type",
            "left out by default as",
            "levels in order",
            "missing",
            "distinct values",
            "first stray cell",
        ],
    )


def rows_table(run: Result, *, with_data: bool = False) -> pd.DataFrame:
    """One line for each row: estimates and diagnostics, then the user's own columns."""
    design, frame = run.model.design, pd.DataFrame(row_columns(run))
    if not (with_data and design.table):
        return frame
    own = design.table.frame.loc[design.rows].reset_index(drop=True)
    own = own.rename(columns=lambda name: f"{name} (data)" if name in frame else name)
    errors = -len(run.estimates)
    return pd.concat([frame.iloc[:, :errors], own, frame.iloc[:, errors:]], axis=1)


def refit_table(run: Result) -> pd.DataFrame:
    """One line for each refitted row: the refit beside the lead method, and what that shows."""
    refit, lead = run.estimates["refit"], run.estimates[run.lead]
    rows, title = np.flatnonzero(np.isfinite(refit.pointwise)), METHODS[run.lead].title
    apart = np.abs(refit.pointwise - lead.pointwise) > _APART * np.hypot(
        refit.pointwise_mcse, lead.pointwise_mcse
    )
    outcome = np.select(
        [refit.flagged, apart],
        ["nothing: the refit is flagged", "they differ by more than their errors"],
        "they agree within their errors",
    )
    columns: dict[str, object] = {run.model.design.noun: run.model.design.name_rows(rows)}
    for name, estimate in {"Refit": refit, title: lead}.items():
        columns |= {name: estimate.pointwise[rows], f"{name} MCSE": estimate.pointwise_mcse[rows]}
    return pd.DataFrame(columns | ({"what it shows": outcome[rows]} if lead is not refit else {}))


def row_table(run: Result, position: int) -> pd.DataFrame:
    """One line for each method, about one row."""
    return pd.DataFrame(
        [
            (
                METHODS[name].title,
                e.pointwise[position],
                e.pointwise_mcse[position],
                e.flagged[position],
            )
            for name, e in run.estimates.items()
        ],
        columns=["method", "elpd", "MCSE", "flagged"],
    )


def with_caveats(
    frame: pd.DataFrame, reliable: Sequence[bool], total: str = "elpd"
) -> pd.DataFrame:
    """With a warning beside each total that is over flagged rows, if there is any."""
    if all(reliable):
        return frame
    frame = frame.copy()
    caveats = ["" if sound else UNRELIABLE for sound in reliable]
    frame.insert(frame.columns.get_loc(total) + 1, CAVEAT, caveats)
    return frame


def totals_table(run: Result) -> pd.DataFrame:
    """One line for each method, with its error where the run knows the truth."""
    frame = pd.DataFrame(total_columns(run))
    frame = with_caveats(frame, [e.reliable for e in run.estimates.values()])
    caveats = [run.caveat(name) or "" for name in run.estimates]
    return frame.assign(**{CAVEAT: caveats}) if any(caveats) else frame


def convergence_table(run: Result) -> pd.DataFrame:
    """One line for each target and checked parameter."""
    return pd.concat(
        [
            pd.DataFrame(
                {
                    "target": str(target),
                    "parameter": check.names,
                    "R-hat": check.rhat,
                    "bulk ESS": check.ess_bulk,
                    "tail ESS": check.ess_tail,
                }
            )
            for target, check in run.convergence.items()
            if not run.samples[target].weights
        ],
        ignore_index=True,
    )


def sampling_table(run: Result) -> pd.DataFrame:
    """One line for each target."""
    return pd.DataFrame(
        {
            "target": str(target),
            "engine": run.samples[target].engine,
            "draws": int(np.prod(run.samples[target].shape)),
            "largest R-hat": np.nan if run.samples[target].weights else check.rhat.max(),
            "smallest ESS": min(check.ess_bulk.min(), check.ess_tail.min()),
            "divergences": check.divergences,
            "seconds": run.samples[target].seconds,
        }
        for target, check in run.convergence.items()
    )


def weights_table(run: Result) -> pd.DataFrame:
    """One line for each target that the direct engine drew from."""
    return pd.DataFrame(
        {
            "target": str(target),
            "weighted points": check.points,
            "share that count": check.effective / check.points,
            "Pareto k": check.k,
            "draws": draws.size,
        }
        for target, draws in run.samples.items()
        if (check := draws.weights)
    )


def to_csv(frame: pd.DataFrame) -> bytes:
    """A file that spreadsheets open with its accents intact, and without running any cell."""

    def defuse(cell: object) -> object:
        risky = isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r"))
        return f"'{cell}" if risky else cell

    safe = frame.apply(lambda column: column if column.dtype.kind in "fiub" else column.map(defuse))
    return str(safe.rename(columns=defuse).to_csv(index=False)).encode("utf-8-sig")
