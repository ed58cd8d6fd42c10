"""Each group's effects, and the curves of the smooths."""

import streamlit as st

from mixloo_core.conclusions.group_tables import group_terms
from mixloo_core.model.terms.smooth import Smooth
from mixloo_core.plots import data
from pages.frame.shell import enter
from pages.panels import group_effects
from pages.widgets import display, prerequisites, results

visit = enter()
run, selected = results.open_results(visit)
model = run.model.regression
if not (model and model.effects):
    st.info("This model has no group effects and no smooths.", icon=":material/info:")
    prerequisites.link("model", "Say that the rows belong to groups")
    st.stop()
if not run.knows_effects:
    st.info("This page needs the posterior's draws, and this run holds none.")
    if run.draws_dropped:
        prerequisites.offer_draws(visit, run)
    else:
        results.add_method_button(visit, run, "psis", "Add PSIS, which samples the posterior")
    st.stop()

if group_terms(run):
    group_effects.show(visit, run)
for factor in dict.fromkeys(term.factor for term in model.effects if isinstance(term, Smooth)):
    st.header(f"The smooth of {display.text(factor)}", anchor=False)
    reading = "The line is the fitted curve, averaged over the other predictors, with its 90% band."
    display.row_figure(visit, run, data.smooth(run, factor, selected), f"smooth-{factor}", reading)
