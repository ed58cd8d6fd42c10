"""Saved runs against each other."""

import streamlit as st

from mixloo_core.comparison.trials import MANY_MODELS, selection_warning
from mixloo_core.plots import comparison as plots
from pages.widgets import comparing, display, prerequisites
from pages.widgets.shell import enter

visit = enter()

runs = comparing.choose_runs(visit)
if len(runs) < 2:
    st.info("A comparison needs two runs. Every run is saved: change the model, and sample again.")
    prerequisites.link("model", "Change the model")
    st.stop()
comparison = comparing.compared(visit, runs)

banner = st.warning if comparison.table["flagged"].any() else st.info
banner(f"**{display.text(comparison.conclusion)}**", icon=":material/leaderboard:")
display.table(comparison.shown, "comparison")
tried = selection_warning(visit.store.models_tried(next(iter(runs.values()))))
if cautions := [*comparison.cautions, *([tried] if tried and len(runs) < MANY_MODELS else [])]:
    st.warning("\n".join(f"- {display.text(line)}" for line in cautions))
display.figure(
    plots.totals(comparison),
    "differences",
    "Bars reach two standard errors each way: one that crosses zero is no clear loss.",
)

st.header("Which rows drive the difference", anchor=False)
model = st.selectbox("Model", comparison.table["model"][1:])
left, right = st.columns([3, 2], gap="large")
with left:
    reading = "Below the line, this model predicts the row worse than the best model does."
    display.figure(plots.by_row(comparison, model), "differences-by-row", reading)
with right:
    drivers = comparison.drivers(model, len(comparison.differences))
    display.table(drivers.rename_axis("row").rename("elpd_diff").reset_index(), "drivers")
