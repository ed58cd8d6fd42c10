"""Choose a family and a prior, and see what they mean."""

import json

import streamlit as st

from mixloo_core import InputError, Target
from mixloo_core.model import describe, stan_program
from mixloo_core.plots.prior import prior_predictive_check
from pages.forms import data_form, groups_form, model_form, terms_form
from pages.frame.shell import enter
from pages.widgets import display, messages
from pages.widgets.prerequisites import fit_button, link, need_table

visit = enter()
need_table(visit)

data_form.formula(visit)
try:
    design = visit.design
except InputError as error:
    messages.error(error)
    st.stop()

left, right = st.columns(2, gap="large")
with left:
    model_form.family(visit, design)
with right:
    model_form.prior(visit)
    groups_form.show(visit, design)
    terms_form.show(visit, design)

try:
    model = visit.model
except InputError as error:
    messages.error(error)
    st.stop()
messages.notes([note for note in model.notes if not note.startswith("Guessed")])
fit_button(visit, "model")
link("sample", "Or choose the methods and the sampler first")

mathematics, predictions = st.columns([3, 2], gap="large")
with mathematics:
    st.header("The model", anchor=False)
    st.latex(describe.latex(model))
    st.caption(display.text(describe.symbols(model)))
with predictions:
    st.header("What the prior predicts", anchor=False)
    if model.prior.proper:
        display.figure(
            prior_predictive_check(model),
            "prior-predictive",
            "Grey is data simulated from the prior alone, which should surround the observed "
            "data (blue) without being absurd.",
        )
    else:
        st.info("A flat prior is not a distribution, so it predicts nothing.")

with st.expander("Stan program"):
    program = stan_program.program(model)
    st.code(program, language="stan")
    with st.container(horizontal=True):
        display.download("Download the program", program, "model.stan")
        display.download(
            "Download its data",
            lambda: json.dumps(
                stan_program.data(model, Target.posterior()), default=lambda a: a.tolist()
            ),
            "data.json",
        )
