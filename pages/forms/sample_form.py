"""The controls of the Sample page."""

from functools import cache, partial
from typing import Any

import streamlit as st

from mixloo_core import Model, Settings
from mixloo_core.analysis.methods import METHODS, default_methods
from mixloo_core.analysis.notable_rows import LONG_ROWS
from mixloo_core.engines import AUTO, ENGINES, choose_engine
from mixloo_core.engines.nuts import cmdstan
from mixloo_core.sampling.settings import LIMITS
from pages.state import controls
from pages.state.visit import Visit
from pages.widgets import messages
from pages.widgets.binding import bind, control, to_settings
from pages.widgets.results import title


def _in_full(visit: Visit, defaults: list[str]) -> None:
    """On a long table, the default methods are abridged unless they are named."""
    named = visit.settings.methods

    def store(on: bool) -> None:
        visit.change_settings(methods=defaults if on else None)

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
        visit.change_settings(methods=methods, refit_rows=rows["refit"], smc_rows=rows["smc"])

    def store_rows(method: str, rows: list[int]) -> None:
        store(chosen, by_rows | {method: rows})

    st.pills(
        options=offered,
        selection_mode="multi",
        format_func=title,
        help="\n\n".join(f"**{title(name)}**: {METHODS[name].summary}" for name in offered),
        **control("methods", list(dict.fromkeys(chosen)), store),
    )
    if model.n > LONG_ROWS:
        _in_full(visit, defaults)
    if "tempered" in chosen:
        st.slider(min_value=0.05, max_value=1.0, step=0.01, **to_settings(visit, "power"))
    for method in by_rows:
        if method in chosen:
            st.multiselect(
                options=model.design.rows.tolist(),
                placeholder=f"All {model.n:,} rows, one at a time",
                **control(f"{method}_rows", by_rows[method] or (), partial(store_rows, method)),
            )


@cache
def has_cmdstan() -> bool:
    """Whether one that serves is installed."""
    return cmdstan.missing() is None


def sampler(visit: Visit, model: Model) -> None:
    """The engine, and how much it samples. Only engines that can run the model are offered."""
    settings = visit.settings
    titles = {AUTO: f"Automatic: {choose_engine(model).title}"} | {
        name: engine.title
        for name, engine in ENGINES.items()
        if name == settings.engine or not engine.obstacle(model)
    }

    def whole(option: str) -> dict[str, Any]:
        return dict(zip(("min_value", "max_value"), LIMITS[option], strict=True)) | to_settings(
            visit, option
        )

    engine, chains, draws, seed = st.columns([3, 2, 2, 2])
    engine.selectbox(options=titles, format_func=titles.__getitem__, **to_settings(visit, "engine"))
    chains.number_input(**whole("chains"))
    draws.number_input(step=500, **whole("draws"))
    seed.number_input(**whole("seed"))
    tuned = (
        settings.warmup or settings.adapt_delta or messages.wanted() in ("warmup", "adapt_delta")
    )
    with st.expander("Tuning", expanded=bool(tuned)):
        warmup, acceptance = st.columns(2)
        automatic: dict[str, Any] = {"value": None, "placeholder": "Automatic"}
        warmup.number_input(step=100, **automatic | whole("warmup"))
        acceptance.number_input(
            step=0.01,
            format="%g",
            help="For Stan. Higher means shorter steps: slower, with fewer divergences.",
            **automatic | to_settings(visit, "adapt_delta"),
        )


def reset(visit: Visit) -> None:
    """The way back to the defaults. Refining has no box before its run, so it is named here."""
    if visit.settings == Settings():
        return
    with st.container(horizontal=True, vertical_alignment="center"):
        defaults = partial(visit.change_settings, **vars(Settings()))
        st.button(
            "Back to the defaults", type="tertiary", icon=":material/undo:", on_click=defaults
        )
        refining = Settings(
            precision=visit.settings.precision, time_limit=visit.settings.time_limit
        )
        if named := controls.choices(refining):
            st.caption(f"Best is refined. {'; '.join(named.values())}.")
