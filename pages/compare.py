"""Saved runs against each other."""

import streamlit as st

from mixloo_core.comparison.fragility import can_refit
from mixloo_core.comparison.trials import MANY_MODELS, selection_warning
from mixloo_core.plots import comparison as plots
from pages.frame.shell import enter
from pages.panels import comparing, fragile_rows
from pages.state import conclusions
from pages.widgets import display, messages, questions, results

visit = enter()

comparison, runs = comparing.compared(visit, comparing.choose_runs(visit))
first = next(iter(runs.values()))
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

pair = {name: runs[name] for name in runs if name in (comparison.table["model"][0], model)}
if all(can_refit(run) for run in pair.values()):
    st.header(f"Which {noun}s does the lead rest on?", anchor=False)
    label = "Search, by refitting both models"
    if found := questions.answer(conclusions.lead(visit, pair), label=label):
        fragile_rows.show(visit, next(iter(pair.values())), found, with_pulls=False)
