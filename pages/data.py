"""Upload a table, look at it, and say which column plays which part."""

from contextlib import suppress

import streamlit as st

from mixloo_core import InputError
from mixloo_core.errors import counted, listing
from mixloo_core.report.tables import columns_table
from pages.forms import data_form, reading_form
from pages.frame.shell import enter
from pages.panels import searching
from pages.widgets import display, messages, prerequisites

visit = enter()

reading_form.uploader(visit)
prerequisites.wait_for_upload(visit)
reading_form.incoming(visit)
with st.container():
    reading_form.options(visit)
if (table := visit.table) is None:
    prerequisites.link("home", "No table at hand? Open an example")
    st.stop()

st.header(display.text(table.name), anchor=False)
messages.notes(table.notes)
data_form.types(visit, table)
data_form.roles(visit, table)

if visit.spec.response or visit.spec.formula:
    try:
        design = visit.design
    except InputError as error:
        messages.error(error)
    else:
        predictors = design.names[design.intercept :]
        summary = f"Predicting {design.response} in {counted(len(design.y), 'row')} from"
        alone = "group effects alone" if design.groups else "an intercept alone"
        st.write(display.text(f"{summary} {listing(predictors) or alone}."))
        messages.notes(design.notes)
        prerequisites.fit_button(visit, "data")
        searching.button(visit)
        prerequisites.link("model", "Or choose the family and the prior first")
else:
    st.info("Choose the response to go on.", icon=":material/info:")

with suppress(InputError):
    table = visit.prepared_table
data_form.distributions(visit, table)
preview, columns = st.tabs(["Preview", "Column types and missing values"])
with preview:
    numbered = table.as_written.reset_index(
        names="#" if "row" in table.columns else "row", allow_duplicates=True
    )
    display.table(numbered, "data", formatted=False, height=320, lazy=len(numbered) > 5000)
with columns:
    display.table(columns_table(table), "columns")
