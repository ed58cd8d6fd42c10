"""A run's findings, each with its figure and the button that tries its remedy."""

from functools import partial
from typing import Literal

import streamlit as st

from mixloo_core import Finding, Result
from mixloo_core.comparison import trials
from mixloo_core.plots import findings as plots
from pages.widgets import display, jobs, prerequisites
from pages.widgets.visit import Visit


def show(visit: Visit, run: Result, selected: int | None) -> None:
    """The gravest first, and then what was checked."""
    if warning := trials.selection_warning(visit.store.models_tried(run)):
        st.warning(warning, icon=":material/casino:")
    for place, finding in enumerate(run.findings):
        left, right = st.container(border=True).columns([2, 3], gap="large")
        with left:
            st.subheader(display.text(finding.title), anchor=False)
            st.write(display.text(finding.text))
            if finding.remedy:
                _remedy(visit, run, finding, place)
            if finding.rows and run.rowwise:
                prerequisites.link("influence", "See what these rows do to the fit")
        with right:
            chart, reading = plots.figure(run, finding, selected)
            display.row_figure(visit, run, chart, f"finding-{place}", reading)
    if not run.findings:
        st.write("No check found a fault. That does not prove the model right.")
    with st.expander("What was checked", expanded=not run.findings):
        st.markdown("\n".join(f"- {question}" for question in run.review.questions) or "Nothing.")
        if not run.rowwise:
            st.caption("The other checks need the single rows of a built-in regression.")


def _remedy(visit: Visit, run: Result, finding: Finding, place: int) -> None:
    slot = f"remedy-{run.model.digest}-{finding.remedy}"
    job = visit.store.jobs.get(key := visit.memory.get(slot, ""))
    if job and job.running:
        jobs.wait_briefly(job)
    if changed := visit.store.so_far(key):
        tried = trials.trial(run, changed)
        st.info(
            f"**{display.text(str(finding.action))}.** {tried.conclusion}",
            icon=":material/compare_arrows:",
        )
        kind: Literal["primary", "secondary"] = "primary" if tried.helps else "secondary"
        adopt = display.guarded(partial(visit.adopt, run, *trials.remedied(run, finding)))
        st.button("Go on with the changed model", f"adopt-{place}", on_click=adopt, type=kind)
    elif not jobs.status(job, f"remedy-{place}"):

        def start() -> None:
            visit.memory[slot] = visit.store.sample(*trials.remedied(run, finding))

        st.button(
            display.text(str(finding.action)),
            f"remedy-{place}",
            "Fits the changed model, and compares it with this one.",
            display.guarded(start),
            type="secondary" if place else "primary",
            icon=":material/build:",
        )
