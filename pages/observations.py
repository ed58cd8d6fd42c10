"""Each row's estimate, as a figure and as a table beside the user's own columns."""

import streamlit as st

from mixloo_core.plots import observations
from mixloo_core.plots.style import is_long
from mixloo_core.report import tables
from pages.frame.shell import enter
from pages.panels import overview
from pages.widgets import display, prerequisites, results

visit = enter()
run, selected = results.open_results(visit)
noun = run.model.design.noun

overview.about_the_example(visit, run)
results.totals(run)

st.header(f"How well each {noun} is predicted from the others", anchor=False)
beside = () if is_long(run) else ("mixture", "psis")  # their points would hide the lead's
with st.container(horizontal=True, vertical_alignment="bottom"):
    shown = st.pills(
        "Methods",
        run.estimates,
        selection_mode="multi",
        default=[name for name in run.estimates if name in (run.lead, *beside)],
        format_func=results.title,
        label_visibility="collapsed",
    )
    ranked = st.toggle("Worst first")
display.row_figure(
    visit,
    run,
    observations.pointwise(
        run, [name for name in run.estimates if name in shown], selected, ranked=ranked
    ),
    "pointwise",
    f"Low points are {noun}s that surprise the model, and bars reach two Monte Carlo errors each "
    f"way; click a point to select its {noun} on every page.",
)
results.remarks(run)

if selected is not None:
    (name,) = run.model.design.name_rows([selected])
    st.header(display.text(f"{noun.capitalize()} {name}"), anchor=False)
    display.table(tables.row_table(run, selected), "selected-row")
    prerequisites.link("influence", f"See what this {noun} does to the fit")

results.rows_header(run)
results.selectable_rows(visit, run, tables.rows_table(run, with_data=True), "observations")
