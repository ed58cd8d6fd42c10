"""The columns of a data frame, whose types are stated and so need no guess."""

from collections.abc import Sequence
from datetime import date
from decimal import Decimal

import numpy as np
import pandas as pd

from mixloo_core.errors import InputError, citing, listing
from mixloo_core.io import limits
from mixloo_core.io.cells import Cells, as_text
from mixloo_core.io.files import grid
from mixloo_core.io.files.found import Found
from mixloo_core.io.types import Stated, Type
from mixloo_core.io.values import numbers, typed

CODES = "mixloo codes"
"""In a frame's `attrs`: for each labelled column, the number behind each label."""
_EXACT = 10**15  # a whole number beyond this has more digits than its label would show
_FEW_FRACTIONS = 12


def from_frame(frame: pd.DataFrame, not_missing: Sequence[str], found: Found) -> dict[str, Cells]:
    """Its index is not used. What it states of each column is left in `found`."""
    limits.check_table(*frame.shape)
    names = [grid.clean_name(name) for name in frame.columns]
    grid.refuse_repeated(names)
    if frame.empty:
        raise InputError("The table has no data.")
    raw: dict[str, Cells | list[str]] = {}
    codes = frame.attrs.get(CODES, {})
    for name, (given, values) in zip(names, frame.items(), strict=True):
        raw[name], stated = _column(name, values, codes.get(given), found)
        if stated != Stated():
            found.stated[name] = stated
    return typed.columns(raw, not_missing, found)


def _column(
    name: str, values: pd.Series, codes: dict[str, float] | None, found: Found
) -> tuple[Cells | list[str], Stated]:
    """A list is text that is still to be read as numbers."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        labels, places = _labels(values.cat.categories.to_series()), values.cat.codes.to_numpy()
        levels = tuple(dict.fromkeys(filter(None, labels)))
        coded = tuple(codes[level] for level in levels) if codes else ()
        stated = Stated(Type.CATEGORY, levels, bool(values.cat.ordered), coded)
        return np.array([*labels, None], object)[places], stated
    if isinstance(values.dtype, pd.PeriodDtype):
        values = values.dt.to_timestamp()
    if values.dtype == object:
        values = _of_one_kind(values.infer_objects())
    if values.dtype.kind == "m":
        found.notes.append(f"'{name}' holds lengths of time, which are taken in days.")
        values = values / pd.Timedelta(days=1)
    if values.dtype.kind in "iuf":
        floats = values.to_numpy(dtype=np.float64, na_value=np.nan, copy=True)
        long = np.flatnonzero(np.abs(floats) >= _EXACT) if values.dtype.kind != "f" else ()
        return floats, Stated(spellings={int(place): str(values.iloc[place]) for place in long})
    labels = _labels(values)
    if values.dtype.kind in "Mb":
        return labels, Stated(Type.LOGICAL if values.dtype.kind == "b" else Type.DATE)
    return _text(name, labels, found)


def _of_one_kind(values: pd.Series) -> pd.Series:
    """Arrow gives decimals and dates, and whole numbers or truth values with gaps, as objects."""
    kinds = set(map(type, values.dropna())) if values.dtype == object else set()
    for allowed, kind in (
        ({bool, np.bool_}, "boolean"),
        ({int}, "Int64"),
        ({int, float, Decimal}, float),
    ):
        if kinds and kinds <= allowed:
            try:
                return values.where(values.notna(), None).astype(kind)
            except (OverflowError, TypeError):
                break
    return pd.to_datetime(values) if kinds == {date} else values


def _labels(values: pd.Series) -> Cells:
    if values.dtype.kind == "f":
        return as_text(values.to_numpy(np.float64, na_value=np.nan))
    gaps, ending = values.isna().tolist(), " 00:00:00" if values.dtype.kind == "M" else ""
    texts = ("" if gap else str(v).strip() for v, gap in zip(values, gaps, strict=True))
    return np.array([text.removesuffix(ending) or None for text in texts], object)


def _text(name: str, labels: Cells, found: Found) -> tuple[Cells | list[str], Stated]:
    """Text is a category, as in R. But numbers that hardly repeat are no use as one."""
    present = [label for label in labels.tolist() if label]
    distinct = list(dict.fromkeys(present))
    words = [label for label in distinct if label in typed.SPELLINGS]
    rest = [label for label in distinct if label not in typed.SPELLINGS]
    values = numbers.parse(rest, "point") if rest else None
    if values is None and rest and (decorated := numbers.parse_decorated(rest, "point")):
        values = decorated[0]
    if values is not None:
        fractions = len(rest) > _FEW_FRACTIONS and any("." in label for label in rest)
        if fractions or len(rest) > 0.7 * sum(label not in words for label in present):
            found.notes.append(citing(f"'{name}' is stored as text, and read as numbers.", "types"))
            return [label or "" for label in labels.tolist()], Stated()
        note = f"'{name}' is stored as text, so its numbers are the labels of a category."
        found.notes.append(citing(note, "types"))
    if words:
        quoted = listing([f"'{word}'" for word in words])
        found.notes.append(citing(f"In '{name}', {quoted} is a label, and not missing.", "missing"))
    return labels, Stated(Type.CATEGORY if values is not None else None)
