"""Text, tables and figures, shown in the same way on every page."""

import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import pandas as pd
import plotly.graph_objects as go
import streamlit as st

from mixloo_core import Result
from mixloo_core.analysis.methods import METHODS
from mixloo_core.report.tables import to_csv
from mixloo_core.teaching.lessons.glossary import GLOSSARY
from pages.frame import serving
from pages.state.visit import Visit

MOST_COLUMNS = 60
SHADING = " On this long table, points are the notable rows, and shading shows all rows."
_READY_CELLS = 20_000
_DECIMALS = {
    **{method.title: 3 for method in METHODS.values()},
    **dict.fromkeys(["elpd", "R-hat", "largest R-hat"], 3),
    **dict.fromkeys(["SE", "se", "Pareto k", "LOO residual", "seconds", "LOO-PIT"], 2),
    **dict.fromkeys(["largest shift", "shift in sds", "sds from the other rows"], 2),
    **dict.fromkeys(["elpd_diff", "se_diff", "p_worse", "stacking", "pseudo_bma"], 2),
    **dict.fromkeys(["bulk ESS", "tail ESS", "smallest ESS"], 0),
}
_TOOLBAR = {"displaylogo": False, "modeBarButtonsToRemove": ["select2d", "lasso2d"]}


def text(value: str) -> str:
    """Text that may hold the user's words, safe from Markdown."""
    escaped = re.sub(r"([\\`*_{}\[\]<>()#+\-!|~$:&])", r"\\\1", value)
    return escaped.replace("\\-\\-", "\\-\u2060\\-")  # Streamlit would make two hyphens a dash


def script(code: str) -> None:
    """Run our own JavaScript in the page. It runs again only when its text changes."""
    st.html(f"<script>{code}</script>", unsafe_allow_javascript=True)


def scroll_to(selector: str, occasion: object) -> None:
    """Once for each occasion, as soon as the element is drawn."""
    script(
        f"/* {occasion} */ (function seek(tries) {{"
        f"const found = document.querySelector('{selector}');"
        "if (found) found.scrollIntoView({block: 'center'});"
        "else if (tries) setTimeout(seek, 100, tries - 1) })(30)"
    )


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


def _rounded(column: pd.Series, digits: int) -> tuple[pd.Series, str]:
    """The values to show, and their format. No zero keeps a sign, and few numbers need an e."""
    if (decimals := _DECIMALS.get(str(column.name))) is not None:
        return column.round(decimals) + 0.0, f"%,.{decimals}f"
    if column.name in ("mixture share", "share that count"):
        return _rounded((100 * column).rename(None), 2)[0], "%g%%"
    digits = 2 if "mcse" in str(column.name).lower() else digits
    return column.map(
        lambda v: round(v) + 0.0 if 10**digits <= abs(v) < 1e15 else float(f"{v:z.{digits}g}")
    ), "%,g"


def table(
    frame: pd.DataFrame,
    name: str,
    *,
    formatted: bool = True,
    digits: int = 3,
    whole: pd.DataFrame | None = None,
    meanings: dict[str, str] | None = None,
    **options: Any,
) -> None:
    """A sortable table with its download. A very wide one shows its first columns.

    `digits` are the significant ones of the columns that have no format of their own. `whole`
    is what to download, where `frame` is only its notable rows. `meanings` explain columns of text.
    """
    shown, config = frame.iloc[:, :MOST_COLUMNS].copy(), {}
    for column in shown.select_dtypes("float") if formatted else ():
        shown[column], look = _rounded(shown[column], digits)
        config[column] = st.column_config.NumberColumn(format=look, help=GLOSSARY.get(column))
    if formatted and "kind" in shown:
        config["kind"] = st.column_config.TextColumn(width=230)
    if formatted and "source" in shown:
        config["source"] = st.column_config.TextColumn(help=GLOSSARY["source"])
    config |= {k: st.column_config.TextColumn(help=v) for k, v in (meanings or {}).items()}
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


def download(label: str, content: Any, file_name: str, owner: str = "") -> None:
    """A quiet button. `content` may be a function, which runs only on a click.

    Streamlit discards a file made on a click as soon as any two script runs have ended. So while
    others may be running, the first click makes the file and a second one saves it. `owner` tells
    apart the files that may come to have one name.
    """
    slot = st.empty()
    if callable(content) and (serving.server().shared or serving.server().queue.busy):
        if not slot.button(
            label, f"make-{file_name}{owner}", type="tertiary", icon=":material/download:"
        ):
            return
        label, content = f"{label} is ready: save it", content()
    slot.download_button(
        label,
        content,
        file_name,
        key=f"download-{file_name}{owner}",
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
        positions = [place for place in places if isinstance(place, int)]
        if lasso:
            lasso(run.model.design.rows[positions].tolist())
        elif positions:
            visit.selection.select(run, positions[-1])

    if reading and any(trace.name == "All rows" for trace in chart.data):
        reading += SHADING
    if lasso:
        chart.update_layout(dragmode="lasso")
        figure(chart, key, reading, on_select=select, selection_mode="lasso")
    else:
        figure(chart, key, reading, on_select=select, selection_mode="points")
