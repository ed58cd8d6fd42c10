"""The controls of the Model page. Each family and prior shows only the options that it reads."""

from typing import Any

import streamlit as st

from mixloo_core import ModelSpec
from mixloo_core.data.design import Design
from mixloo_core.model.families import FAMILIES, guess_family
from mixloo_core.model.priors import PRIORS
from mixloo_core.model.spec import EMPIRICAL_BAYES, FAMILY_OPTIONS, PAPER, PRIOR_OPTIONS
from pages.widgets.binding import bind, change, to_spec
from pages.widgets.visit import Visit

SAMPLED, FIXED, FITTED = "Sampled", "Fixed", "Empirical Bayes"
_NUMBERS = {
    "nu": ("Degrees of freedom ν", "Sampled"),
    "prior_scale": ("Prior scale", "Automatic"),
    "prior_df": ("Prior degrees of freedom", "3"),
    "slab_scale": ("Slab scale", "Automatic"),
    "slab_df": ("Slab degrees of freedom", "4"),
}


def _defaults(fields: tuple[str, ...], kept: tuple[str, ...]) -> dict[str, Any]:
    return {name: getattr(ModelSpec(), name) for name in fields if name not in kept}


def _numbers(visit: Visit, options: tuple[str, ...]) -> None:
    for field in (name for name in options if name in _NUMBERS):
        label, default = _NUMBERS[field]
        st.number_input(
            label, value=None, step=0.1, format="%g", placeholder=default, **to_spec(visit, field)
        )


def family(visit: Visit, design: Design) -> None:
    """The family, and its noise parameters."""
    spec = visit.spec
    guess, reason = guess_family(spec, design)
    chosen = FAMILIES[spec.family] if spec.family else guess

    def store(name: str) -> None:
        stale = _defaults(FAMILY_OPTIONS, FAMILIES[name].options)
        change(
            visit, family=name, **stale | ({"sigma": None} if spec.sigma == EMPIRICAL_BAYES else {})
        )

    st.selectbox(
        "Family",
        FAMILIES,
        format_func=lambda name: FAMILIES[name].title,
        **bind("family", chosen.name, store),
    )
    st.caption(chosen.summary + ("" if spec.family else f" Guessed, because {reason}."))
    if "sigma" in chosen.options:
        mode = SAMPLED if spec.sigma is None else FITTED if spec.sigma == EMPIRICAL_BAYES else FIXED
        values = {
            SAMPLED: None,
            FIXED: float(f"{design.y.std() / 2:.2g}") or 1.0,
            FITTED: EMPIRICAL_BAYES,
        }
        if mode != FITTED and not (chosen.conjugate and PRIORS[spec.prior].conjugate):
            del values[FITTED]
        binding = bind(
            "sigma-mode", mode, lambda m: change(visit, sigma=values[m], family=chosen.name)
        )
        st.radio("Noise scale σ", values, horizontal=True, **binding)
        if mode == FIXED:
            st.number_input("σ", step=0.1, format="%g", **to_spec(visit, "sigma"))
    if chosen.has_cut_points and design.levels:
        _order(visit, design)
    _numbers(visit, chosen.options)
    st.checkbox("Intercept", **to_spec(visit, "intercept"))
    st.checkbox(
        "Standardise the predictors",
        help="One prior scale then suits them all, whatever their units.",
        **to_spec(visit, "standardize"),
    )


def _order(visit: Visit, design: Design) -> None:
    st.multiselect(
        "The classes, from the lowest to the highest",
        list(dict.fromkeys([*design.levels, *(visit.spec.levels or ())])),
        placeholder="Choose each in turn",
        **bind(
            "levels",
            visit.spec.levels or (),
            lambda levels: change(visit, levels=levels, family="ordinal"),
        ),
    )


def prior(visit: Visit, design: Design) -> None:
    """The prior, and its scale."""
    spec = visit.spec
    chosen = PRIORS[spec.prior]

    def store(name: str) -> None:
        presets = "preset" in PRIORS[name].options
        stale = _defaults(PRIOR_OPTIONS, ("preset",) * presets)
        change(visit, prior=name, scale_by_sigma=spec.scale_by_sigma and presets, **stale)

    st.selectbox(
        "Prior",
        PRIORS,
        format_func=lambda name: PRIORS[name].title,
        **bind("prior", spec.prior, store),
    )
    st.caption(chosen.summary)
    _numbers(visit, chosen.options)
    if "preset" not in chosen.options:
        return
    st.checkbox(
        "The paper's setting: variance 100/p",
        help="On all p coefficients, the intercept too. It suits a response of unit size.",
        **bind(
            "preset",
            bool(spec.preset),
            lambda on: change(visit, preset=PAPER if on else None, prior_scale=None),
        ),
    )
    family_kind = FAMILIES[spec.family] if spec.family else guess_family(spec, design)[0]
    if "scale_by_sigma" in family_kind.options:
        st.checkbox("Measure the prior's scale in units of σ", **to_spec(visit, "scale_by_sigma"))
