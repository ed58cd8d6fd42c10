"""Text, tables and figures, shown in the same way on every page."""

import re
from collections.abc import Sequence
from typing import Any

import pandas as pd
import plotly.graph_objects as go
import streamlit as st

from mixloo_core import Run
from mixloo_core.plots.style import MOST_POINTS
from mixloo_core.runs.methods import METHODS
from mixloo_core.runs.tables import to_csv
from pages.widgets.glossary import GLOSSARY
from pages.widgets.visit import Visit

MOST_COLUMNS = 60
_FORMATS = {
    **{method.title: "%.3f" for method in METHODS.values()},
    **{f"{method.title} MCSE": "%.3f" for method in METHODS.values()},
    **dict.fromkeys(["SE", "p_loo", "Pareto k", "leverage", "LOO residual", "seconds"], "%.2f"),
    **dict.fromkeys(["elpd", "MCSE", "R-hat", "largest R-hat", "largest error"], "%.3f"),
    **dict.fromkeys(["bulk ESS", "tail ESS", "smallest ESS"], "%.0f"),
    "mean squared error": "%.1e",
    "mixture share": "percent",
}
_TOOLBAR = {"displaylogo": False, "modeBarButtonsToRemove": ["select2d", "lasso2d"]}


def text(value: str) -> str:
    """Text that may hold the user's words, safe from Markdown."""
    escaped = re.sub(r"([\\`*_{}\[\]<>()#+\-!|~$:&])", r"\\\1", value)
    return escaped.replace("\\-\\-", "\\-\u2060\\-")  # Streamlit would make two hyphens a dash


def notes(lines: Sequence[str]) -> None:
    """What was detected, guessed or dropped."""
    if lines:
        st.caption("  \n".join(map(text, lines)))


def table(frame: pd.DataFrame, name: str, *, formatted: bool = True, **options: Any) -> None:
    """A sortable table with its download. A very wide one shows its first columns."""
    shown = frame.iloc[:, :MOST_COLUMNS]
    config = {
        column: st.column_config.NumberColumn(format=_FORMATS[column], help=GLOSSARY.get(column))
        for column in shown.columns
        if formatted and column in _FORMATS
    }
    if formatted and "source" in shown:
        config["source"] = st.column_config.TextColumn(help=GLOSSARY["source"])
    st.dataframe(shown, hide_index=True, column_config=config, placeholder="–", **options)
    with st.container(horizontal=True, vertical_alignment="center"):
        download("Download CSV", lambda: to_csv(frame), f"{name}.csv")
        if frame.shape[1] > MOST_COLUMNS:
            st.caption(f"Showing {MOST_COLUMNS} of {frame.shape[1]:,} columns; the file has all.")


def download(label: str, content: Any, file_name: str) -> None:
    """A quiet button. `content` may be a function, which runs only on a click."""
    st.download_button(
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
    st.plotly_chart(chart, key=key, config=_TOOLBAR, **options)
    st.caption(reading)


def row_figure(visit: Visit, run: Run, chart: go.Figure, key: str, reading: str) -> None:
    """A figure in which clicking a point selects its row."""

    def select() -> None:
        for point in st.session_state[key]["selection"]["points"]:
            if isinstance(point.get("customdata"), int):
                visit.row = int(run.model.design.rows[point["customdata"]])

    if run.model.n > MOST_POINTS:
        reading += " On this long table, it shows the extreme rows and a sample of the others."
    figure(chart, key, reading, on_select=select, selection_mode="points")
