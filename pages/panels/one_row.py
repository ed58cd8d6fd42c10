"""Everything about one row of a regression."""

import streamlit as st

from mixloo_core import Run
from mixloo_core.best.policy import LINE_DIMENSIONS
from mixloo_core.plots import influence
from mixloo_core.report import check_tables
from pages.widgets import display


def show(run: Run, position: int, *, chosen: bool) -> None:
    """Its data, its prediction from the other rows, and its pull on the coefficients."""
    design = run.model.design
    name = display.text(design.name_rows([position])[0])
    st.header(f"Row {name}" + ("" if chosen else ", the most influential"), anchor=False)
    if design.table:
        display.table(design.table.frame.loc[[design.rows[position]]], "row-data", formatted=False)
    if run.predictions.rough[position]:
        st.warning("No sample covers the fit without this row, so these are rough. Refit below.")
    left, right = st.columns(2, gap="large")
    with left:
        display.figure(
            influence.predictive(run, position),
            "row-predictive",
            check_tables.surprise(run, position),
        )
        st.subheader("Its predictors, the most unusual first", anchor=False)
        display.table(
            check_tables.predictor_table(run, position), "row-predictors", digits=4, height=180
        )
    if not run.model.p:
        return
    with right:
        rough = run.model.p > LINE_DIMENSIONS and not run.is_exact
        display.figure(
            influence.shifts(run, position),
            "row-shifts",
            f"Where the coefficients go without the row{', to first order' if rough else ''}. "
            f"{influence.SHIFTS_READING}",
        )
        st.subheader("The coefficients, for each unit of a column", anchor=False)
        display.table(
            check_tables.row_shifts(run, position),
            "row-coefficients",
            height=180,
        )
