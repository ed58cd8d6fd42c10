"""What a page needs before it can be shown. Each check says what to do, links there, and stops."""

from functools import partial
from typing import NoReturn

import streamlit as st

from mixloo_core import InputError, Model, Result, Run, Table
from mixloo_core.formula.design import Design
from pages.state.visit import Visit
from pages.widgets import display, jobs, messages

FIT = "Fit and check the model"


def link(page: str, label: str) -> None:
    """A link to the page with this route."""
    st.page_link(f"pages/{page}.py", label=label, icon=":material/arrow_forward:")


def _send(message: str, **links: str) -> NoReturn:
    st.info(message, icon=":material/info:")
    for page, label in links.items():
        link(page, label)
    st.stop()


def wait_for_upload(visit: Visit) -> None:
    """While a new file is read, no page goes on with the old table."""
    if not (upload := visit.incoming) or upload.overtaken or upload.error:
        return
    if job := visit.store.tasks.job(upload.key):
        if job.running:
            st.write(display.text(f"Reading {upload.name}."))
            jobs.progress(job, None)
            st.stop()
        st.rerun()


def need_table(visit: Visit) -> Table:
    """With a response or a formula."""
    wait_for_upload(visit)
    _unread_upload(visit)
    if visit.table is None:
        _send(
            "There is no table yet.",
            data="Upload a table",
            home="Or open an example",
            runs="Or open a saved run",
        )
    if not visit.spec.response and visit.spec.formula is None:
        _send("No response is chosen yet.", data="Choose the response")
    return visit.table


def _unread_upload(visit: Visit) -> None:
    if (upload := visit.incoming) and upload.error and not upload.overtaken:
        still = f" This is still {visit.table.name} as it was read before." if visit.table else ""
        messages.warnings([f"{upload.name} could not be read: Data says why.{still}"])


def need_design(visit: Visit) -> Design:
    """The chosen columns as arrays."""
    need_table(visit)
    try:
        return visit.design
    except InputError as error:
        _send(f"The columns cannot be used yet. {messages.text(error)}", data="Fix the columns")


def need_model(visit: Visit) -> Model:
    """The model that the present choices describe."""
    need_design(visit)
    try:
        return visit.model
    except InputError as error:
        _send(f"The model cannot be used yet. {messages.text(error)}", model="Fix the model")


def need_run(visit: Visit) -> Result:
    """The results of exactly the present choices, or those that were opened in their place."""
    wait_for_upload(visit)
    key = visit.shown_key
    if run := jobs.follow(visit, key):
        _unread_upload(visit)
        if run.key != key and not visit.store.tasks.is_running(key) and key == visit.key:
            st.button("Run the other methods", on_click=messages.guarded(visit.start))
        return run
    if visit.store.tasks.is_running(key):
        st.caption(display.text(f"Fitting {visit.store.tasks.by_key[str(key)].title}."))
        st.stop()
    offer_earlier(visit)
    model = need_model(visit)
    st.info("There are no results for these settings yet.", icon=":material/info:")
    st.caption(display.text(model.caption))
    fit_button(visit, "", stay=True)
    link("sample", "Sample with other settings")
    return st.stop()


def fit_button(visit: Visit, route: str, *, stay: bool = False) -> None:
    """Start the present model, under a line with the choices that the page does not show."""
    messages.choices(visit.spec, visit.settings, but=route)
    try:
        visit.store.server.permitted(visit.model, visit.settings)
        if not st.button(FIT, type="primary", icon=":material/play_arrow:"):
            return
        visit.start()
    except InputError as error:
        messages.error(error)
    else:
        st.rerun() if stay else st.switch_page("pages/overview.py")


def need_regression(run: Result, lacking: str) -> Run:
    """For what only a built-in regression's single rows can show."""
    if not run.rowwise:
        held = "are of whole groups" if run.model.grouping else "have no built-in regression"
        held = "are forecasts, which Results draws" if run.model.future else held
        _send(f"{lacking} These results {held}.", observations="See their estimates")
    return run.rowwise


def offer_draws(visit: Visit, run: Result) -> None:
    """The way to have a run's dropped draws back."""
    if not run.model.can_refit and run.model.has_parameters:
        st.caption(run.model.why_no_refit)
    elif not run.model.can_refit:
        st.caption("Upload its files on the Draws page to have them back.")
    elif not visit.store.tasks.is_running(run.key):
        jobs.status(visit.store.tasks.job(run.key))
        again = messages.guarded(partial(visit.store.sample_again, run))
        st.button("Sample the draws again", icon=":material/replay:", on_click=again)


def offer_earlier(visit: Visit) -> None:
    """Offer the way back to results that other settings produced."""
    if latest := visit.latest:
        with st.container(border=True):
            st.write(
                "The data or the settings have changed since the last run, so its results are "
                f"hidden. That run was: {display.text(latest.model.caption)}."
            )
            st.button("Go back to that run", on_click=visit.show, args=(latest,))
