"""Search for a model, with the whole search repeated inside its validation."""

from dataclasses import replace
from functools import partial

import streamlit as st

from mixloo_core import InputError
from mixloo_core.plots import search as plots
from pages.frame.shell import enter
from pages.panels import searching as panel
from pages.state import searching
from pages.widgets import display, jobs, messages, prerequisites

visit = enter()
design, asked = prerequisites.need_design(visit), searching.request(visit)

st.write(
    f"The search tries columns, logarithms, curves, interactions, group effects and families to "
    f"predict **{display.text(design.response)}**. It is then repeated without each fold of the "
    "rows, so its elpd is one that the choosing has not flattered."
)
panel.form(visit, asked)
try:
    spec, job = searching.spec(visit), visit.store.tasks.job(searching.key(visit))
except InputError as error:
    messages.error(error, linked=False)
    st.stop()
messages.choices(replace(spec, family=None), but="search")

if not asked.is_complete:
    st.info("Choose the column to go on.", icon=":material/info:")
elif found := searching.result(visit):
    panel.show(visit, asked, found)
elif not jobs.status(job, lead_in=""):
    start = messages.guarded(partial(searching.start, visit))
    st.button(searching.NAME, type="primary", icon=":material/manage_search:", on_click=start)
elif job and (so_far := job.interim):
    display.figure(plots.path(so_far), "search-so-far", "The folds that are finished so far.")
