"""What a page needs before it can be shown. Each gate says what to do, links there, and stops."""

from typing import NoReturn

import streamlit as st

from mixloo_core import InputError, Model, Run
from mixloo_core.data.design import Design
from mixloo_core.models.describe import headline
from pages.widgets import display, jobs
from pages.widgets.visit import Visit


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
        _send("There is no table yet.", data="Upload a table", home="Or open an example")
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


def need_run(visit: Visit) -> Run:
    """The results of exactly the present choices."""
    if run := visit.run:
        return run
    if visit.job and visit.job.running and visit.job.key == visit.key:
        st.caption(display.text(headline(visit.model)))
        jobs.progress(visit.job)
        st.stop()
    jobs.outcome(visit)
    offer_earlier(visit)
    need_model(visit)
    _send("There are no results for these settings yet.", sample="Sample")


def offer_earlier(visit: Visit) -> None:
    """Offer the way back to results that other settings produced."""
    if latest := visit.latest:
        with st.container(border=True):
            st.write(
                "The data or the settings have changed since the last run, so its results are "
                f"hidden. That run was: {display.text(headline(latest.model))}."
            )
            st.button("Go back to that run", on_click=visit.restore, args=(latest,))
