"""The types of column, and what a file or the user can state about one."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum

from mixloo_core.errors import InputError, citing, listing, unknown

Types = str | Mapping[str, str] | Iterable[Sequence[str]]
DAY_FIRST, MONTH_FIRST = "date-dmy", "date-mdy"


class Type(StrEnum):
    """How a formula takes a column."""

    NUMBER = "number"
    DATE = "date"
    LOGICAL = "logical"
    CATEGORY = "category"


CHOICES = (*map(str, Type), DAY_FIRST, MONTH_FIRST)


@dataclass(frozen=True)
class Stated:
    """What is known of a column besides its cells. Whatever is not stated is guessed from those."""

    type: Type | None = None
    levels: tuple[str, ...] = ()
    """A category's labels, in their stated order."""
    ordered: bool = False
    """Whether that order is a ranking."""
    codes: tuple[float, ...] = ()
    """The numbers that those labels stand for, in Stata, SPSS or SAS."""
    day_first: bool | None = None
    spellings: Mapping[int, str] = field(default_factory=dict)
    """By position, the cells whose text their number has lost, such as 017 or 1.10."""
    unit: str = ""
    """The one that its numbers were written with, such as % or kg."""


def as_pairs(types: Types) -> tuple[tuple[str, str], ...]:
    """Columns with their types, from a mapping or from text such as 'site=category,day=date'."""
    if isinstance(types, str):
        if not re.fullmatch(r"(?:.+?=[^,=]*(?:,|$))*", types, re.DOTALL):
            raise InputError(citing(f"Write types as in site=category, not '{types}'.", "types"))
        types = re.findall(r"(.+?)=([^,=]*)(?:,|$)", types)
    pairs = types.items() if isinstance(types, Mapping) else types
    found = {str(name).strip(): str(kind).strip().lower() for name, kind in pairs}
    for kind in found.values():
        if kind not in CHOICES:
            raise InputError(citing(str(unknown("type", kind, CHOICES)), "types"))
    return tuple(sorted(found.items()))


def in_words(types: Types) -> str:
    """Such as 'site as category, day as date'."""
    return listing([f"{name} as {kind}" for name, kind in as_pairs(types)])
