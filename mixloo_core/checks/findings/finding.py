"""One thing that is wrong with a model."""

from dataclasses import dataclass, field
from typing import Any

from mixloo_core.arrays import Array, Index
from mixloo_core.errors import listing
from mixloo_core.io.observations import Observations


@dataclass(frozen=True, eq=False, kw_only=True)
class Finding:
    """A fault of the model, and not of the computation. `Result.findings` lists them."""

    kind: str
    """Such as 'outliers', 'overdispersion' or 'curvature'."""
    title: str
    text: str
    """What is wrong, and how much it matters."""
    rows: tuple[int, ...] = ()
    """The rows concerned, by their numbers in the file, the worst first."""
    column: str | None = None
    remedy: dict[str, Any] | None = None
    """The fields of `ModelSpec` to change, if some change is likely to help."""
    action: str | None = None
    """That change, in words."""
    weight: float = field(default=0.0, repr=False)
    """Roughly the elpd that the fault costs, from the residuals alone. It orders the findings."""
    expected_gain: float | None = field(default=None, repr=False)
    """The elpd that its text says the remedy should gain, if it says so."""
    beside: str | None = field(default=None, repr=False)
    """A second variable: the other one of an interaction, or the groups of a series."""
    residuals: Array | None = field(default=None, repr=False)
    """For its figure: the residuals that show it, with NaN for rows that were set aside."""


def as_json(finding: Finding) -> dict[str, Any]:
    """What the JSON's `findings` holds of each."""
    names = ("kind", "title", "text", "column", "remedy", "action")
    return {name: getattr(finding, name) for name in names} | {"rows": list(finding.rows)}


def about_rows(
    design: Observations, positions: Index, most: int = 5
) -> tuple[tuple[int, ...], str]:
    """The rows' numbers, and a phrase such as 'Rows 7 (Bens of Jura), 18' or 'Group 308'."""
    noun = design.noun.capitalize() + ("s" if len(positions) > 1 else "")
    names = listing(design.name_rows(positions), most)
    return tuple(design.rows[positions].tolist()), f"{noun} {names}"
