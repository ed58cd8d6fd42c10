"""The rows that an estimate, or one model's lead, rests on."""

from functools import partial

import numpy as np
import streamlit as st

from mixloo_core import Fragility, Result, Reversal, by_group
from mixloo_core.conclusions.fragile.subject import behind
from mixloo_core.plots import conclusions as plots
from mixloo_core.plots import data
from pages.state.visit import Visit
from pages.widgets import display, messages
from pages.widgets.binding import bind

_CHANGES = {"interval": "Changes the interval's verdict", "sign": "Changes the sign"}


def show(
    visit: Visit,
    run: Result,
    found: Fragility,
    column: str | None = None,
    *,
    with_pulls: bool = True,
) -> None:
    """`column` is the one whose groups were removed, if those are not the run's own."""
    messages.warnings(found.warnings)
    lines = [
        f"**{display.text(found.conclusion)}**",
        *(f"- {display.text(d)}" for d in found.details),
    ]
    st.info("\n".join(lines), icon=":material/balance:")
    messages.notes(found.notes, citations=False)
    chosen = _chosen_set(visit, found)
    if with_pulls:
        _beside_the_data(visit, run, found, chosen, column)
    if chosen:
        display.figure(plots.path(found, chosen), "fragile-path", plots.PATH_READING)
        _members(run, chosen)


def _beside_the_data(
    visit: Visit, run: Result, found: Fragility, chosen: Reversal | None, column: str | None
) -> None:
    marked = chosen.positions if chosen else ()
    axes = _axes(run, found)
    left, right = st.columns(2, gap="large") if axes else (st.container(), None)
    with left:
        _pulls(visit, run, found, marked, column)
    if right and (full := run.rowwise):
        with right:
            rows = full.model.design.rows.searchsorted(chosen.rows if chosen else []).tolist()
            chart = data.against(full, axes[0], visit.selection.position(run), rows, marked=rows)
            display.row_figure(
                visit,
                run,
                chart,
                "fragile-data",
                "The same rows in the data. Click a point to select it on every page.",
            )


def _chosen_set(visit: Visit, found: Fragility) -> Reversal | None:
    """The smaller of the two, unless the other was asked for."""
    sets = {_CHANGES[kind]: one for kind, one in found.reversals.items()}
    shown = visit.memory.get("set on show")
    shown = shown if shown in sets else next(iter(sets), None)
    if len(sets) > 1:
        store = partial(visit.memory.__setitem__, "set on show")
        st.radio("The set to show", sorted(sets), horizontal=True, **bind("set", shown, store))
    return sets.get(str(shown))


def _axes(run: Result, found: Fragility) -> list[str]:
    """What to plot the response against: the axis of the column behind the estimate."""
    if not (full := run.rowwise):
        return []
    columns, axes = behind(run, found.name), full.model.design.axes
    return [axis for axis in axes if set(columns) & set(behind(run, f"slope({axis})"))] or axes


def _pulls(
    visit: Visit, run: Result, found: Fragility, marked: tuple[int, ...], column: str | None
) -> None:
    model, labels = run.model.regression, found.pulls["label"].tolist()
    if not column:
        own = found.noun == run.model.design.noun
        chart = plots.pulls(found, marked, visit.selection.position(run) if own else None)
        figure = partial(display.row_figure, visit, run) if own else display.figure
        figure(chart, "pulls", plots.PULLS_READING)
        return
    assert model
    selected = visit.selection.group(run, column, labels, by_group(model, column).membership)

    def select() -> None:
        for point in st.session_state["pulls"]["selection"]["points"]:
            if isinstance(point.get("customdata"), int):
                visit.selection.select_group(run, column, labels[point["customdata"]])

    chart = plots.pulls(found, marked, selected)
    display.figure(chart, "pulls", plots.PULLS_READING, on_select=select, selection_mode="points")


def _members(run: Result, chosen: Reversal) -> None:
    if table := (run.model.regression or run.model).design.table:
        st.subheader("The rows of the set", anchor=False)
        frame = table.frame.loc[list(chosen.rows)]
        frame.insert(0, "row" if "row" not in frame else "row number", np.array(chosen.rows))
        display.table(frame, "fragile-rows", formatted=False)
