"""The Model page's way to add group effects without writing a formula."""

from functools import partial

import streamlit as st

from mixloo_core.data.columns import repeats_labels
from mixloo_core.data.design import Design
from mixloo_core.data.expressions import evaluate
from mixloo_core.model import rewriting
from pages.widgets import prerequisites
from pages.widgets.binding import bind, to_spec
from pages.widgets.visit import Visit


def show(visit: Visit, design: Design) -> None:
    """Offer each column with repeated labels, and show the formula that results."""
    table, chosen = design.table, rewriting.grouping(visit.spec)
    assert table
    taken = {*evaluate(design.response, table).sources, visit.spec.trials}
    offered = [
        name
        for name, column in table.columns.items()
        if name not in taken and repeats_labels(table.cells[name], column)
    ]
    if not (offered := list(dict.fromkeys([*chosen, *offered]))):
        return

    def store(column: str, slopes: list[str] | None) -> None:
        visit.change_spec(rewriting.with_groups(visit.spec, design, column, slopes))

    def store_columns(columns: list[str]) -> None:
        for column in sorted(set(columns) ^ set(chosen)):
            store(column, [] if column in columns else None)

    st.multiselect(
        "Rows belong to groups",
        offered,
        placeholder="Such as a subject, a site or a class",
        help="Each group then gets an intercept of its own, which is shrunk towards the average.",
        **bind("groups", list(chosen), store_columns),
    )
    for column, slopes in chosen.items():
        st.multiselect(
            f"Slopes that differ by {column}",
            list(dict.fromkeys([*slopes, *rewriting.factors(design)])),
            placeholder="None",
            **bind(f"slopes-{column}", slopes, partial(store, column)),
        )
    if design.groups:
        st.code(visit.spec.formula, language=None, wrap_lines=True)
        label = "Typical size of the group effects (the prior mean of their sd)"
        st.number_input(
            label,
            value=None,
            step=0.1,
            format="%g",
            placeholder="Automatic",
            **to_spec(visit, "group_scale"),
        )
        st.caption("The results will say how well a **new row of a known group** is predicted.")
        prerequisites.link("groups", "Or ask how well a new group is predicted")
