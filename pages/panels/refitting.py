"""Refit chosen rows, to check the estimators where no closed form exists."""

import streamlit as st

from mixloo_core import Result
from mixloo_core.analysis.procedures import refit_positions
from mixloo_core.errors import counted, duration
from mixloo_core.plots import methods
from mixloo_core.report import tables
from mixloo_core.report.traces import hardest_rows
from pages.state.visit import Visit
from pages.widgets import display, messages


def show(visit: Visit, run: Result, selected: int | None) -> None:
    """The errors that a reference can vouch for, what the refits show, and the offer of more."""
    if run.reference and len(run.estimates) > 1:
        only = (
            " A refit judges a value only if it is unflagged itself, and the more precise."
            if run.reference == "refit"
            else ""
        )
        chart = methods.errors(run, run.reference, selected)
        if any(trace.customdata for trace in chart.data):
            reading = (
                "Points above zero are too optimistic, and hollow ones were flagged by their own "
                "method."
            )
            display.row_figure(visit, run, chart, "errors", reading + only)
        else:
            st.write(
                "The refits are less precise than the other methods, so they cannot judge them."
            )
    elif "refit" in run.estimates and not run.reference:
        st.write("Every refit is flagged itself, so none of them can serve as the truth.")
    if "refit" in run.estimates:
        display.table(tables.refit_table(run), "refits")
    if run.reference != "exact":
        _offer(visit, run, selected)


def _offer(visit: Visit, run: Result, selected: int | None) -> None:
    """A choice of rows, and a button that says what refitting them costs."""
    if not run.model.can_refit:
        st.info("The truth would take a refit, which needs the model and not just its draws.")
        return
    design = run.model.design
    done = refit_positions(run.model, run.settings) if "refit" in run.estimates else []
    if len(done) == run.model.n:
        return
    if not done:
        st.write(
            "This model has no closed form, but refitting it without a row checks that row "
            "directly."
        )
    first = [*done, *([] if selected is None else [selected])]
    offered = list(dict.fromkeys([*first, *hardest_rows(run, 2000)]))
    names = dict(zip(offered, design.name_rows(offered), strict=True))
    rows = st.multiselect(
        f"{design.noun.capitalize()}s to refit",
        names,
        offered[: max(3, len(first))],
        names.__getitem__,
    )
    fit = max((draws.seconds for draws in run.samples.values()), default=1.0)
    st.button(
        f"Refit {counted(len(rows), design.noun)} (about {duration(1 + fit * len(rows))})",
        icon=":material/replay:",
        disabled=not rows or set(rows) == set(done),
        on_click=messages.guarded(
            lambda: visit.follow_up(run, refit_rows=design.rows[rows].tolist())
        ),
    )
