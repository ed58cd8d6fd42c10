"""A running job on the page: its progress, and the way to stop it."""

import streamlit as st

from mixloo_core import Result
from mixloo_core.analysis.methods import METHODS
from mixloo_core.errors import duration, listing
from mixloo_core.execution.jobs import Job
from pages.frame import serving
from pages.state.tasks import Task
from pages.state.visit import Visit
from pages.widgets import display, messages

_BRIEF_SECONDS = 1.0


def wait_briefly(busy: list[Task]) -> None:
    """A short job is over before a progress bar could be drawn, and then needs no second redraw."""
    for _, job in busy[-1:]:
        if not serving.server().queue.place(job) and job.progress.seconds < _BRIEF_SECONDS:
            job.wait(_BRIEF_SECONDS)


def follow(visit: Visit, key: str | None, place: str = "") -> Result | None:
    """The run, or its finished part under a line that says so. With neither, its job's status."""
    job, run = visit.store.tasks.job(key), visit.store.so_far(key)
    if run is None or (run.key == key and job and job.running):
        status(job, place)
    elif run.key != key:
        _unfinished(visit, key, run, place)
    return run


def _unfinished(visit: Visit, key: str | None, part: Result, place: str) -> None:
    done, job = (
        listing([METHODS[name].title for name in part.estimates]),
        visit.store.tasks.job(key),
    )
    if job and job.running:
        st.info(
            f"**Finished so far: {done}.** The other methods are still running. If you cancel "
            "them, these results stay.",
            icon=":material/hourglass_top:",
        )
        progress(job, job.interim, place)
        return
    cause = messages.text(job.error) if job and job.error else "It was cancelled."
    st.info(
        f"The run ended early. {cause} What was finished is kept: {done}.", icon=":material/info:"
    )


def _cancel_button(job: Job, key: str, **look: str) -> None:
    if st.button("Cancel", f"cancel-{id(job)}{key}", icon=":material/stop:", **look):  # type: ignore[arg-type]
        job.cancel()
        job.wait(_BRIEF_SECONDS)  # for what it has finished to be saved
        st.rerun()


@st.fragment(run_every=2)
def watch(busy: list[Task]) -> None:
    """Every job in the sidebar, by name. They redraw the whole page when one ends."""
    for title, job in busy:
        if not job.running:
            st.rerun()
        place, done = serving.server().queue.place(job), job.progress.fraction
        state = f"Waiting, number {place}" if place else f"Running, {done:.0%}"
        with st.container(gap=None):
            st.progress(done, f"{state}: {display.text(title)}")
            _cancel_button(job, "sidebar", type="tertiary")


@st.fragment(run_every=0.3)
def progress(job: Job, shown: object, key: str = "") -> None:
    """The place in the queue, or the stage and the time left; and Cancel.

    `shown` is the interim result that the page was drawn with. A newer one redraws the page.
    """
    if not job.running or job.interim is not shown:
        st.rerun()
    left = job.progress.seconds_left
    forecast = "estimating the time left" if left is None else f"about {duration(left)} left"
    if place := serving.server().queue.place(job):
        st.progress(0, f"Waiting for other jobs: this one is number {place} in the queue")
    else:
        st.progress(job.progress.fraction, f"{job.progress.stage}: {forecast}")
    _cancel_button(job, key)
    st.caption("You can change page or reload: the run goes on.")


def status(job: Job | None, key: str = "", *, lead_in: str = "The run failed. ") -> bool:
    """Show a job's progress, or that it failed or was cancelled. Returns whether it is running."""
    if job and job.running:
        progress(job, job.interim, key)
        return True
    if job and job.error:
        messages.error(f"{lead_in}{job.error}", linked=bool(lead_in))
    elif job and job.cancelled:
        st.info("The run was cancelled.", icon=":material/cancel:")
    return False
