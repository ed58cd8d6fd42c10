"""The Model page's way to add curves, a second formula and AR(1) errors without a formula."""

from functools import partial

import streamlit as st

from mixloo_core.formula.design import Design
from mixloo_core.formula.expressions import EACH_ROW, sources
from mixloo_core.formula.terms import MOST_CURVES
from mixloo_core.formula.time import time_columns
from mixloo_core.io.columns import Kind
from mixloo_core.model import rewriting
from pages.state import editing
from pages.state.visit import Visit
from pages.widgets import prerequisites
from pages.widgets.binding import bind

_MOST_OFFERED = 200


def show(visit: Visit, design: Design) -> None:
    """Offer what the table and the family allow."""
    table, spec = design.table, visit.spec
    assert table
    taken = {c for text in (design.response, *design.extras.values()) for c in sources(text, table)}
    free = {name: column for name, column in table.columns.items() if name not in taken}
    numeric = [name for name, c in free.items() if c.kind is Kind.NUMBER and c.distinct > 3]
    labels = [name for name, c in free.items() if 2 <= c.distinct <= MOST_CURVES]
    curves, by = rewriting.curves(spec)
    opened = bool(curves or design.second or st.session_state.get("terms-open"))
    st.session_state["terms-open"] = opened  # it stays open when the last choice is undone
    with st.expander("Curves and unequal spread", opened):
        st.multiselect(
            "Curved effects",
            list(dict.fromkeys([*curves, *numeric[:_MOST_OFFERED]])),
            placeholder="None: each is a straight line",
            select_all=False,
            **bind("curves", curves, lambda some: editing.set_curves(visit, some, by)),
        )
        if curves and (labels or by):
            st.selectbox(
                "A curve for each level of",
                list(dict.fromkeys([*filter(None, [by]), *labels])),
                index=None,
                placeholder="None: one curve for all rows",
                **bind("curves-by", by, lambda name: editing.set_curves(visit, curves, name)),
            )
        usable = [name for name, c in free.items() if c.kind in (Kind.NUMBER, Kind.CATEGORY)]
        _second(visit, design, usable[:_MOST_OFFERED], numeric)
    _time(visit, design)


def time_title(time: str) -> str:
    """As a box shows it."""
    return "The order of the rows" if time == EACH_ROW else time


def _time(visit: Visit, design: Design) -> None:
    assert design.table
    timing = design.timing
    time, series = (timing.time, ":".join(timing.factors) or None) if timing else (None, None)
    opened = st.session_state["time-open"] = bool(timing or st.session_state.get("time-open"))
    with st.expander("Rows in time", opened):
        if timing or not (design.levels or design.parts or design.second):
            offered = time_columns(design.table, design.response)
            st.selectbox(
                "Errors carry over along",
                list(dict.fromkeys(filter(None, [time, *offered]))),
                None,
                time_title,
                placeholder="Nothing: the errors are independent",
                help="AR(1) errors, for the Gaussian family: each is a share ρ of the last, and "
                "new noise.",
                **bind("timing", time, lambda name: editing.set_timing(visit, name, series)),
            )
        if timing:
            st.selectbox(
                "A series for each",
                list(dict.fromkeys(filter(None, [series, *editing.series_columns(visit)]))),
                None,
                placeholder="None: all rows are one series",
                **bind("series", series, lambda name: editing.set_timing(visit, time, name)),
            )
        prerequisites.link("future", "Ask how well the next row is forecast")


def _second(visit: Visit, design: Design, columns: list[str], numeric: list[str]) -> None:
    present, terms = rewriting.second_terms(visit.spec)
    offered = [*columns, *(f"s({name})" for name in columns if name in numeric)]
    for name in [present] if present else editing.parameters(visit):
        st.multiselect(
            f"What {name} depends on",
            list(dict.fromkeys([*terms, *offered])),
            placeholder="Nothing: it is the same in all rows",
            help="A second formula, on the log scale; or the logit for a chance. s(x) is a curve.",
            select_all=False,
            **bind(
                f"second-{name}",
                terms,
                partial(editing.set_second, visit, name),
            ),
        )
