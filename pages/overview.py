"""How good the model is, what to try, what it estimates, and whether the numbers are sound."""

import streamlit as st

from mixloo_core.report.verdict import verdict
from pages.frame.shell import enter
from pages.panels import derived, estimates, findings, overview, searching
from pages.widgets import prerequisites, results

visit = enter()
run, selected = results.open_results(visit, with_verdict=False)
if not verdict(run).trusted:
    st.warning(
        "The computation has problems, which “Can these numbers be trusted?” explains.",
        icon=":material/warning:",
    )

st.header("How good is the model?", anchor=False)
overview.quality(run)

overview.guesses(visit, run)
derived.show(run, expanded=False)

st.header("What should I look at or try?", anchor=False)
findings.show(visit, run, selected)
if visit.is_own(run.model):
    searching.button(visit)

estimates.brief(run)

st.header("Can these numbers be trusted?", anchor=False)
with st.container(border=True):
    st.caption("This is about the computation alone. A poor model can be computed perfectly.")
    results.show_verdict(visit, run, plainly=False)
    with st.container(horizontal=True):
        prerequisites.link("observations", "See each row's estimate")
        prerequisites.link("methods", "Compare the estimators")

overview.data(visit, run, selected)
overview.about_the_example(visit, run)
