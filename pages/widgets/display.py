"""Text, tables and figures, shown in the same way on every page."""

import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import pandas as pd
import plotly.graph_objects as go
import streamlit as st

from mixloo_core import MixLOOError, Result
from mixloo_core.analysis.methods import METHODS
from mixloo_core.analysis.tables import to_csv
from mixloo_core.teaching.lessons.glossary import GLOSSARY
from pages.widgets import serving
from pages.widgets.visit import Visit

MOST_COLUMNS = 60
SHADING = " On this long table, points are the notable rows, and shading shows all rows."
_READY_CELLS = 20_000
_FORMATS = {
    **{method.title: "%.3f" for method in METHODS.values()},
    **{f"{method.title} MCSE": "%.3f" for method in METHODS.values()},
    **dict.fromkeys(["SE", "p_loo", "Pareto k", "leverage", "LOO residual", "seconds"], "%.2f"),
    **dict.fromkeys(["elpd", "MCSE", "R-hat", "largest R-hat", "largest error"], "%.3f"),
    **dict.fromkeys(["bulk ESS", "tail ESS", "smallest ESS"], "%.0f"),
    **dict.fromkeys(["mean squared error", "tail probability"], "%.1e"),
    **dict.fromkeys(["KL divergence", "largest shift", "shift in sds", "LOO-PIT"], "%.2f"),
    **dict.fromkeys(["elpd_diff", "se_diff", "mcse_diff", "mcse", "se", "p_worse"], "%.2f"),
    **dict.fromkeys(["stacking", "pseudo_bma", "sds from the other rows"], "%.2f"),
    "mixture share": "percent",
    "share that count": "percent",
}
_SMALL_ON_LONG_TABLES = ("leverage", "p_loo", "KL divergence", "mixture share")
_TOOLBAR = {"displaylogo": False, "modeBarButtonsToRemove": ["select2d", "lasso2d"]}


def text(value: str) -> str:
    """Text that may hold the user's words, safe from Markdown."""
    escaped = re.sub(r"([\\`*_{}\[\]<>()#+\-!|~$:&])", r"\\\1", value)
    return escaped.replace("\\-\\-", "\\-\u2060\\-")  # Streamlit would make two hyphens a dash


def error(problem: object) -> None:
    """A message's later paragraphs are code, or a compiler's output, and keep their layout."""
    message, _, details = str(problem).partition("\n\n")
    st.error(text(message), icon=":material/error:")
    if details:
        st.code(details, language=None)


def guarded(action: Callable[[], object]) -> Callable[[], None]:
    """A callback whose refusal becomes a message."""

    def attempt() -> None:
        try:
            action()
        except MixLOOError as problem:
            st.toast(text(str(problem)), icon=":material/error:", duration="long")

    return attempt


def metrics(
    numbers: dict[str, str], terms: Sequence[str] = (), caveats: dict[str, str] | None = None
) -> None:
    """Headline numbers, each with the glossary's entry for its label or term, and any caveat."""
    with st.container(horizontal=True, gap="large"):
        for (label, value), term in zip(numbers.items(), terms or numbers, strict=True):
            caveat = (caveats or {}).get(label)
            st.metric(
                label,
                value,
                caveat,
                "orange",
                help=GLOSSARY.get(term),
                width="content",
                delta_arrow="off",
            )


def notes(lines: Sequence[str]) -> None:
    """What was detected, guessed or dropped."""
    if lines:
        st.caption("  \n".join(map(text, lines)))


def _number_format(column: pd.Series, digits: str | None) -> str | None:
    """Powers of ten, where two decimals would show nine rows in ten as next to zero."""
    if column.name in _SMALL_ON_LONG_TABLES:
        last_digit = 1e-4 if _FORMATS[str(column.name)] == "percent" else 0.01
        if column.abs().quantile(0.9) < 2 * last_digit:
            return "%.1e"
    return _FORMATS.get(str(column.name), digits)


def table(
    frame: pd.DataFrame,
    name: str,
    *,
    formatted: bool = True,
    digits: str | None = None,
    whole: pd.DataFrame | None = None,
    **options: Any,
) -> None:
    """A sortable table with its download. A very wide one shows its first columns.

    `digits` is the format of the columns that have none of their own. `whole` is what to
    download, where `frame` is only its notable rows.
    """
    shown = frame.iloc[:, :MOST_COLUMNS]
    config = {
        column: st.column_config.NumberColumn(
            format=_number_format(shown[column], digits), help=GLOSSARY.get(column)
        )
        for column in shown.columns
        if formatted and shown[column].dtype.kind == "f" and (digits or column in _FORMATS)
    }
    if formatted and "kind" in shown:
        config["kind"] = st.column_config.TextColumn(width=230)
    if formatted and "source" in shown:
        config["source"] = st.column_config.TextColumn(help=GLOSSARY["source"])
    st.dataframe(shown, hide_index=True, column_config=config, placeholder="–", **options)
    with st.container(horizontal=True, vertical_alignment="center"):
        saved = frame if whole is None else whole
        content = to_csv(saved) if saved.size <= _READY_CELLS else partial(to_csv, saved)
        download("Download CSV", content, f"{name}.csv")
        if len(saved) > len(frame):
            st.caption(
                f"Showing the {len(frame):,} notable rows of {len(saved):,}; the file has all."
            )
        if frame.shape[1] > MOST_COLUMNS:
            st.caption(f"Showing {MOST_COLUMNS} of {frame.shape[1]:,} columns; the file has all.")


def download(label: str, content: Any, file_name: str) -> None:
    """A quiet button. `content` may be a function, which runs only on a click.

    Streamlit discards a file made on a click as soon as any two script runs have ended. So while
    others may be running, the first click makes the file and a second one saves it.
    """
    slot = st.empty()
    if callable(content) and (serving.is_shared() or serving.queue().busy):
        if not slot.button(label, f"make-{file_name}", type="tertiary", icon=":material/download:"):
            return
        label, content = f"{label} is ready: save it", content()
    slot.download_button(
        label,
        content,
        file_name,
        key=f"download-{file_name}",
        on_click="ignore",
        type="tertiary",
        icon=":material/download:",
    )


def figure(chart: go.Figure, key: str, reading: str, **options: Any) -> None:
    """A figure, with one sentence on how to read it."""
    options.setdefault("config", _TOOLBAR)
    st.plotly_chart(chart, key=key, **options)
    if reading:
        st.caption(reading)


def row_figure(
    visit: Visit,
    run: Result,
    chart: go.Figure,
    key: str,
    reading: str,
    lasso: Callable[[list[int]], None] | None = None,
) -> None:
    """A figure in which clicking a point selects its row. With `lasso`, rows are circled."""

    def select() -> None:
        selection = st.session_state[key]["selection"]
        places = [point.get("customdata") for point in selection["points"]]
        rows = [int(run.model.design.rows[place]) for place in places if isinstance(place, int)]
        if lasso:
            lasso(rows)
        elif rows:
            visit.row = rows[-1]

    if reading and any(trace.name == "All rows" for trace in chart.data):
        reading += SHADING
    if lasso:
        chart.update_layout(dragmode="lasso")
        figure(chart, key, reading, on_select=select, selection_mode="lasso")
    else:
        figure(chart, key, reading, on_select=select, selection_mode="points")
