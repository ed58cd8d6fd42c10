"""A run's findings, each with its figure and the button that tries its remedy."""

import streamlit as st

from mixloo_core import Finding, Result
from mixloo_core.comparison import trials
from mixloo_core.plots import findings as plots
from pages.state import variants
from pages.state.visit import Visit
from pages.widgets import display, jobs, messages, prerequisites


def show(visit: Visit, run: Result, selected: int | None) -> None:
    """The gravest first, and then what was checked."""
    if warning := trials.selection_warning(visit.store.models_tried(run)):
        st.warning(warning, icon=":material/casino:")
    for place, finding in enumerate(run.findings):
        left, right = st.container(border=True).columns([2, 3], gap="large")
        with left:
            st.subheader(display.text(finding.title), anchor=False)
            st.write(messages.text(finding.text))
            if finding.remedy:
                _remedy(visit, run, finding, place)
            if finding.rows and run.rowwise:
                prerequisites.link("influence", "See what these rows do to the fit")
            if finding.kind == "prior-dominates":
                prerequisites.link("effects", "See each estimate's dependence on the prior")
        with right:
            chart, reading = plots.figure(run, finding, selected)
            display.row_figure(visit, run, chart, f"finding-{place}", reading)
    if not run.findings:
        st.write("No check found a fault. That does not prove the model right.")
    for line in run.review.skipped:
        st.caption(display.text(line))
    with st.expander("What was checked", expanded=not run.findings):
        st.markdown("\n".join(f"- {question}" for question in run.review.questions) or "Nothing.")
        if not run.checks_predictions:
            st.caption("The other checks need a prediction of each row, in a built-in family.")


def _remedy(visit: Visit, run: Result, finding: Finding, place: int) -> None:
    variant, name = variants.remedy(visit, run, finding), display.text(str(finding.action))
    if changed := jobs.follow(visit, variant.key, f"remedy-{place}"):
        tried = trials.trial(run, changed, finding)
        st.info(f"**{name}.** {tried.conclusion}", icon=":material/compare_arrows:")
        st.button(
            "Go on with the changed model",
            f"adopt-{place}-{variant.key}",
            on_click=messages.guarded(variant.adopt),
            type="primary"
            if tried.helps or finding.kind in ("censoring", "leakage")
            else "secondary",
        )
    elif not visit.store.tasks.is_running(variant.key):
        st.button(
            name,
            f"remedy-{place}-{run.model.digest[:8]}",
            "Fits the changed model, and compares it with this one.",
            messages.guarded(variant.start),
            type="secondary" if place else "primary",
            icon=":material/build:",
        )
