"""What the model estimates: its coefficients, each predictor's effect, and the groups' effects."""

import streamlit as st

from mixloo_core.conclusions.coefficients import USUAL_LEVEL, at_hand, has_estimates
from mixloo_core.conclusions.group_tables import group_terms
from mixloo_core.conclusions.posterior import needs_sampling
from mixloo_core.plots import data
from pages.frame.shell import enter
from pages.panels import estimates, group_effects
from pages.state import conclusions
from pages.widgets import display, questions, results

visit = enter()
run, selected = results.open_results(visit)
model = run.model.regression
if not has_estimates(run):
    st.info("These results hold log-likelihoods alone, and no estimates.", icon=":material/info:")
    st.stop()

if drawless := needs_sampling(run):
    questions.offer_draws(visit, run, "Some of this page")
level = USUAL_LEVEL if drawless else questions.level(conclusions.of(visit))
if at_hand(run):
    st.header("The estimates", anchor=False)
    estimates.whole(run, level)
if model and not drawless:
    st.header("How much does a predictor matter?", anchor=False)
    estimates.effect(visit, run, selected)
if not (model and run.knows_effects):
    st.stop()

if group_terms(run):
    group_effects.show(visit, run)
for place, (title, chart, reading) in enumerate(data.smooths(run, selected)):
    st.header(display.text(title), anchor=False)
    display.row_figure(visit, run, chart, f"smooth-{place}", reading)
