"""The controls of the Data page: the file, how it is read, and each column's part."""

from typing import Any

import streamlit as st

from mixloo_core import Table
from mixloo_core.data.columns import Kind
from mixloo_core.data.numbers import DECIMALS
from mixloo_core.data.r_syntax import backticked
from mixloo_core.data.text import DELIMITERS
from mixloo_core.model.spec import FAMILY_OPTIONS
from mixloo_core.plots.columns import distribution
from pages.widgets import display
from pages.widgets.binding import bind, change, to_spec
from pages.widgets.visit import Visit

ALL, CHOSEN, FORMULA = "All other columns", "Only some columns", "A formula"
_PLOTTED = 6
_RESET_FAMILY: dict[str, Any] = {
    **dict.fromkeys(FAMILY_OPTIONS),
    "family": None,
    "scale_by_sigma": False,
}


def uploader(visit: Visit, key: str = "file") -> bool:
    """Take a file, and read it at once. Returns whether one is in the box."""

    def read() -> None:
        if file := st.session_state[key]:
            visit.read((file.name, file.getvalue()), {})

    label = "A table: CSV, text, Excel, ODS or Parquet, or a data file of R, Stata, SPSS or SAS"
    return st.file_uploader(label, key=key, on_change=read) is not None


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


def reading_options(visit: Visit) -> None:
    """Let the user overrule what was detected."""
    if not (upload := visit.upload):
        return

    def option(name: str) -> dict[str, Any]:
        def store(value: str | None) -> None:
            visit.read(upload, visit.reading | {name: value or None})

        return bind(name, visit.reading.get(name), store) | {"placeholder": "Detect"}

    several = visit.table and len(visit.table.sheets) > 1
    with st.expander("How the file is read", expanded=bool(visit.reading_error or several)):
        delimiter, decimal, encoding, sheet = st.columns(4)
        delimiter.selectbox("Delimiter", DELIMITERS, None, **option("delimiter"))
        decimal.selectbox("Decimal mark", DECIMALS, None, **option("decimal"))
        encoding.text_input("Encoding", None, **option("encoding"))
        sheets = visit.table.sheets if visit.table and visit.table.name == upload[0] else ()
        sheet.selectbox("Sheet", sheets, None, accept_new_options=True, **option("sheet"))
        codes = bind("missing", ",".join(visit.spec.missing), lambda t: change(visit, missing=t))
        st.text_input("Codes that mean a missing value", placeholder="Such as -999,99", **codes)


def roles(visit: Visit, table: Table) -> None:
    """Choose the response, the predictors and the id column."""
    spec, names = visit.spec, list(table.columns)
    mode = FORMULA if spec.formula is not None else ALL if spec.predictors is None else CHOSEN
    left, right = st.columns(2)
    left.selectbox(
        "Response",
        names,
        None,
        placeholder="Given by the formula" if mode == FORMULA else "The column to predict",
        disabled=mode == FORMULA,
        **bind("response", spec.response, lambda name: _set_response(visit, name)),
    )
    right.selectbox(
        "Id column", names, None, placeholder="Optional: names the rows", **to_spec(visit, "id")
    )
    st.radio(
        "Predictors",
        (ALL, CHOSEN, FORMULA),
        horizontal=True,
        **bind("mode", mode, lambda m: _set_mode(visit, table, m)),
    )
    others = [name for name in names if name != spec.response]
    if mode == ALL:
        st.multiselect(
            "Except", others, placeholder="Columns to leave out", **to_spec(visit, "exclude")
        )
    elif mode == CHOSEN:
        st.multiselect("Predictor columns", others, **to_spec(visit, "predictors"))
    else:
        st.text_input("Formula", placeholder="y ~ a * b + log(c)", **to_spec(visit, "formula"))
        st.caption(
            "`a:b` is an interaction, `a * b` is `a + b + a:b`, `.` is all other columns, `C(g)` "
            "makes numbers into categories. Transforms: `log(x)`, `sqrt(x)`, `I(x^2)`. "
            "`s(x)` is a smooth curve, and `(1 | g)` an intercept for each group. "
            "Put names with spaces in backticks."
        )
    if spec.drop_rows:
        st.multiselect("Rows to fit without", spec.drop_rows, **to_spec(visit, "drop_rows"))
    with st.expander("Offset and trials", expanded=bool(spec.offset or spec.trials)):
        _offset_and_trials(visit, table)


def _set_response(visit: Visit, name: str | None) -> None:
    """Another response may need another family, and cannot stay a predictor."""
    spec = visit.spec
    predictors = spec.predictors and [other for other in spec.predictors if other != name]
    exclude = [other for other in spec.exclude if other != name]
    change(visit, response=name, predictors=predictors, exclude=exclude, **_RESET_FAMILY)


def _set_mode(visit: Visit, table: Table, mode: str) -> None:
    spec = visit.spec
    response = spec.response or (spec.formula or "").partition("~")[0].strip(" `")
    if mode == FORMULA:
        terms = " + ".join(map(backticked, spec.predictors or ())) or " - ".join(
            [".", *map(backticked, spec.exclude)]
        )
        formula = f"{backticked(response)} ~ {terms}" if response else ""
        change(visit, formula=formula, response=None, predictors=None, exclude=())
    else:
        kept = response if response in table.columns else None
        change(
            visit,
            formula=None,
            response=kept,
            predictors=() if mode == CHOSEN else None,
            exclude=(),
        )


def _offset_and_trials(visit: Visit, table: Table) -> None:
    numeric = [name for name, c in table.columns.items() if c.kind in (Kind.NUMBER, Kind.CONSTANT)]
    offset = visit.spec.offset or ""
    logged = offset.startswith("log(") and offset not in table.columns
    column = (offset[4:-1].strip("`") if logged else offset) or None

    def set_offset(name: str | None, log: bool) -> None:
        change(visit, offset=f"log(`{name}`)" if name and log else name)

    left, right = st.columns(2)
    left.selectbox(
        "Offset",
        numeric,
        None,
        placeholder="Added to the linear predictor",
        **bind("offset", column, lambda name: set_offset(name, logged)),
    )
    left.checkbox(
        "Take its log (it is an exposure)",
        disabled=column is None,
        **bind("log-offset", logged, lambda log: set_offset(column, log)),
    )
    right.selectbox(
        "Trials",
        numeric,
        None,
        placeholder="For a binomial response",
        **bind(
            "trials",
            visit.spec.trials,
            lambda name: change(visit, **_RESET_FAMILY | {"trials": name}),
        ),
    )
