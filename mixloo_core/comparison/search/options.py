"""What the user decides about a search."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real

from mixloo_core.errors import InputError, flag, unknown

KINDS = ("logs", "smooths", "interactions", "groups")
LIMITS = {"after": (1, 10**9), "folds": (3, 30), "size": (1, 200), "seed": (0, 2**53 - 1)}


@dataclass(frozen=True, kw_only=True)
class SearchOptions:
    """Fields are named as the options of `mixloo search`."""

    force_in: Sequence[str] = ()
    """Terms that every model has, as in ['dose', 's(age)', '(1 | site)']."""
    force_out: Sequence[str] = ()
    """Terms that no model has. A column's name keeps out all that use it."""
    skip: Sequence[str] = ()
    """Kinds of term not to try: 'logs', 'smooths', 'interactions' or 'groups'."""
    group: str | None = None
    """Validate on new groups of this column."""
    future: str | None = None
    """Validate on later rows, in the order of this column."""
    after: int | None = None
    """With `future`: how many of the first rows are never predicted."""
    folds: int | None = None
    """By default 10; 5 on a long table; and 30 stretches of time."""
    size: int | None = None
    """Grow the path to this many terms. By default it ends soon after they stop helping."""
    time_limit: float = 120.0
    """Seconds. Where it cuts the paths short, the numbers depend on the clock."""
    seed: int = 0
    """Of the folds."""

    def __post_init__(self) -> None:
        for name in ("force_in", "force_out", "skip"):
            value = getattr(self, name)
            object.__setattr__(self, name, (value,) if isinstance(value, str) else tuple(value))
        for kind in set(self.skip) - set(KINDS):
            raise unknown("kind of term", kind, KINDS)
        for name, (low, high) in LIMITS.items():
            value = getattr(self, name)
            if value is not None and not (
                isinstance(value, Integral) and low <= int(value) <= high
            ):
                raise InputError(
                    f"{flag(name)} must be a whole number from {low:,} to {high:,}, not {value}."
                )
        if not (isinstance(self.time_limit, Real) and float(self.time_limit) > 0):
            raise InputError(f"--time-limit must be a positive number, not {self.time_limit}.")
        if self.group and self.future:
            raise InputError("Give --group or --future, not both.")
        if self.after and not self.future:
            raise InputError("--after needs --future, with the column that orders the rows.")
