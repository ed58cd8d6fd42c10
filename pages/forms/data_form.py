"""The Data page's columns: what each looks like, and which part it plays."""

from collections import Counter
from functools import partial

import streamlit as st

from mixloo_core import Table
from mixloo_core.io.columns import Kind
from mixloo_core.io.types import CHOICES, DAY_FIRST, MONTH_FIRST, as_pairs
from mixloo_core.plots.columns import distribution
from pages.state import controls, editing
from pages.state.editing import ALL, CHOSEN, FORMULA
from pages.state.visit import Visit
from pages.widgets import display, messages
from pages.widgets.binding import bind, control, to_spec

_PLOTTED, _TYPED = 6, 24
_TYPE_TITLES = {DAY_FIRST: "date, day first", MONTH_FIRST: "date, month first"}
FORMULA_HELP = (
    "`a:b` is an interaction, `a * b` is `a + b + a:b`, `.` is all other columns, `C(g)` makes "
    "numbers into categories. Transforms: `log(x)`, `sqrt(x)`, `I(x^2)`. `s(x)` is a smooth curve, "
    "and `(1 | g)` an intercept for each group. Put names with spaces in backticks."
)


def distributions(visit: Visit, table: Table) -> None:
    """A small figure of each column, the response first."""
    offered = [name for name, c in table.columns.items() if c.kind in (Kind.NUMBER, Kind.CATEGORY)]
    shown = sorted(offered, key=lambda name: name != visit.spec.response)[:_PLOTTED]
    st.header("The columns", anchor=False)
    if len(offered) > len(shown):
        shown = st.multiselect("Columns to plot", offered, shown, max_selections=4 * _PLOTTED)
    for start in range(0, len(shown), 3):
        for column, name in zip(st.columns(3, gap="medium"), shown[start:], strict=False):
            with column:
                display.figure(distribution(table, name), f"column-{offered.index(name)}", "")
    st.caption(
        "Look for values that cannot be right, and for long tails, which may need a logarithm."
    )


def types(visit: Visit, table: Table) -> None:
    """A box for each column's type. On a wide table, for those that are asked for."""
    changed = [name for name, _ in as_pairs(visit.spec.types) if name in table.cells]
    # It stays open when the last change is undone.
    opened = bool(changed or messages.wanted() == "types" or st.session_state.get("types-open"))
    st.session_state["types-open"] = opened
    counts = Counter(editing.type_of(visit, name) for name in table.cells)
    summary = ", ".join(f"{count:,} {kind}" for kind, count in counts.items())
    with st.container(key="types"), st.expander(f"{controls.label('types')}: {summary}", opened):
        shown = list(table.cells)
        if len(shown) > _TYPED:
            first = list(dict.fromkeys([*changed, *shown[:4]]))
            shown = st.multiselect(
                "Columns to show", shown, first, max_selections=max(_TYPED, len(first))
            )
        for start in range(0, len(shown), 4):
            for box, name in zip(st.columns(4), shown[start:], strict=False):
                binding = bind(
                    f"type-{name}",
                    editing.type_of(visit, name),
                    partial(editing.set_type, visit, name),
                )
                box.selectbox(
                    display.text(name),
                    CHOICES,
                    format_func=lambda k: _TYPE_TITLES.get(k, k),
                    **binding,
                )
        st.caption(
            "A number or a date gets one slope, and a category a coefficient for each level but "
            "its first. A category keeps its cells' text, so 017 and 17 stay apart."
        )


def _with(names: list[str], *chosen: str | None) -> list[str]:
    """A saved run may spell a column in its own way, or hold an expression."""
    return list(dict.fromkeys([*names, *filter(None, chosen)]))


def formula(visit: Visit) -> None:
    """The box that Data and Model share."""
    binding = control("formula", editing.formula_text(visit), partial(editing.set_formula, visit))
    st.text_input(placeholder="y ~ a * b + log(c)", help=FORMULA_HELP, **binding)


def roles(visit: Visit, table: Table) -> None:
    """Choose the response, the predictors and the id column."""
    spec, names, mode = visit.spec, list(table.columns), editing.mode(visit.spec)
    left, right = st.columns(2)
    left.selectbox(
        options=_with(names, spec.response),
        index=None,
        placeholder="Given by the formula" if mode == FORMULA else "The column to predict",
        disabled=mode == FORMULA,
        **control("response", spec.response, partial(editing.set_response, visit)),
    )
    right.selectbox(
        options=_with(names, spec.id),
        index=None,
        placeholder="Optional: names the rows",
        **to_spec(visit, "id"),
    )
    binding = control("predictors", mode, partial(editing.set_mode, visit))
    st.radio(options=(ALL, CHOSEN, FORMULA), horizontal=True, **binding)
    others = [name for name in names if name != spec.response]
    if mode == ALL:
        offered = _with(others, *spec.exclude)
        st.multiselect(
            options=offered, placeholder="Columns to leave out", **to_spec(visit, "exclude")
        )
    elif mode == CHOSEN:
        binding = bind(
            "chosen", spec.predictors, lambda some: editing.change(visit, predictors=some)
        )
        st.multiselect("Predictor columns", _with(others, *spec.predictors or ()), **binding)
    else:
        formula(visit)
        st.caption(FORMULA_HELP)
    if spec.drop_rows:
        st.multiselect(options=spec.drop_rows, **to_spec(visit, "drop_rows"))
    opened = bool(spec.offset or spec.trials or messages.wanted() in ("offset", "trials"))
    with st.expander("Offset and trials", expanded=opened):
        left, right = st.columns(2)
        with left:
            _offset(visit, table)
        with right:
            trials(visit, table)


def _numeric(table: Table) -> list[str]:
    return [name for name, c in table.columns.items() if c.kind in (Kind.NUMBER, Kind.CONSTANT)]


def _offset(visit: Visit, table: Table) -> None:
    column, logged = editing.offset(visit)
    st.selectbox(
        options=_with(_numeric(table), column),
        index=None,
        placeholder="Added to the linear predictor",
        **control("offset", column, lambda name: editing.set_offset(visit, name, logged)),
    )
    st.checkbox(
        "Take its log (it is an exposure)",
        disabled=column not in table.cells,
        **bind("log-offset", logged, partial(editing.set_offset, visit, column)),
    )


def trials(visit: Visit, table: Table) -> None:
    """The box that Data and Model share."""
    st.selectbox(
        options=_with(_numeric(table), visit.spec.trials),
        index=None,
        placeholder="For a binomial response",
        **control("trials", visit.spec.trials, partial(editing.set_trials, visit)),
    )
