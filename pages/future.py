"""Predict each row from the earlier ones alone."""

from dataclasses import replace
from functools import partial

import streamlit as st

from mixloo_core import InputError
from mixloo_core.analysis.result import run_key
from mixloo_core.formula.time import time_columns
from mixloo_core.model.future import by_future, usual_after
from mixloo_core.report import tables
from mixloo_core.report.quality import quality
from pages.forms.terms_form import time_title
from pages.frame.shell import enter
from pages.panels import overview
from pages.state import controls
from pages.widgets import display, messages, prerequisites, results
from pages.widgets.binding import remembered

visit = enter()
model, memory = prerequisites.need_model(visit), visit.about_table
assert model.design.table

st.caption(display.text(model.caption))
st.write(
    "Leaving out one row lets the model see what came after it. That flatters a forecast, which "
    "has only the past. This page asks how well **the next row** is forecast from the earlier "
    "ones. Its total cannot be compared with that of the other pages."
)
left, right = st.columns(2)
own = [timing.time] if (timing := model.design.timing) else []
offered = time_columns(model.design.table, model.design.response)
times = list(dict.fromkeys(filter(None, [*own, *offered, memory.get("future")])))
binding = remembered(memory, "future", next(iter(own), None))
time = left.selectbox(controls.label("future"), times, None, time_title, **binding)
binding = remembered(memory, "after", usual_after(model.n))
after = right.number_input(controls.label("after"), 1, **binding)
if not time:
    st.stop()

settings = visit.settings.for_another_model(best_only=True)
messages.choices(visit.spec, replace(settings, methods=None), but="future")
try:
    future = by_future(model, time, after)
    expected = visit.store.server.permitted(future, settings)
except InputError as error:
    messages.error(error, linked=False)
    st.stop()

messages.notes(future.notes[len(model.notes) :])
key = run_key(future, settings)
if run := results.side_result(visit, key):
    st.write(display.text(quality(run).sentence))
    overview.data(visit, run, visit.selection.position(run))
    results.selectable_rows(visit, run, tables.rows_table(run).drop(columns="flagged by"), "future")
elif not visit.store.tasks.is_running(key):
    start = messages.guarded(partial(visit.store.sample, future, settings))
    st.button(f"Forecast each of {future.n:,} rows", type="primary", on_click=start)
    st.caption(str(expected))
