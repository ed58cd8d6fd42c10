"""A running job on the page: its progress, and the way to stop it."""

import streamlit as st

from mixloo_core.analysis.next_step import duration
from mixloo_core.execution.jobs import Job
from pages.widgets import display, serving


@st.fragment(run_every=2)
def watch(busy: list[Job]) -> None:
    """Small bars for the sidebar. They redraw the whole page when a job ends."""
    for job in busy:
        if not job.running:
            st.rerun()
        place, done = serving.queue().place(job), job.progress.fraction
        st.progress(done, f"Waiting: number {place}" if place else f"Running: {done:.0%}")


@st.fragment(run_every=0.5)
def progress(job: Job) -> None:
    """The place in the queue, or the stage and the time left; and Cancel."""
    if not job.running:
        st.rerun()
    left = job.progress.seconds_left
    forecast = "estimating the time left" if left is None else f"about {duration(left)} left"
    if place := serving.queue().place(job):
        st.progress(0, f"Waiting for other jobs: this one is number {place} in the queue")
    else:
        st.progress(job.progress.fraction, f"{job.progress.stage}: {forecast}")
    if st.button("Cancel", f"cancel-{id(job)}", icon=":material/stop:"):
        job.cancel()
        st.rerun()
    st.caption("You can change page or reload: the run goes on.")


def status(job: Job | None) -> bool:
    """Show a job's progress, or that it failed or was cancelled. Returns whether it is running."""
    if job and job.running:
        progress(job)
        return True
    if job and job.error:
        display.error(f"The run failed. {job.error}")
    elif job and job.cancelled:
        st.info("The run was cancelled.", icon=":material/cancel:")
    return False
