"""The estimators side by side."""

import streamlit as st

from mixloo_core.analysis.methods import METHODS
from mixloo_core.analysis.notable_rows import abridgement_notes
from mixloo_core.plots import methods, observations
from mixloo_core.report import tables
from pages.frame.shell import enter
from pages.panels import refitting
from pages.widgets import display, messages, prerequisites, results

visit = enter()
run, selected = results.open_results(visit)

st.header("Totals", anchor=False)
display.table(tables.totals_table(run), "totals")
messages.notes(abridgement_notes(run.estimates))
left, right = st.columns(2, gap="large")
with left:
    display.figure(
        methods.totals(run),
        "totals",
        "Bars reach two Monte Carlo errors each way, and a hollow point includes flagged rows.",
    )
with right:
    display.figure(
        methods.times(run), "times", "Each bar includes the sampling that its method needs."
    )
with st.expander("What each method does"):
    st.markdown("\n".join(f"- **{METHODS[m].title}**: {METHODS[m].summary}" for m in run.estimates))

prerequisites.link("convergence", "See how each estimate settles")

st.header("Error against the truth", anchor=False)
refitting.show(visit, run, selected)

left, right = st.columns(2, gap="large")
with left:
    st.header("One method against another", anchor=False)
    names = list(run.estimates)
    first, second = st.columns(2)
    across = first.selectbox("Across", names, names.index(run.lead), results.title)
    up = second.selectbox(
        "Up", names, names.index("psis") if "psis" in names else len(names) - 1, results.title
    )
    display.row_figure(
        visit,
        run,
        methods.one_against_other(run, across, up, selected),
        "pair",
        "Each point is a row, and the two methods disagree about those off the line.",
    )
with right:
    st.header("Shares of the mixture", anchor=False)
    display.row_figure(
        visit,
        run,
        observations.shares(run, selected),
        "shares",
        "The paper's mixture spends its draws on surprising rows, and fails when one takes "
        "nearly all.",
    )

st.header("Flagged rows", anchor=False)
rows = tables.rows_table(run)
if (flagged := rows[rows["flagged by"] != ""]).empty:
    st.write("No method flags any row.")
else:
    results.remarks(run)
    results.selectable_rows(visit, run, flagged, "flagged")
