"""The search for a better model: its button, its controls and its result."""

from functools import partial
from typing import Any

import pandas as pd
import streamlit as st

from mixloo_core import MixLOOError, Search
from mixloo_core.comparison.search import tables
from mixloo_core.comparison.search.options import KINDS, LIMITS
from mixloo_core.errors import counted, listing
from mixloo_core.model.families import FAMILIES
from mixloo_core.plots import search as plots
from pages.state import controls, searching
from pages.state.searching import FUTURE, GROUP, ROW, Request
from pages.state.visit import Visit
from pages.widgets import display, messages
from pages.widgets.binding import bind, to_attribute

_TERMS = "Choose columns, or type terms such as s(x), a:b or (1 | g)."
_ANY = "Any that suits the response"


def button(visit: Visit) -> None:
    """Start the search, and go to its page."""
    if st.button(searching.NAME, icon=":material/manage_search:"):
        try:
            searching.start(visit)
        except MixLOOError as error:
            messages.error(error)
        else:
            st.switch_page("pages/search.py")


def form(visit: Visit, asked: Request) -> None:
    """Every choice that the search depends on, other than the response."""
    assert visit.table
    columns = [name for name in visit.table.cells if name != visit.design.response]

    def control(name: str) -> dict[str, Any]:
        return to_attribute(asked, name) | {"label": controls.label(name)}

    left, right = st.columns(2, gap="large")
    with left:
        for name in ("force_in", "force_out"):
            offered = dict.fromkeys([*columns, *getattr(asked, name)])
            st.multiselect(options=offered, accept_new_options=True, help=_TERMS, **control(name))
    with right:
        questions = (ROW, GROUP, FUTURE)
        st.radio("It must predict", questions, horizontal=True, **to_attribute(asked, "question"))
        if asked.question != ROW:
            name = "group" if asked.question == GROUP else "future"
            st.selectbox(options=columns, index=None, **control(name))
        if asked.question == FUTURE:
            st.number_input(min_value=1, value=None, placeholder="A quarter", **control("after"))
    family = FAMILIES[asked.family].title + " family" if asked.family else "any family"
    skipped = f", without {listing(asked.skip)}" if asked.skip else ""
    with st.expander("Family, kinds of term and limits", expanded=messages.wanted() in LIMITS):
        st.selectbox(
            "Family to search in",
            [_ANY, *FAMILIES],
            format_func=lambda name: FAMILIES[name].title if name in FAMILIES else name,
            **bind(
                "search-family",
                asked.family or _ANY,
                lambda name: setattr(asked, "family", None if name == _ANY else name),
            ),
        )
        st.pills(options=KINDS, selection_mode="multi", **control("skip"))
        with st.container(horizontal=True):
            for name in ("folds", "size"):
                low, high = LIMITS[name]
                limits: dict[str, Any] = {"min_value": low, "max_value": high, "value": None}
                st.number_input(placeholder="Automatic", **limits, **control(name))
            st.number_input(min_value=1.0, step=30.0, format="%g", **control("time_limit"))
    limits_set = [
        f"{controls.label(n)}: {v}." for n in ("folds", "size") if (v := getattr(asked, n))
    ]
    st.caption(
        " ".join([f"It searches in {family}{skipped}, under the default priors.", *limits_set])
    )


def show(visit: Visit, asked: Request, found: Search) -> None:
    """The proposal, the path, and the columns."""
    st.header("The proposed model", anchor=False)
    st.code(found.formula, language=None, wrap_lines=True)
    display.metrics(
        {
            "Honest elpd": f"{found.elpd:,.1f} ± {found.se:,.1f}",
            "Gain from searching": f"{found.gain:z,.1f} ± {found.gain_se:,.1f}",
            "Family": FAMILIES[found.family].title,
        },
        ("elpd", "", ""),
    )
    st.info(display.text(found.conclusion), icon=":material/leaderboard:")
    messages.warnings(found.warnings)
    scope = f"It scored {found.tried:,} models, and was repeated inside {found.scheme}."
    messages.notes([f"{found.question} {scope}", *found.notes], citations=False)
    _opening(visit, asked, found)

    st.header("The path", anchor=False)
    display.figure(plots.path(found.path), "search-path", plots.PATH_READING)
    whole = pd.DataFrame(found.path)
    shown = pd.DataFrame(tables.path(found.path)).assign(change=whole["change"])
    display.table(shown.join(whole[["family", "formula"]]), "path", whole=whole)
    st.caption(f"\\* {tables.PATH_READING}")

    st.header("Which columns matter?", anchor=False)
    if (columns := tables.importance(found))["column"]:
        display.figure(plots.importance(found), "search-importance", plots.IMPORTANCE_READING)
        display.table(pd.DataFrame(columns), "importance", whole=pd.DataFrame(found.importance))
        st.caption(tables.IMPORTANCE_READING)
    if unused := tables.unused(found):
        st.write(
            display.text(f"No fold chose {counted(len(unused), 'column')}: {listing(unused)}.")
        )


def _opening(visit: Visit, asked: Request, found: Search) -> None:
    key = searching.key(visit)
    names = [
        f"{step.size}: {step.formula}, {step.family}{' (proposed)' if step.proposed else ''}"
        for step in found.path
    ]
    size = asked.opened.get(key, found.proposed.size)
    with st.container(horizontal=True, vertical_alignment="bottom"):
        binding = bind(f"path-{key}", size, partial(asked.opened.__setitem__, key))
        st.selectbox(
            "Model on the path", range(len(names)), format_func=names.__getitem__, **binding
        )
        wanted = st.button("Fit and check this model", type="primary", icon=":material/play_arrow:")
    if wanted:
        try:
            searching.open_model(visit, found, size)
        except MixLOOError as error:
            messages.error(error)
        else:
            st.switch_page("pages/overview.py")
