"""Upload a table, look at it, and say which column plays which part."""

import streamlit as st

from mixloo_core import InputError
from mixloo_core.analysis.tables import columns_table
from mixloo_core.errors import counted, listing
from pages.widgets import data_form, display
from pages.widgets.prerequisites import fit_button, link
from pages.widgets.shell import enter

visit = enter()

data_form.uploader(visit)
if visit.upload and visit.reading_error:
    st.error(display.text(f"{visit.upload[0]} cannot be read. {visit.reading_error}"))
data_form.reading_options(visit)
if (table := visit.table) is None:
    link("home", "No table at hand? Open an example")
    st.stop()

st.header(display.text(table.name), anchor=False)
display.notes(table.notes)
data_form.roles(visit, table)

if visit.spec.response or visit.spec.formula:
    try:
        design = visit.design
    except InputError as error:
        display.error(error)
    else:
        predictors = design.names[design.intercept :]
        summary = f"Predicting {design.response} in {counted(len(design.y), 'row')} from"
        st.write(display.text(f"{summary} {listing(predictors) or 'an intercept alone'}."))
        display.notes(design.notes)
        with st.container(horizontal=True, vertical_alignment="center"):
            fit_button(visit)
            link("model", "Or choose the family and the prior first")
else:
    st.info("Choose the response to go on.", icon=":material/info:")

data_form.distributions(visit, table)
preview, columns = st.tabs(["Preview", "Column types and missing values"])
with preview:
    numbered = table.frame.reset_index(
        names="#" if "row" in table.columns else "row", allow_duplicates=True
    )
    display.table(numbered, "data", formatted=False, height=320, lazy=len(numbered) > 5000)
with columns:
    display.table(columns_table(table), "columns")
