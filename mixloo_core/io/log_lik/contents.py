"""What a file of log-likelihoods holds, whatever its format."""

from dataclasses import dataclass, field

from mixloo_core.arrays import Array

SOLE = "log_lik"


@dataclass(frozen=True, eq=False)
class Variable:
    """Shape (chains, draws, rows), with whatever the file says about the rows."""

    values: Array
    labels: tuple[str, ...] | None = None
    observed: Array | None = None
    columns: tuple[str, ...] = ()
    """The columns that it was read from, where the file has columns."""


@dataclass(frozen=True, eq=False)
class Contents:
    """One file."""

    variables: dict[str, Variable]
    likelihoods: list[str]
    """The variables that are, or are named like, log-likelihoods."""
    advice: str = ""
    """How to add one."""
    divergences: int = 0
    notes: list[str] = field(default_factory=list)
    flattened: bool = False
    """Whether its chains lay side by side in one matrix."""
    table: Variable | None = None
    """Every column of values, in the file's order, before any guess at what they are."""
    guesses: list[str] = field(default_factory=list)
    """Notes on how the variables were arranged, which do not hold for columns that are picked."""

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that can be picked as the rows' terms."""
        return self.table.columns if self.table else ()
