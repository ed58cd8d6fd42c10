"""The controls of the Sample page."""

from dataclasses import replace
from functools import partial
from typing import Any

import streamlit as st

from mixloo_core import Model
from mixloo_core.analysis.methods import METHODS, default_methods
from mixloo_core.analysis.notable_rows import LONG_ROWS
from mixloo_core.engines import AUTO, ENGINES, choose_engine
from mixloo_core.sampling.settings import LIMITS
from pages.widgets.binding import bind, to_settings
from pages.widgets.results import title
from pages.widgets.visit import Visit


def _in_full(visit: Visit, defaults: list[str]) -> None:
    """On a long table, the default methods are abridged unless they are named."""
    named = visit.settings.methods

    def store(on: bool) -> None:
        visit.settings = replace(visit.settings, methods=defaults if on else None)

    st.toggle(
        "Run every method on every row",
        disabled=named is not None and list(named) != defaults,
        help="That takes much longer. Otherwise the methods other than Best run on the notable "
        "rows alone. A choice of methods other than the default always runs in full.",
        **bind("in-full", named is not None, store),
    )


def methods(visit: Visit, model: Model) -> None:
    """Which estimators to compute."""
    settings, defaults = visit.settings, default_methods(model)
    by_rows = {"refit": settings.refit_rows, "smc": settings.smc_rows}
    chosen = [*(settings.methods or defaults), *(name for name in by_rows if by_rows[name])]
    offered = [name for name, m in METHODS.items() if name in chosen or not m.obstacle(model)]

    def store(names: list[str], rows: dict[str, Any] = by_rows) -> None:
        """A method that is given rows is implied by them."""
        rows = {name: (some or None) if name in names else None for name, some in rows.items()}
        ordered = [name for name in METHODS if name in names and not rows.get(name)] or names
        methods = None if ordered == defaults else ordered
        visit.settings = replace(
            settings, methods=methods, refit_rows=rows["refit"], smc_rows=rows["smc"]
        )

    def store_rows(method: str, rows: list[int]) -> None:
        store(chosen, by_rows | {method: rows})

    st.pills(
        "Methods",
        offered,
        selection_mode="multi",
        format_func=title,
        help="\n\n".join(f"**{title(name)}**: {METHODS[name].summary}" for name in offered),
        **bind("methods", list(dict.fromkeys(chosen)), store),
    )
    if model.n > LONG_ROWS:
        _in_full(visit, defaults)
    if "tempered" in chosen:
        st.slider("Tempering power", 0.05, 1.0, step=0.01, **to_settings(visit, "power"))
    for method, label in (("refit", "Rows to refit"), ("smc", "Rows for SMC")):
        if method in chosen:
            st.multiselect(
                label,
                model.design.rows.tolist(),
                placeholder=f"All {model.n:,} rows, one at a time",
                **bind(f"{method}-rows", by_rows[method] or (), partial(store_rows, method)),
            )


def sampler(visit: Visit, model: Model) -> None:
    """The engine, and how much it samples."""
    titles = {name: engine.title for name, engine in ENGINES.items()}
    titles = {AUTO: f"Automatic: {choose_engine(model).title}"} | titles
    engine, chains, draws, seed = st.columns([3, 2, 2, 2])
    engine.selectbox(
        "Engine", titles, format_func=titles.__getitem__, **to_settings(visit, "engine")
    )
    chains.number_input("Chains", *LIMITS["chains"], **to_settings(visit, "chains"))
    draws.number_input("Draws per chain", *LIMITS["draws"], step=500, **to_settings(visit, "draws"))
    seed.number_input("Seed", *LIMITS["seed"], **to_settings(visit, "seed"))
    with st.expander("Tuning"):
        warmup, acceptance = st.columns(2)
        automatic: dict[str, Any] = {"value": None, "placeholder": "Automatic"}
        warmup.number_input(
            "Warm-up iterations",
            *LIMITS["warmup"],
            step=100,
            **automatic | to_settings(visit, "warmup"),
        )
        acceptance.number_input(
            "Target acceptance rate",
            0.5,
            0.999,
            step=0.01,
            format="%g",
            help="For Stan. Higher means shorter steps: slower, with fewer divergences.",
            **automatic | to_settings(visit, "adapt_delta"),
        )
