"""The Model page's way to add group effects without writing a formula."""

from functools import partial

import streamlit as st

from mixloo_core.formula.design import Design
from mixloo_core.formula.expressions import sources
from mixloo_core.io.columns import repeats_labels
from mixloo_core.model import rewriting
from pages.forms import model_form
from pages.state import editing
from pages.state.visit import Visit
from pages.widgets import display, prerequisites
from pages.widgets.binding import bind


def show(visit: Visit, design: Design) -> None:
    """Offer each column with repeated labels."""
    table, chosen = design.table, rewriting.grouping(visit.spec)
    assert table
    given = (design.response, *design.extras.values())
    taken = {source for text in given for source in sources(text, table)}
    offered = [
        name
        for name, column in table.columns.items()
        if name not in taken and repeats_labels(table.cells[name], column)
    ]
    if offered := list(dict.fromkeys([*chosen, *offered])):
        st.multiselect(
            "Rows belong to groups",
            offered,
            placeholder="Such as a subject, a site or a class",
            help="Each group then gets an intercept of its own, shrunk towards the average.",
            select_all=False,
            **bind("groups", list(chosen), partial(editing.set_groups, visit)),
        )
    for column, slopes in chosen.items():
        st.multiselect(
            display.text(f"Slopes that differ by {column}"),
            list(dict.fromkeys([*slopes, *design.variables])),
            placeholder="None",
            **bind(f"slopes-{column}", slopes, partial(editing.set_slopes, visit, column)),
        )
    if design.groups or visit.spec.group_scale:
        model_form.numbers(visit, ("group_scale",))
        st.caption(
            "That is the prior mean of their sd. The results will say how well a **new row of a "
            "known group** is predicted."
        )
        prerequisites.link("groups", "Or ask how well a new group is predicted")
