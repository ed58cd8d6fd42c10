"""A running job on the page: its progress, and the way to stop it."""

import streamlit as st

from mixloo_core.runs.jobs import Job
from mixloo_core.runs.next_step import duration
from pages.widgets import display
from pages.widgets.visit import Visit


@st.fragment(run_every=0.5)
def watch(job: Job) -> None:
    """A small bar for the sidebar. It redraws the whole page when the job ends."""
    if not job.running:
        st.rerun()
    st.progress(job.progress.fraction, f"Running: {job.progress.fraction:.0%}")


@st.fragment(run_every=0.5)
def progress(job: Job) -> None:
    """The stage, the time left and Cancel."""
    left = job.progress.seconds_left
    forecast = "estimating the time left" if left is None else f"about {duration(left)} left"
    st.progress(job.progress.fraction, f"{job.progress.stage}: {forecast}")
    if st.button("Cancel", icon=":material/stop:"):
        job.cancel()
        st.rerun()
    st.caption("You can change page or reload: the run goes on.")


def outcome(visit: Visit) -> None:
    """Say so if the last job failed or was cancelled."""
    if visit.job and visit.job.error:
        st.error(f"The run failed. {display.text(visit.job.error)}", icon=":material/error:")
    elif visit.job and visit.job.cancelled:
        st.info("The run was cancelled.", icon=":material/cancel:")
