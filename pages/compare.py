"""Saved runs against each other."""

import streamlit as st

from mixloo_core.comparison.trials import MANY_MODELS, selection_warning
from mixloo_core.plots import comparison as plots
from pages.frame.shell import enter
from pages.panels import comparing
from pages.widgets import display, messages, results

visit = enter()

runs = comparing.choose_runs(visit)
comparison, first = comparing.compared(visit, runs)
with st.sidebar:
    results.row_picker(visit, first)
selected, noun = visit.selection.position(first), first.model.design.noun

banner = st.warning if comparison.table["flagged"].any() else st.info
banner(f"**{display.text(comparison.conclusion)}**", icon=":material/leaderboard:")
display.table(comparison.shown, "comparison")
tried = selection_warning(visit.store.models_tried(first))
if cautions := [*comparison.cautions, *([tried] if tried and len(runs) < MANY_MODELS else [])]:
    st.warning("\n".join(f"- {messages.text(line)}" for line in cautions))
display.figure(
    plots.totals(comparison),
    "differences",
    "Bars reach two standard errors each way: one that crosses zero is no clear loss.",
)

st.header(f"Which {noun}s drive the difference", anchor=False)
model = st.selectbox("Model", comparison.table["model"][1:])
left, right = st.columns([3, 2], gap="large")
with left:
    reading = f"Below the line, this model predicts the {noun} worse than the best model does."
    chart = plots.by_row(comparison, model, selected)
    display.row_figure(visit, first, chart, "differences-by-row", reading)
with right:
    drivers = comparison.drivers(model, len(comparison.differences))
    display.table(drivers.rename_axis(noun).rename("elpd_diff").reset_index(), "drivers")
if selected is not None:
    differences = comparison.differences.iloc[selected]
    st.header(display.text(f"{noun.capitalize()} {differences.name}"), anchor=False)
    display.table(
        differences.rename_axis("model").rename("elpd_diff").reset_index(), "row-differences"
    )
