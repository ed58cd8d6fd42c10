"""The rows that an estimate rests on, each claim confirmed by a refit."""

from functools import partial

import streamlit as st

from mixloo_core import InputError
from mixloo_core.conclusions.coefficients import has_estimates
from mixloo_core.conclusions.posterior import needs_sampling
from mixloo_core.storage.report import report_with
from pages.frame.shell import enter
from pages.panels import estimates, fragile_rows
from pages.state import conclusions
from pages.widgets import display, messages, prerequisites, questions, results

ABOUT = {False: "A coefficient", True: "An average slope or a contrast"}
SHARES = (None, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3)

visit = enter()
run, _ = results.open_results(visit)
if not has_estimates(run):
    st.info("These results hold log-likelihoods alone, so nothing can be refitted.")
    st.stop()
if not run.model.can_refit:
    st.info(f"This page refits the model without some rows. {run.model.why_no_refit}")
    st.stop()
if needs_sampling(run):
    questions.offer_draws(visit, run, "This page")
    st.stop()
asked, grouping = conclusions.of(visit), run.model.grouping
st.write(
    "Would your conclusion stand without a few of the rows? Choose the estimate that it is about."
)

top = st.container(horizontal=True)
with top:
    of_effect = bool(run.model.regression) and questions.choice(
        "About", asked, "of_effect", list(ABOUT), ABOUT.__getitem__
    )
if of_effect and not estimates.effect_controls(visit, run):
    st.stop()
try:
    names = (
        conclusions.effect_names(visit, run) if of_effect else conclusions.coefficient_names(run)
    )
except InputError as error:
    messages.error(error, linked=False)
    st.stop()
with top:
    name = questions.choice("Estimate", asked, "effect" if of_effect else "coefficient", names)
with st.container(horizontal=True):
    questions.level(asked)
    unit, own = None, grouping and grouping.column
    if len(units := conclusions.units_of(run)) > 1:
        unit = questions.choice(
            "Remove",
            asked,
            "unit",
            units,
            lambda c: f"Groups of {c or own}" if c or own else "Rows",
        )
    if run.model.regression:
        questions.choice(
            "Share to remove at most",
            asked,
            "share",
            SHARES,
            lambda share: f"{share:.0%}" if share else "10%; more of a small table",
        )

question = conclusions.search(visit, run, name, of_effect=of_effect)
if found := questions.answer(question, label="Search, with up to eight refits"):
    fragile_rows.show(visit, run, found, unit)
    report = partial(report_with, run, found)
    display.download("Download the report, with this answer", report, "report.html", question.key)
    prerequisites.link("influence", "See what single rows do to the whole fit")
