"""Predict the response of rows that the model has not seen."""

import streamlit as st

from mixloo_core import InputError
from mixloo_core.conclusions.new_rows import blank_rows
from mixloo_core.errors import counted
from mixloo_core.plots import new_rows as plots
from pages.forms import reading_form
from pages.frame.shell import enter
from pages.state import new_rows
from pages.widgets import display, jobs, messages, prerequisites, results
from pages.widgets.binding import file_box, to_attribute

visit = enter()
run, _ = results.open_results(visit, with_picker=False)
if not (model := run.model.regression):
    st.info("Predicting new rows needs a built-in regression.", icon=":material/info:")
    st.stop()
asked, tasks = new_rows.of(visit), visit.store.tasks

if reason := new_rows.outdated(run):
    messages.warnings([reason])
    st.button(
        "Fit the model again", type="primary", on_click=messages.guarded(lambda: asked.refit(run))
    )
    st.stop()

st.write(display.text(f"Upload a table of new rows. {new_rows.wanted_columns(run)}"))
file_box("New rows, in any format that Data reads", "new-rows", asked.take)
if upload := asked.upload:
    reading_form.of_another_file(upload, asked.read)
if upload and not upload.table:
    if not jobs.status(tasks.job(upload.key)):
        messages.error(f"{upload.name} cannot be read. {upload.error}", linked=False)
    st.button("Remove this file", on_click=asked.clear)
    st.stop()
if not (upload or (blank := len(blank_rows(model)))):
    prerequisites.link("predictions", "Or see how well the fitted rows are predicted")
    st.stop()

with st.container(horizontal=True, vertical_alignment="bottom"):
    title = upload.name if upload else f"The {counted(blank, 'row')} with a blank response"
    st.header(display.text(title), anchor=False)
    if upload:
        st.button("Remove this file", type="tertiary", on_click=asked.clear)
messages.notes(upload.table.notes if upload and upload.table else ())
levels = (0.5, 0.8, 0.9, 0.95, 0.99)
st.select_slider(
    "Interval", levels, format_func="{:.0%}".format, width=300, **to_attribute(asked, "level")
)

try:
    job = asked.job(run)
except InputError as error:
    messages.error(error)
    st.stop()
if job.result is None:
    if not jobs.status(job, lead_in="") and job.cancelled:
        st.button("Predict", type="primary", on_click=tasks.forget, args=(asked.key(run),))
    st.stop()
predicted = job.result
messages.notes(predicted.attrs["notes"], citations=False)
display.figure(
    plots.intervals(predicted, model.design.response), "new-rows", plots.reading(predicted)
)
display.table(asked.beside_its_rows(run, predicted), "new-rows", digits=4)
