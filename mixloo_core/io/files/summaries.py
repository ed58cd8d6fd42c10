"""Rows that sum up the others, such as Total or Mean. A real row may have such a name too."""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from mixloo_core.arrays import Array
from mixloo_core.io.cells import Cells, is_numeric
from mixloo_core.io.files.found import Row
from mixloo_core.io.values import numbers
from mixloo_core.io.values.decorated import undress

_TOTALS = "total|totaal|sum|summe|gesamt|insgesamt|somme|suma|итого|всего|合计|合計|总计"
_MEANS = "mean|average|avg|mittelwert|durchschnitt|moyenne|media|promedio|平均"
_TOTAL = rf"(.* )?(sub[- ]?)?total[se]?|totals? .*|{_TOTALS}"
_MEAN = rf"(.* )?(mean|average|avg)s?|{_MEANS}"
_SD = r"s\.?d|st(d|andard)?\.? ?(dev(iation)?)?"
_STATISTICS: dict[str, Callable[[Array], list[Any]]] = {
    _TOTAL: lambda v: [v.sum()],
    _MEAN: lambda v: [v.mean()],
    r"median": lambda v: [np.median(v)],
    _SD: lambda v: [v.std(), v.std(ddof=1)],
    r"s\.?e\.?m?|st(d|andard)\.? ?err(or)?": lambda v: [v.std(ddof=1) / len(v) ** 0.5],
    r"var(iance)?": lambda v: [v.var(), v.var(ddof=1)],
    r"min(imum)?": lambda v: [v.min()],
    r"max(imum)?": lambda v: [v.max()],
    r"range": lambda v: [np.ptp(v)],
    r"n|count": lambda v: [len(v)],
    r"all|overall": lambda v: [v.sum(), v.mean()],
    r"%? ?cv ?%?|iqr|q[13]|mode|(25|50|75)%": lambda v: [],
}
_LABEL_COLUMNS = 3
_SLACK = 2e-3  # a summary may come from cells that were rounded later
_COINCIDENCE, _FEWEST_SUMMED = 1e-3, 5
_INNER = re.compile(f"({_TOTAL})|{_MEAN}|median")
_STEMS = f"{_TOTALS}|{_MEANS}".split("|")
"""Each such name holds one of these, which spares a long column of ids the full search."""


def _bare(label: str) -> str:
    """'Mean (n = 30):' is 'mean'."""
    return label.casefold().partition("(")[0].strip(" :.*=")


def _statistic(label: str) -> str | None:
    return next((name for name in _STATISTICS if re.fullmatch(name, _bare(label))), None)


def label_place(row: Row, above: Sequence[Row]) -> int | None:
    """Which cell calls the row a summary, or is 0 if the row alone has no name.

    A name that recurs above it is that of a category.
    """
    for place, cell in enumerate(row):
        if cell and (place < _LABEL_COLUMNS or not any(row[:place])) and _statistic(cell):
            return None if any(other[place : place + 1] == [cell] for other in above) else place
    alone = not row[0] and all(other[0] for other in above) and not numbers.is_number(above[0][0])
    return 0 if alone else None


def sums_up(row: Row, place: int, above: Sequence[Row]) -> bool:
    """Whether more than the name in cell `place` sets the row apart from those above it."""
    statistic = _statistic(row[place]) or _TOTAL
    columns = [[other[k] if k < len(other) else "" for other in above] for k in range(len(row))]
    if row[place] and (not any(columns[place]) or _values(columns[place])):
        return place == 0 or not any(row[:place]) or statistic in (_TOTAL, _MEAN)
    fits, beyond, gaps = [], False, False
    for cell, column in zip(row, columns, strict=True):
        gaps |= not cell and all(column)
        if cell and (readings := _values([*column, cell])) and not numbers.is_missing(cell):
            fits.append(any(_fits(statistic, cell, values) for values in readings))
            beyond |= not readings[0][:-1].min() <= readings[0][-1] <= readings[0][:-1].max()
    if not row[place]:
        return bool(fits) and all(fits)
    if statistic == _TOTAL:
        return gaps or beyond or any(fits) or not fits
    if gaps:
        return statistic == _MEAN or any(fits)
    return 2 * sum(fits) > len(fits)


def is_computed(row: Row, above: Sequence[Row]) -> bool:
    """Whether its numbers are the columns' totals, means or sds, too closely for a coincidence."""
    chances = dict.fromkeys((_TOTAL, _MEAN, _SD), 1.0)
    for place, cell in enumerate(row):
        if not (chances and numbers.is_number(cell)):
            continue
        column = [other[place] if place < len(other) else "" for other in above]
        for values in _values([*column, cell])[:1]:
            chances = {
                name: chance * _chance(cell, values)
                for name, chance in chances.items()
                if _fits(name, cell, values)
            }
    return min(chances.values(), default=1) < _COINCIDENCE


def _chance(cell: str, values: Array) -> float:
    """Roughly, that a row of data would hit the last value. A planned setting does so at will."""
    others, value = values[:-1], values[-1]
    planned = 2 * len(np.unique(others)) < len(others) and others.min() <= value <= others.max()
    if planned or len(others) < _FEWEST_SUMMED or value in others:
        return 1.0
    spread = max(others.std(), abs(value - others.mean()))
    return float(
        np.clip(2 * (_rounding(cell) + _SLACK * abs(value)) / spread, _COINCIDENCE, 1)
    )  # no column decides alone


def _rounding(cell: str) -> float:
    decimals = re.search(r"[.,](\d+)\D*$", cell)
    return float(0.51 * 10.0 ** -len(decimals[1] if decimals else ""))


def _values(cells: Sequence[str]) -> list[Array]:
    """The column's numbers by each decimal mark that fits, since the file's is not yet known."""
    if any(not numbers.is_number(cell) and undress(cell) for cell in cells[:20]):
        cells = [(undress(cell) or (cell, ""))[0] for cell in cells]
    readings = (numbers.parse(cells, mark) for mark in numbers.DECIMALS)
    present = (values[~np.isnan(values)] for values in readings if values is not None)
    return [values for values in present if len(values) > 1]


def _fits(statistic: str, cell: str, values: Array) -> bool:
    """Whether the last value is the statistic of the others, to the digits that it shows."""
    if len(values) < 3 or not np.isfinite(values).all():
        return False
    found = _STATISTICS[statistic](values[:-1])
    return bool(np.isclose(found, values[-1], _SLACK, _rounding(cell)).any())


def among(columns: Mapping[str, Cells]) -> dict[int, str]:
    """The places and names of the rows that are called a total, or as one of few a mean."""
    suspects: dict[int, str] = {}
    for cells in list(columns.values())[:_LABEL_COLUMNS]:
        if is_numeric(cells):
            continue
        whole = "\n".join(filter(None, cells.tolist())).casefold()
        counts = Counter(cells.tolist() if any(stem in whole for stem in _STEMS) else ())
        names = {
            label
            for label, count in counts.items()
            if label
            and (name := _INNER.fullmatch(_bare(label)))
            and (name[1] or count == 1 or 2 * len(counts) > len(cells))
        }
        if names:
            suspects |= {place: cell for place, cell in enumerate(cells) if cell in names}
    return dict(sorted(suspects.items()))
