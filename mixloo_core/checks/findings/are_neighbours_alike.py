"""Does each error resemble the one before it, along a date or a counter?"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from mixloo_core.arrays import Array, Index
from mixloo_core.checks.findings import columns, limits, remedies
from mixloo_core.checks.findings.are_the_rows_grouped import labelled
from mixloo_core.checks.findings.finding import Finding
from mixloo_core.checks.findings.residuals import Detection, Residuals, gain_of
from mixloo_core.formula.expressions import sources
from mixloo_core.io.columns import Kind
from mixloo_core.model.regression import Model

QUESTION = "Does each error resemble the one before it, along a date or a counter?"
_REGULAR = 0.7
"""The share of a counter's steps that have its usual length."""
_SORTED = 0.9
"""If a column moves one way in this share of the steps, the rows were sorted by it."""
_DOUBT = 0.01
"""On the false alarms of a counter that may tell no time."""
_MOST_CLOCKS, _LAGS = 8, 4


class Clock(NamedTuple):
    """An order of the rows in time."""

    column: str
    group: str | None
    previous: Index
    """Each row's predecessor, or −1."""
    named: bool
    """False if it only numbers the rows, which may stand in any order."""


def _is_regular(steps: Array) -> bool:
    return bool(len(steps) > 1 and np.mean(np.abs(steps / np.median(steps) - 1) < 0.1) >= _REGULAR)


def predecessors(model: Model, column: str, group: str | None) -> Index | None:
    """None if two rows of one group have the same time."""
    times = columns.numbers(model, column)
    series = columns.labels(model, group)[1] if group else np.zeros(model.n, np.intp)
    order = np.lexsort((times, series))
    order = order[np.isfinite(times[order]) & (series[order] >= 0)]
    follows, previous = np.diff(series[order]) == 0, np.full(model.n, -1)
    previous[order[1:][follows]] = order[:-1][follows]
    return previous if np.diff(times[order])[follows].all() else None


def timelike(model: Model) -> list[str]:
    """The dates, and the numbers that go in even steps."""
    if not (table := model.design.table):
        return []
    own, rows = sources(model.design.response, table), model.design.rows - 1
    found = []
    for name, column in list(table.columns.items())[: 4 * limits.MOST_COLUMNS]:
        if name in own or column.distinct < 3:
            continue
        cells = table.cells[name]
        even = cells.dtype.kind == "f" and _is_regular(
            np.diff(np.unique(cells[np.isfinite(cells)]))
        )
        if column.kind is Kind.DATE or (even and len(np.unique(cells[rows])) > 2):
            found.append(name)
    return found


def candidates(model: Model) -> list[Clock]:
    """Each time that no two rows share, or no two rows of a group.

    Short series cannot tell an echo from a difference between groups, so theirs must be modelled.
    """
    table, found = model.design.table, []
    if model.serial or not (table and (times := timelike(model))):
        return []
    modelled = [name for name in columns.group_factors(model) if name in table.columns]
    others = [k for k in columns.predictors(model) if table.columns[k].kind is Kind.CATEGORY]
    long = [
        name
        for name in [*sorted(others), *labelled(model)[: limits.MOST_COLUMNS]]
        if table.columns[name].distinct * limits.FEWEST_ROWS <= model.n
    ]
    for name in times:
        column = table.columns[name]
        if not (named := column.kind is not Kind.IDENTIFIER) and (
            modelled or _is_sorted(model, name)
        ):
            continue
        for group in (None, *modelled, *long) if named else (None,):
            room = column.distinct * (table.columns[group].distinct if group else 1)
            if room >= model.n / 2 and (previous := predecessors(model, name, group)) is not None:
                if np.mean(previous >= 0) >= 0.5:
                    found.append(Clock(name, group, previous, named))
                break
    orders = {clock.previous.tobytes(): clock for clock in found if clock.named}
    return (list(orders.values()) or found[:1])[:_MOST_CLOCKS]


def _is_sorted(model: Model, counter: str) -> bool:
    """Whether the counter runs through some column's values in turn. It then tells no time."""
    table, order = model.design.table, np.argsort(columns.numbers(model, counter))
    assert table
    for name, column in list(table.columns.items())[: limits.MOST_COLUMNS]:
        if name != counter and column.distinct > 1:
            steps = np.sign(np.diff(columns.labels(model, name)[1][order]))
            if column.distinct < model.n / 2 and np.count_nonzero(steps) < column.distinct:
                return True
            if column.kind is Kind.NUMBER and abs(steps.sum()) > _SORTED * np.abs(steps).sum():
                return True
    return False


def tied(model: Model) -> list[str]:
    """The dates that give no order of the rows, if nothing else does."""
    table = model.design.table
    dates = [k for k, column in table.columns.items() if column.kind is Kind.DATE] if table else []
    return dates if dates and not (model.serial or candidates(model)) else []


def check(
    residuals: Residuals, earlier: list[Finding], barred: set[str], clocks: list[Clock]
) -> Detection | None:
    """By the products of neighbouring residuals."""
    kinds, found = {finding.kind for finding in earlier}, []
    for clock in [] if "autocorrelation" in kinds else clocks:
        rho, chance = _correlation(residuals, clock.previous)
        alarm = residuals.alarm * (1 if clock.named else _DOUBT * ("grouping" not in kinds))
        if len(clocks) * chance < alarm:
            found.append(_detection(residuals, clock, rho))
    return max(found, key=lambda detection: detection.evidence, default=None)


def _correlation(residuals: Residuals, previous: Index) -> tuple[float, float]:
    """With the previous residual, and the chance of so strong an echo.

    A slow drift under much noise, as in yes-or-no responses, shows best in several lags together.
    """
    place = np.full(residuals.model.n + 1, -1)
    place[residuals.rows] = np.arange(residuals.n)
    earlier, pairs = residuals.rows, []
    for _ in range(_LAGS):
        earlier = np.append(previous, -1)[earlier]
        now = np.flatnonzero(place[earlier] >= 0)
        pairs.append((now, place[earlier[now]]))
    (now, before), tamed, basis = pairs[0], residuals.tamed, residuals.basis
    if len(now) < limits.FEWEST_ROWS - 1:
        return 0.0, 1.0
    products = [tamed[a] * tamed[b] for a, b in pairs]
    overlaps = [np.vdot(basis[a], basis[b]) for a, b in pairs]
    size = _echo(residuals, products[0], overlaps[0])
    drift = _echo(residuals, np.concatenate(products), sum(overlaps))
    chance = min(ndtr(-size) / 0.6, ndtr(-drift) / 0.2)
    if residuals.slack > 0.99 and not residuals.model.effects:
        chance = min(chance, ndtr(size) / 0.2)
    rho = products[0].sum() / np.linalg.norm(tamed[now]) / np.linalg.norm(tamed[before])
    return float(np.clip(rho, -0.98, 0.98)), float(chance)


def _echo(residuals: Residuals, products: Array, overlap: float) -> float:
    """The sum of the products of some pairs of residuals, in sds.

    A fit makes its residuals alternate a little, by the `overlap` of the pairs' rows in its basis.
    Effects do so by an unknown amount.
    """
    variance = residuals.tamed @ residuals.tamed / residuals.n
    total = products.sum() + variance * overlap
    shown = 0 if residuals.has_spread else products.var()  # rare events make rare, large products
    return float(total / np.sqrt(len(products) * max(variance**2, shown)))


def _detection(residuals: Residuals, clock: Clock, rho: float) -> Detection:
    model, echoes = residuals.model, ((clock.previous, rho),)
    fresh = replace(residuals, echoes=echoes).without_echoes
    rest = replace(residuals, values=fresh(residuals.values), echoes=residuals.echoes + echoes)
    after, linked = fresh(residuals.tamed), np.sum(clock.previous[residuals.rows] >= 0)
    evidence = gain_of(residuals.tamed, after) - float(linked / 2 * np.log1p(-(rho**2))) - 1
    within = f" of its {clock.group}" if clock.group else ""
    advice = (
        " Leaving one row out also lets later rows predict it. To judge a forecast, leave out the "
        f"future: --future {clock.column}."
        if clock.named
        else " That matters if the rows stand in order of time or place."
    )
    finding = Finding(
        kind="autocorrelation",
        title=f"The errors are correlated along {clock.column}",
        text=(
            f"Each error has a correlation of {rho:.2f} with the previous one{within}. The model "
            f"takes them as independent, so its coefficients look "
            f"{'surer' if rho > 0 else 'less sure'} than they are.{advice}"
        ),
        column=clock.column,
        beside=clock.group,
        residuals=residuals.by_row(residuals.values),
        **remedies.serial(model, clock.column, clock.group),
    )
    if not clock.named:  # any other cause of the echo comes first
        evidence = min(evidence, limits.AS_GOOD + limits.SMALLEST_GAIN_A_ROW * model.n)
    return Detection(replace(finding, weight=evidence), rest, evidence)
