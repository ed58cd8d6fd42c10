"""The Model page's way to give censoring and standard errors without writing a formula."""

import streamlit as st

from mixloo_core.formula.design import Design
from mixloo_core.formula.expressions import EACH_ROW
from mixloo_core.formula.tree import Node
from mixloo_core.model import rewriting
from pages.state import editing, responses
from pages.state.visit import Visit
from pages.widgets.binding import bind


def show(visit: Visit, design: Design) -> None:
    """Only a number that is no count of successes can have either."""
    if design.levels or design.trials is not None or design.timing:
        return
    opened = bool(design.parts or st.session_state.get("parts-open"))
    st.session_state["parts-open"] = opened  # it stays open when the last choice is undone
    with st.expander("Censoring and standard errors", opened):
        hint = "None: every value was seen"
        _box(visit, "Censoring", ("cens", "Surv"), responses.censorings(design), hint)
        hint = "None: the noise is estimated"
        _box(visit, "Known standard errors", ("se",), responses.errors(design), hint)
        if "se" in design.parts and len(rewriting.grouping(visit.spec).keys() - {EACH_ROW}) == 0:
            st.checkbox(
                "The studies' true values differ",
                help="Each row gets an effect of its own: the random-effects meta-analysis.",
                **bind(
                    "study-effects",
                    EACH_ROW in rewriting.grouping(visit.spec),
                    lambda on: editing.set_groups(visit, [EACH_ROW] if on else []),
                ),
            )


def _box(
    visit: Visit, label: str, functions: tuple[str, ...], offered: dict[str, Node], hint: str
) -> None:
    present = responses.chosen(visit, functions)
    if present and present not in offered.values():
        offered = {"As in the formula": present} | offered
    st.selectbox(
        label,
        list(offered),
        index=None,
        placeholder=hint,
        **bind(
            functions[0],
            next((words for words, node in offered.items() if node == present), None),
            lambda words: responses.choose(visit, functions, offered.get(words)),
        ),
    )
