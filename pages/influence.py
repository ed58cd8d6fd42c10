"""Which rows move the fit, what one of them does, and what the fit would be without them."""

from functools import partial

import streamlit as st

from mixloo_core.plots import influence
from mixloo_core.report import check_tables
from pages.frame.shell import enter
from pages.panels import one_row, what_if
from pages.state import variants
from pages.widgets import display, prerequisites, results

visit = enter()
run, selected = results.open_results(visit)
ranked = check_tables.influence_table(run)
position = int(ranked.index[0]) if selected is None else selected

if full := run.rowwise:
    lasso = st.toggle("Lasso rows, to refit without them under What if")
    display.row_figure(
        visit,
        run,
        influence.influence_map(full, selected),
        "influence-map",
        f"{influence.MAP_READING} "
        f"{'Draw around some rows.' if lasso else 'Click a row to inspect it.'}",
        lasso=partial(variants.set_rows_to_drop, visit, full, position) if lasso else None,
    )
else:
    reading = "The higher a point, the further the fit moves without its row."
    display.row_figure(visit, run, influence.divergences(run, selected), "divergences", reading)
    st.info("Telling outliers from leverage needs a built-in regression, and its single rows.")

with st.container(horizontal=True):
    prerequisites.link("fragility", "Does my conclusion depend on these?")
    prerequisites.link("leverage", "Leverage: which rows decide their own fit")

st.header(f"{run.model.design.noun.capitalize()}s by influence", anchor=False)
results.selectable_rows(visit, run, ranked, "influence", height=250)

if full:
    one_row.show(full, position, chosen=selected is not None)
    what_if.show(visit, full, position)
