"""Which columns of a table give its response away: copies of it, its classes, and its parts."""

import numpy as np

from mixloo_core.arrays import Array
from mixloo_core.errors import listing
from mixloo_core.formula.design import Design
from mixloo_core.formula.expressions import evaluate, sources
from mixloo_core.io.columns import Kind
from mixloo_core.io.values.identifiers import counts_rows

_UNEXPLAINED, _MISSORTED = 0.01, 0.05
"""A column all but determines a number if it leaves less than the first share of its variation.
For classes it is the second, which about one wrong row in a hundred reaches."""
_FEWEST = 8
"""Rows outside the commonest value. With fewer, a column can sort them by chance."""
_WIDE_GAP = 10.0  # times the spacing beside it, which is about exponential
_MOST_ROWS, _MOST_COLUMNS = 5000, 100


@np.errstate(all="ignore")
def leaking_columns(design: Design) -> dict[str, str]:
    """The table's columns that all but determine the response, each with a clause that says how.

    It looks at the design's rows, and at used and unused columns alike. Dates, counters and what
    the left side of the formula is made of never count.
    """
    if not (table := design.table):
        return {}
    some = np.random.default_rng(0).permutation(len(design.y))[:_MOST_ROWS]
    y, rows, name = design.y[some], design.rows[some] - 1, design.response
    own = {source for text in (name, *design.extras.values()) for source in sources(text, table)}
    names = [
        other
        for other, column in table.columns.items()
        if other not in own and column.kind in (Kind.NUMBER, Kind.CATEGORY)
    ]
    numbers = [other for other in names if table.columns[other].kind is Kind.NUMBER]
    columns = np.array([table.cells[other][rows] for other in numbers]).reshape(-1, len(y))
    found = _parts(name, y, numbers, columns)
    if len(numbers) > _MOST_COLUMNS:
        centred = np.nan_to_num(columns - np.nanmean(columns, axis=1, keepdims=True))
        likeness = np.abs(centred @ ranks(y)) / (np.linalg.norm(centred, axis=1) + 1e-300)
        unlike = {numbers[k] for k in np.argsort(-likeness)[_MOST_COLUMNS:]}
        names = [other for other in names if other not in unlike]
    shares = [] if design.trials is None else [y / design.trials[some]]
    for other in names:
        value = evaluate(other, table)
        known = np.isfinite(x := value.numbers[rows])
        if known.mean() < 0.5 or counts_rows(value.numbers - value.numbers[0]):
            continue
        for response in (y, *shares):
            pair = x[known], response[known]
            if how := _relation(*pair, value.has_levels, len(design.levels) > 2):
                found[other] = how.format(x=other, y=name)
    return found


def ranks(values: Array) -> Array:
    """From −1 to 1, with a mean of zero. Ties share theirs."""
    order = np.sort(values)
    return (order.searchsorted(values) + order.searchsorted(values, "right")) / len(values) - 1


def _relation(x: Array, y: Array, x_labels: bool, y_labels: bool) -> str | None:
    x_counts, y_counts = (np.unique(values, return_counts=True)[1] for values in (x, y))
    if len(y) - max(x_counts.max(), y_counts.max()) < _FEWEST:
        return None
    if x_labels or len(x_counts) <= len(x) / 3:
        if len(y_counts) <= len(x_counts) and _mixed(x, y) < _MISSORTED:
            same = len(y_counts) == len(x_counts)
            return "{x} is {y} in another form" if same else "each value of {x} has one {y}"
        if len(y_counts) > len(x_counts):
            return "{x} is {y}, cut into classes" if not y_labels and _is_cut(x, y) else None
    if x_labels:
        return None
    if y_labels or len(y_counts) == 2:
        cut = _sorts(x, _in_order(y, x), _MISSORTED)
        return "{y} follows from the size of {x}" if cut else None
    in_step = _sorts(x, y, _UNEXPLAINED) or _in_line(x, y)
    return "{x} moves in step with {y}" if in_step else None


def _mixed(labels: Array, y: Array) -> float:
    """How often two rows with one label differ in y, over how often any two rows do."""
    group, value = (np.unique(values, return_inverse=True)[1] for values in (labels, y))
    _, cell, counts = np.unique(group * len(y) + value, return_inverse=True, return_counts=True)
    others = np.bincount(group)[group] - 1
    if (others > 0).mean() < 0.5 or len(np.unique(y[others > 0])) < 2:
        return 1.0
    agree = np.mean((counts[cell] - 1)[others > 0] / others[others > 0])
    shares = np.bincount(value[others > 0]) / (others > 0).sum()
    return float((1 - agree) / (1 - shares @ shares))


def _in_order(labels: Array, values: Array) -> Array:
    """Each label as the mean rank of its values."""
    group = np.unique(labels, return_inverse=True)[1]
    return (np.bincount(group, ranks(values)) / np.bincount(group))[group]


def _sorts(x: Array, y: Array, tolerance: float) -> bool:
    """Whether sorting the rows by x all but sorts y."""
    place, scores = np.unique(x, return_inverse=True)[1], ranks(y)
    for sign in (1, -1):
        ideal = np.empty(len(y))
        ideal[np.argsort(sign * x)] = np.sort(scores)
        tied = (np.bincount(place, ideal) / np.bincount(place))[place]
        if np.mean((scores - tied) ** 2) < tolerance * scores.var():
            return True
    return False


def _in_line(x: Array, y: Array) -> bool:
    """Without the furthest rows, which alone can make a correlation."""
    kept = np.argsort(np.abs(y - np.median(y)))[: -2 - len(y) // 50]
    return bool(1 - np.corrcoef(x[kept], y[kept])[0, 1] ** 2 < _UNEXPLAINED)


def _is_cut(labels: Array, y: Array) -> bool:
    """Whether each label has a stretch of y to itself, which touches the next.

    A treatment with a large effect also sorts the rows, but leaves gaps between its groups.
    """
    values, place = np.unique(y, return_inverse=True)
    owner = np.zeros(len(values))
    owner[place] = labels
    cuts, gaps = np.flatnonzero(np.diff(owner)), np.diff(values)
    if (owner[place] != labels).any() or len(cuts) != len(np.unique(labels)) - 1:
        return False
    beside = [np.median(gaps[max(cut - 4, 0) : cut + 5]) for cut in cuts]
    return bool(np.median(gaps[cuts] / beside) < _WIDE_GAP / np.sqrt(min(len(cuts), 9)))


def _parts(name: str, y: Array, names: list[str], columns: Array) -> dict[str, str]:
    """The columns of which the response is exactly a weighted sum, as a total is."""
    places = np.flatnonzero(np.isfinite(columns).all(axis=1))
    if not 2 <= len(places) <= min(len(y) / 2 - _FEWEST, _MOST_COLUMNS):
        return {}
    x = columns[places].T - columns[places].mean(axis=1)
    x, y = x / (x.std(axis=0) + 1e-300), (y - y.mean()) / (y.std() + 1e-300)
    weights = np.linalg.lstsq(x, y)[0]
    parts = [names[place] for place in places[np.abs(weights) > 1e-4]]
    if np.std(y - x @ weights) > 1e-6 or len(parts) < 2:
        return {}
    return dict.fromkeys(parts, f"{name} can be computed exactly from {listing(parts)}")
