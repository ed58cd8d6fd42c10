"""A search's tables, for the command line and the dashboard."""

from collections.abc import Sequence

from mixloo_core.comparison.search.result import ERROR_RANGE, Search, Step

PATH_READING = (
    "The proposed model is the simplest within an error of the best honest elpd, where an error "
    f"counts as at least {ERROR_RANGE[0]:g} and at most {ERROR_RANGE[1]:g}. The naive elpd scores "
    "each model on the rows that chose it, so it is too high."
)
IMPORTANCE_READING = (
    "Importance is the held-out elpd that is lost without the column. One that few folds chose "
    "may be chance, or may take turns with another that says the same."
)


def path(steps: Sequence[Step]) -> dict[str, list[str]]:
    """A line for each size. The family is named where it changes."""
    before = ["", *(step.family for step in steps)]
    changes = [
        ", ".join(filter(None, [step.change, "" if step.family == was else step.family]))
        for step, was in zip(steps, before, strict=False)
    ]
    return {
        "size": [f"{step.size}{' *' if step.proposed else ''}" for step in steps],
        "change": changes,
        "honest elpd": [f"{step.elpd:,.1f}" for step in steps],
        "from the best": [f"{step.elpd_diff:z,.1f} ± {step.se_diff:,.1f}" for step in steps],
        "naive elpd": [f"{step.naive_elpd:,.1f}" for step in steps],
    }


def importance(found: Search) -> dict[str, list[str]]:
    """A line for each column that the proposed model or any fold's uses."""
    rows = [row for row in found.importance if row.stability or row.chosen]
    return {
        "column": [row.name for row in rows],
        "importance": [f"{row.importance:z,.1f} ± {row.se:,.1f}" for row in rows],
        "folds that chose it": [f"{row.stability:.0%}" for row in rows],
        "proposed": ["yes" if row.chosen else "" for row in rows],
    }


def unused(found: Search) -> list[str]:
    """The other columns that were searched."""
    return [row.name for row in found.importance if not (row.stability or row.chosen)]
