"""The groups of one factor. A click on a group shows its rows."""

import numpy as np
import plotly.graph_objects as go
import streamlit as st

from mixloo_core import Result
from mixloo_core.conclusions.group_tables import effect_titles, group_terms, titled_table
from mixloo_core.plots import groups
from mixloo_core.report import tables
from pages.state.visit import Visit
from pages.widgets import display, prerequisites, results


def show(visit: Visit, run: Result) -> None:
    """The figures, the chosen group's rows, and the table of all groups."""
    model, terms = run.model.regression, group_terms(run)
    assert model and model.design.table
    left, right = st.columns(2)
    factor = left.selectbox("Groups", terms)
    effect = right.selectbox("Effect", effect_titles(run, factor).values())
    table, first = titled_table(run, factor), terms[factor][0]
    index, level = first.index, visit.selection.group(run, factor, first.levels, first.index)
    level = level if level in table.index else None

    def clickable(chart: go.Figure, key: str, reading: str) -> None:
        def select() -> None:
            for point in st.session_state[key]["selection"]["points"]:
                if isinstance(point.get("customdata"), int):
                    visit.selection.select_group(run, factor, first.levels[point["customdata"]])

        display.figure(chart, key, reading, on_select=select, selection_mode="points")

    left, right = st.columns([3, 2], gap="large")
    with left:
        st.header("Each group's effect", anchor=False)
        reading = f"{groups.EFFECTS_READING} Click a group to see its rows."
        clickable(groups.effects(table, effect, level), "group-effects", reading)
    with right:
        st.header("Which the fit leans on", anchor=False)
        clickable(groups.influence(table, level), "group-influence", groups.INFLUENCE_READING)

    if level is not None:
        st.header(display.text(f"The rows of {factor} {table['group'][level]}"), anchor=False)
        rows = np.flatnonzero(index == level)
        if run.rowwise:
            results.selectable_rows(
                visit, run, tables.rows_table(run, with_data=True).iloc[rows], "group-rows"
            )
        else:
            display.table(
                model.design.table.frame.loc[model.design.rows[rows]], "group-rows", formatted=False
            )

    st.header("All groups", anchor=False)
    display.table(table, "group-table")
    if run.rowwise:
        st.caption("A group's elpd is the sum over its rows, each a new row of that known group.")
        prerequisites.link("groups", "Ask how well a new group is predicted")
