"""The controls of the Model page. Each family and prior shows only the options that it reads."""

from functools import partial

import numpy as np
import streamlit as st

from mixloo_core.formula.design import Design
from mixloo_core.model import rewriting
from mixloo_core.model.families import FAMILIES, links_of
from mixloo_core.model.priors import PRIORS
from mixloo_core.model.spec import EMPIRICAL_BAYES, PAPER
from pages.forms import data_form, response_form
from pages.state import editing
from pages.state.visit import Visit
from pages.widgets import messages
from pages.widgets.binding import bind, control, to_spec

SAMPLED, FIXED, FITTED = "Sampled", "Fixed", "Empirical Bayes"
_DEFAULTS = {
    "nu": "Sampled",
    "prior_scale": "Automatic",
    "prior_df": "3",
    "slab_scale": "Automatic",
    "slab_df": "4",
    "group_scale": "Automatic",
}


def numbers(visit: Visit, options: tuple[str, ...]) -> None:
    """A box for each of these options that is a plain number."""
    for field in (name for name in options if name in _DEFAULTS):
        binding = to_spec(visit, field)
        st.number_input(value=None, step=0.1, format="%g", placeholder=_DEFAULTS[field], **binding)


def family(visit: Visit, design: Design) -> None:
    """The family, and its noise parameters."""
    spec, (chosen, reason) = visit.spec, editing.family(visit)
    st.selectbox(
        options=FAMILIES,
        format_func=lambda name: FAMILIES[name].title,
        **control("family", chosen.name, partial(editing.set_family, visit)),
    )
    st.caption(chosen.summary + (messages.text(f" Guessed, because {reason}.") if reason else ""))
    if "trials" in chosen.options and visit.table and (spec.trials or design.trials is None):
        data_form.trials(visit, visit.table)
    if len(links := links_of(chosen)) > 1:
        st.radio(
            options=links,
            horizontal=True,
            help="How the linear predictor becomes a chance. The logit gives odds ratios, and the "
            "probit a normal threshold. The cloglog is lopsided, and gives hazard ratios.",
            **control("link", spec.link or links[0], partial(editing.set_link, visit)),
        )
    response_form.show(visit, design)
    if "sigma" in chosen.options and ("se" not in design.parts or spec.sigma):
        _sigma(visit, design)
    if (chosen.has_cut_points and design.levels) or spec.levels:
        st.multiselect(
            options=list(dict.fromkeys([*design.levels, *(spec.levels or ())])),
            placeholder="Choose each in turn, from the lowest",
            **control(
                "levels",
                spec.levels or (),
                lambda levels: editing.change(visit, levels=levels, family=chosen.name),
            ),
        )
    numbers(visit, chosen.options)
    store = partial(editing.set_intercept, visit)
    st.checkbox(**control("intercept", rewriting.has_intercept(spec), store))
    st.checkbox(
        help="One prior scale then suits them all, whatever their units.",
        **to_spec(visit, "standardize"),
    )


def _sigma(visit: Visit, design: Design) -> None:
    spec, chosen = visit.spec, editing.family(visit)[0]
    mode = SAMPLED if spec.sigma is None else FITTED if spec.sigma == EMPIRICAL_BAYES else FIXED
    logged = chosen.link == "log" and design.y.min() > 0
    spread = (np.log(design.y) if logged else design.y).std()
    values = {
        SAMPLED: None,
        FIXED: float(f"{spread / 2:.2g}") or 1.0,
        FITTED: EMPIRICAL_BAYES,
    }
    if mode != FITTED and (design.parts or not (chosen.conjugate and PRIORS[spec.prior].conjugate)):
        del values[FITTED]

    def store(sigma: object) -> None:
        editing.change(visit, sigma=sigma, family=chosen.name)

    st.radio(options=values, horizontal=True, **control("sigma", mode, lambda m: store(values[m])))
    if mode == FIXED:
        st.number_input("σ", step=0.1, format="%g", **bind("fixed-sigma", spec.sigma, store))


def prior(visit: Visit) -> None:
    """The prior, and its scale."""
    spec = visit.spec
    chosen = PRIORS[spec.prior]
    st.selectbox(
        options=PRIORS,
        format_func=lambda name: PRIORS[name].title,
        **control("prior", spec.prior, partial(editing.set_prior, visit)),
    )
    st.caption(chosen.summary)
    numbers(visit, chosen.options)
    if "preset" not in chosen.options:
        return

    def store(on: bool) -> None:
        editing.change(
            visit, preset=PAPER if on else None, prior_scale=None if on else spec.prior_scale
        )

    binding = control("preset", bool(spec.preset), store)
    overruled = spec.preset and spec.prior_scale
    binding["label"] += (
        ", but with your scale: the intercept shares it" if overruled else ": variance 100/p"
    )
    st.checkbox(
        help="On all p coefficients, the intercept too. It suits a response of unit size.",
        **binding,
    )
    if "scale_by_sigma" in editing.family(visit)[0].options and (
        spec.scale_by_sigma or "se" not in visit.design.parts
    ):
        st.checkbox(**to_spec(visit, "scale_by_sigma"))
