"""Spend more work on the rows whose error is too large."""

import streamlit as st

from mixloo_core import Result
from mixloo_core.best.policy import DEFAULT_TIME_LIMIT, TOLERANCE
from mixloo_core.report.next_step import refine_step
from pages.state.controls import label
from pages.state.visit import Visit
from pages.widgets.results import step_button


def offer(visit: Visit, run: Result) -> None:
    """A precision, a time limit, and the button that works towards them."""
    best = run.estimates.get("best")
    if not (best and best.answers):
        return
    st.header("Refine", anchor=False)
    st.write(
        "Refining takes new draws for the imprecise rows alone, and averages them in. "
        + (f"This run has been refined for {best.refined_seconds:.0f} s." if best.rounds else "")
    )
    left, middle, right = st.columns([1, 1, 2], vertical_alignment="bottom")
    wanted = float(run.settings.precision or TOLERANCE)
    precision = left.number_input(label("precision"), 1e-5, 1.0, wanted, 0.001, "%g")
    seconds = middle.number_input(label("time_limit"), 1, 86_400, int(DEFAULT_TIME_LIMIT), 30)
    with right:
        if step := refine_step(run, precision, seconds):
            step_button(visit, run, step, "refine")
        else:
            st.write("Every row is this precise.")
