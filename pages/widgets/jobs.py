"""A running job on the page: its progress, and the way to stop it."""

import streamlit as st

from mixloo_core import Result
from mixloo_core.analysis.methods import METHODS
from mixloo_core.analysis.next_step import duration
from mixloo_core.errors import listing
from mixloo_core.execution.jobs import Job
from pages.widgets import display, serving

_BRIEF_SECONDS = 1.0


def wait_briefly(job: Job) -> None:
    """A short job is over before a progress bar could be drawn, and then needs no second redraw."""
    if not serving.queue().place(job) and job.progress.seconds < _BRIEF_SECONDS:
        job.wait(_BRIEF_SECONDS)


def unfinished(job: Job | None, run: Result) -> None:
    """Say that a result is only the first part of what was asked for."""
    done = listing([METHODS[name].title for name in run.estimates])
    if job and job.running:
        st.info(
            f"**Finished so far: {done}.** The other methods are there for comparison, and are "
            "still running. If you cancel them, these results stay.",
            icon=":material/hourglass_top:",
        )
        progress(job, job.interim)
        return
    cause = display.text(job.error) if job and job.error else "It was cancelled."
    st.info(
        f"The run ended early. {cause} What was finished is kept: {done}.", icon=":material/info:"
    )


@st.fragment(run_every=2)
def watch(busy: list[Job]) -> None:
    """Small bars for the sidebar. They redraw the whole page when a job ends."""
    for job in busy:
        if not job.running:
            st.rerun()
        place, done = serving.queue().place(job), job.progress.fraction
        st.progress(done, f"Waiting: number {place}" if place else f"Running: {done:.0%}")


@st.fragment(run_every=0.3)
def progress(job: Job, shown: object, key: str = "") -> None:
    """The place in the queue, or the stage and the time left; and Cancel.

    `shown` is the interim result that the page was drawn with. A newer one redraws the page.
    """
    if not job.running or job.interim is not shown:
        st.rerun()
    left = job.progress.seconds_left
    forecast = "estimating the time left" if left is None else f"about {duration(left)} left"
    if place := serving.queue().place(job):
        st.progress(0, f"Waiting for other jobs: this one is number {place} in the queue")
    else:
        st.progress(job.progress.fraction, f"{job.progress.stage}: {forecast}")
    if st.button("Cancel", f"cancel-{id(job)}{key}", icon=":material/stop:"):
        job.cancel()
        job.wait(_BRIEF_SECONDS)  # for what it has finished to be saved
        st.rerun()
    st.caption("You can change page or reload: the run goes on.")


def status(job: Job | None, key: str = "") -> bool:
    """Show a job's progress, or that it failed or was cancelled. Returns whether it is running."""
    if job and job.running:
        progress(job, job.interim, key)
        return True
    if job and job.error:
        display.error(f"The run failed. {job.error}")
    elif job and job.cancelled:
        st.info("The run was cancelled.", icon=":material/cancel:")
    return False
