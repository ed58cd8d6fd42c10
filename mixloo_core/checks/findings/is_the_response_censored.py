"""Are some responses only bounds, which the model takes as values?"""

import re

import numpy as np
from scipy.special import bdtrc

from mixloo_core.arrays import Array, Index, Mask
from mixloo_core.checks.findings import columns, limits, remedies
from mixloo_core.checks.findings.finding import Finding
from mixloo_core.errors import counted, number
from mixloo_core.formula.expressions import sources
from mixloo_core.formula.tree import Call, Constant, Name, Node
from mixloo_core.model.regression import Model

QUESTION = "Are some responses only bounds: at a limit, or times without an event?"
_DURATION = re.compile(
    r"time|(day|week|month|year|hour)s?([\W_]|$)|surv|^dur(ation)?([\W_]|$)|duration|tenure|follow|"
    r"spell|^(t\d?|stop|os|pfs|dfs|rfs)$"
)
_EVENT = re.compile(
    r"stat(us)?$|event|cens(?!us)|dea(d|th)|died|delta|fail|relaps|recur|churn|alive"
)
_NO_EVENT = re.compile(r"censored|alive|living|surviv")
_YES = re.compile(r"(true|t|yes|y)$|dea(d|th)|died|deceased|event|fail|relaps|recur")
_CODES = {"0", "1", "2", "3"}
_NEIGHBOURS, _TOWER, _FEWEST_VALUES = 20, 3, 6


def applies(model: Model) -> bool:
    """To a measured or counted column, if no row is taken as censored yet."""
    design, family = model.design, model.family
    if not design.table or design.parts or family.labelled or family.bounded:
        return False
    return len(sources(design.response, design.table)) == 1 and design.observed is not None


def check(model: Model, alarm: float) -> tuple[Finding | None, Mask]:
    """The finding, and the rows that seem censored."""
    table, y = model.design.table, model.design.observed
    assert table and y is not None
    (name,) = sources(model.design.response, table)
    piles = {side: y == limit for side, limit in ((-1, y.min()), (1, y.max()))}
    # Counts cannot go below zero, and too many zeros have a check of their own.
    sides = [s for s in piles if _is_pile(-s * y, alarm / 2) and not (model.discrete and s < 0)]
    if y.min() >= 0 and _DURATION.search(name.lower()):
        for column in table.columns:
            if column != name and (found := _by_event(model, name, column, piles[1], 1 in sides)):
                return found
    if not sides:
        return None, np.zeros(model.n, bool)
    at = " and ".join(
        f"{counted(piles[s].sum(), 'row')} at its {'highest' if s > 0 else 'lowest'} value, "
        f"{number(y[piles[s]][0], 6)}"
        for s in sides
    )
    finding = Finding(
        kind="censoring",
        title=f"The response piles up at {'both ends' if sides[1:] else 'a limit'}",
        text=(
            f"{name} has {at}, far more than at any value nearby. If whatever lay beyond was "
            "recorded as that limit, these rows are censored. The model takes them as exact, "
            "which flattens its effects."
        ),
        column=name,
        weight=np.inf,
        **remedies.limited(model, name, {s: float(y[piles[s]][0]) for s in sides}),
    )
    return finding, np.any([piles[side] for side in sides], axis=0)


def _is_pile(y: Array, alarm: float) -> bool:
    """Whether the lowest value has more ties than rounding gives to the values above it."""
    counts = np.unique(y, return_counts=True)[1]
    if len(counts) < _FEWEST_VALUES or counts[0] < max(_TOWER * counts[1:4].max(), len(y) / 100):
        return False
    ties = counts[: _NEIGHBOURS + 1] - 1
    return bool(bdtrc(ties[0] - 1, ties.sum(), 1 / len(ties)) < alarm)


def _by_event(
    model: Model, name: str, column: str, last: Mask, piled: bool
) -> tuple[Finding, Mask] | None:
    """A column is an event by its name, or if it marks just the rows at the study's end."""
    table, named = model.design.table, _EVENT.search(column.lower())
    assert table
    if not (2 <= table.columns[column].distinct <= (3 if named else 2 * piled)):
        return None
    values, places = columns.labels(model, column)
    texts = [f"{v:g}" if values.dtype.kind == "f" else str(v) for v in values]
    event: int | None
    if named and len(texts) == 3 and set(texts) <= _CODES:
        event = _main_event(texts, places, model.design.y)
    elif named:
        event = _event_among(texts, column)
    else:
        ended = np.bincount(places[last].clip(0)).argmax()
        event = 1 - int(ended) if np.mean((places == ended) == last) > 1 - limits.FEW_ROWS else None
    if event is None or len(texts) < 2:
        return None
    value = Constant(float(values[event]) if values.dtype.kind == "f" else texts[event])
    test: Node = (
        Name(column) if texts == ["0", "1"] and event else Call("==", (Name(column), value))
    )
    censored = (places != event) & (places >= 0)
    finding = Finding(
        kind="censoring",
        title=f"Some values of {name} look censored",
        text=(
            f"{column} looks like an event, and {name} like the time until it. If {column} = "
            f"{texts[event]} marks the event, then {censored.sum():,} of the {model.n:,} rows only "
            "say that it had not happened yet. The model takes their times as exact, which makes "
            f"its predictions too short. Check that coding of {column}."
        ),
        column=name,
        beside=str(test),
        weight=np.inf,
        **remedies.survival(model, column, test),
    )
    return finding, np.ones(model.n, bool)


def _main_event(texts: list[str], places: Index, times: Array) -> int:
    """Of three codes, 0 or else that of the longest times is none. It is the commoner other one."""
    own = [times[places == place] for place in range(3)]
    waiting = 0 if texts[0] == "0" else np.argmax([np.median(some) for some in own])
    return max((place for place in range(3) if place != waiting), key=lambda k: len(own[k]))


def _event_among(texts: list[str], column: str) -> int | None:
    """The highest of small codes, or a word such as 'dead'. The name 'alive' turns it round."""
    turned = bool(_NO_EVENT.search(column.lower())) and len(texts) == 2
    if set(texts) <= _CODES:
        return 0 if turned else len(texts) - 1
    for place, text in enumerate(text.lower() for text in texts):
        if _YES.match(text):
            return 1 - place if turned else place
        if _NO_EVENT.match(text) and len(texts) == 2:
            return 1 - place
    return None
