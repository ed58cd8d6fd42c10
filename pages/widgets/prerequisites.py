"""What a page needs before it can be shown. Each check says what to do, links there, and stops."""

from typing import NoReturn

import streamlit as st

from mixloo_core import InputError, Model, Result, Run
from mixloo_core.data.design import Design
from pages.widgets import display, jobs
from pages.widgets.visit import Visit

FIT = "Fit and check the model"


def link(page: str, label: str) -> None:
    """A link to the page with this route."""
    st.page_link(f"pages/{page}.py", label=label, icon=":material/arrow_forward:")


def _send(message: str, **links: str) -> NoReturn:
    st.info(message, icon=":material/info:")
    for page, label in links.items():
        link(page, label)
    st.stop()


def need_design(visit: Visit) -> Design:
    """The chosen columns as arrays."""
    if visit.table is None:
        _send(
            "There is no table yet.",
            data="Upload a table",
            home="Or open an example",
            runs="Or open a saved run",
        )
    if not visit.spec.response and not visit.spec.formula:
        _send("No response is chosen yet.", data="Choose the response")
    try:
        return visit.design
    except InputError as error:
        _send(f"The columns cannot be used yet. {display.text(str(error))}", data="Fix the columns")


def need_model(visit: Visit) -> Model:
    """The model that the present choices describe."""
    need_design(visit)
    try:
        return visit.model
    except InputError as error:
        _send(f"The model cannot be used yet. {display.text(str(error))}", model="Fix the model")


def need_run(visit: Visit) -> Result:
    """The results of exactly the present choices, or those that were opened in their place."""
    key = visit.aside or visit.key
    if (job := visit.store.jobs.get(key or "")) and job.running:
        jobs.wait_briefly(job)
    if run := visit.store.so_far(key):
        if run.key != key:
            jobs.unfinished(job, run)
        return run
    if job and job.running and not visit.aside:
        st.caption(display.text(visit.model.headline))
    if jobs.status(job):
        st.stop()
    visit.aside = None
    offer_earlier(visit)
    need_model(visit)
    st.info("There are no results for these settings yet.", icon=":material/info:")
    st.button(
        FIT, type="primary", icon=":material/play_arrow:", on_click=display.guarded(visit.start)
    )
    link("sample", "Sample with other settings")
    return st.stop()


def fit_button(visit: Visit) -> None:
    """Start the present model with the present settings, and go to its results."""
    if st.button(FIT, type="primary", icon=":material/play_arrow:"):
        try:
            visit.start()
        except InputError as error:
            display.error(error)
        else:
            st.switch_page("pages/overview.py")


def need_regression(run: Result, lacking: str) -> Run:
    """For what only a built-in regression's single rows can show."""
    if not run.rowwise:
        _send(
            f"{lacking} These results hold log-likelihoods alone.",
            observations="See their estimates",
            data="Fit a built-in regression",
        )
    return run.rowwise


def offer_earlier(visit: Visit) -> None:
    """Offer the way back to results that other settings produced."""
    if latest := visit.latest:
        with st.container(border=True):
            st.write(
                "The data or the settings have changed since the last run, so its results are "
                f"hidden. That run was: {display.text(latest.model.headline)}."
            )
            st.button("Go back to that run", on_click=visit.show, args=(latest,))
