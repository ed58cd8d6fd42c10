"""The Data page's file: its box, its lines as they stand, and every guess of the reader."""

from collections.abc import Callable
from typing import Any

import pandas as pd
import streamlit as st

from mixloo_core.io.files.text import DELIMITERS
from mixloo_core.io.layout import Layout
from mixloo_core.io.values.numbers import DECIMALS
from pages.state import editing
from pages.state.uploads import Upload
from pages.state.visit import Visit
from pages.widgets import display, messages
from pages.widgets.binding import control, file_box

Read = Callable[[Upload], None]
_TITLE = "How the file is read"
_OPTIONS = ("sheet", "delimiter", "decimal", "encoding", "header_line", "skip_lines", "missing")


def uploader(visit: Visit, then: Callable[[], object] | None = None) -> None:
    """Take a file, and read it. `then` is called after that."""

    def read(name: str, content: bytes) -> None:
        visit.read(Upload(name, content))
        if then:
            then()

    label = "A table: CSV, text, Excel, ODS or Parquet, or a data file of R, Stata, SPSS or SAS"
    file_box(label, "file", read)


def incoming(visit: Visit) -> None:
    """Say what has become of a file that is not the table."""
    if not (upload := visit.incoming):
        return
    if upload.error:
        messages.error(f"{upload.name} cannot be read. {upload.error}", linked=False)
    elif upload.table:
        st.info(display.text(f"{upload.name} was read after you had opened something else."))
    with st.container(horizontal=True):
        if upload.table:
            st.button(
                display.text(f"Use {upload.name}"), type="primary", on_click=visit.use_incoming
            )
        if visit.table and (upload.error or upload.table):
            stay = f"Stay with {visit.table.name} as it is below"
            st.button(display.text(stay), on_click=visit.dismiss_incoming)


def options(visit: Visit) -> None:
    """Of the file that cannot be read, if there is one; otherwise of the table."""
    failed = visit.incoming if visit.incoming and visit.incoming.error else None
    if not ((upload := failed or visit.upload) or visit.table):
        return
    layout = upload.layout if upload else None
    opened = visit.spec.missing or (upload and _needs_a_look(upload))
    with st.expander(_TITLE, expanded=bool(opened or messages.wanted() in _OPTIONS)):
        if upload and layout:
            _controls(visit.read, upload, layout)
        elif not upload:
            st.caption(
                "This table came with an example or a saved run. To read it in another way, "
                "upload its file."
            )
        if not failed:
            _missing_words(visit)
        if layout and layout.lines:
            _grid(layout)


def of_another_file(upload: Upload, read: Read) -> None:
    """The same controls, for a file that is not to be the table."""
    if not (layout := upload.layout):
        return
    with st.expander(_TITLE, expanded=_needs_a_look(upload)):
        _controls(read, upload, layout)
        if usual := layout.missing_words:

            def store(words: list[str]) -> None:
                read(upload.with_options(not_missing=[w for w in usual if w not in words]))

            words = [word for word in usual if word not in upload.options.get("not_missing", ())]
            st.multiselect(options=usual, select_all=False, **control("missing", words, store))
        if layout.lines:
            _grid(layout)


def _needs_a_look(upload: Upload) -> bool:
    layout = upload.layout
    odd = layout and (len(layout.sheets) > 1 or layout.skipped or (layout.header_line or 1) > 1)
    return bool(upload.error or upload.options or odd)


def _controls(read: Read, upload: Upload, layout: Layout) -> None:
    def option(name: str, shown: object = None) -> dict[str, Any]:
        def store(value: object) -> None:
            # Line numbers belong to one sheet.
            lines = ("header_line", "skip_lines", "keep_lines") if name == "sheet" else ()
            read(upload.with_options(**dict.fromkeys(lines), **{name: value}))

        return control(name, upload.options.get(name, shown), store) | {"placeholder": "Detect"}

    with st.container(horizontal=True):
        if layout.sheets:
            st.selectbox(options=layout.sheets, index=None, **option("sheet", layout.sheet))
        if "delimiter" in layout.options:
            st.selectbox(options=DELIMITERS, index=None, **option("delimiter"))
        if "decimal" in layout.options:
            st.selectbox(options=DECIMALS, index=None, **option("decimal"))
        if "encoding" in layout.options:
            st.text_input(value=None, **option("encoding"))
        if "header_line" in layout.options:
            st.number_input(min_value=1, value=None, **option("header_line", layout.header_line))
    if "skip_lines" in layout.options:
        _skipped_lines(read, upload, layout)


def _skipped_lines(read: Read, upload: Upload, layout: Layout) -> None:
    def store(lines: list[int | str]) -> None:
        read(upload.with_skipped(lines))

    def named(line: int | str) -> str:
        cells = layout.lines.get(line, []) if isinstance(line, int) else []
        return f"{line}: {' '.join(filter(None, cells))[:24]}" if any(cells) else str(line)

    below = (
        line
        for line, cells in layout.lines.items()
        if line > (layout.header_line or 0) and any(cells)
    )
    st.multiselect(
        options=sorted({*below, *upload.skipped}),
        format_func=named,
        accept_new_options=True,
        select_all=False,
        placeholder="None. Choose a line, or type its number",
        **control("skip_lines", upload.skipped, store),
    )


def _missing_words(visit: Visit) -> None:
    layout, words = visit.upload.layout if visit.upload else None, editing.missing_words(visit)
    st.multiselect(
        options=list(dict.fromkeys([*words, *(layout.missing_words if layout else ())])),
        accept_new_options=True,
        select_all=False,
        placeholder="Empty cells alone. Type a word or a code, such as -999",
        help="An empty cell is always missing. Remove a word to have it read as it stands.",
        **control("missing", words, lambda chosen: editing.set_missing_words(visit, chosen)),
    )


def _grid(layout: Layout) -> None:
    def part(line: int) -> str:
        if line in layout.skipped:
            return f"skipped: {layout.skipped[line]}"
        if not layout.header_line or not any(layout.lines[line]):
            return ""
        return (
            "header"
            if line == layout.header_line
            else "data"
            if line > layout.header_line
            else "skipped: above"
        )

    lines = sorted(layout.lines)
    cells = pd.DataFrame([layout.lines[line] for line in lines]).fillna("")
    frame = cells.rename(columns=lambda place: f"cell {place + 1}")
    frame.insert(0, "read as", list(map(part, lines)))
    frame.insert(0, "line", lines)
    shades = {"header": "rgba(31,131,200,.2)", "skipped": "rgba(138,143,152,.25)"}

    def shade(row: pd.Series) -> list[str]:
        colour = shades.get(row["read as"].partition(":")[0])
        return [f"background-color: {colour}" if colour else ""] * len(row)

    st.dataframe(
        frame.style.apply(shade, axis=1), hide_index=True, height=min(280, 35 * len(lines) + 38)
    )
    some = "The file's first and last lines" if len(lines) < layout.length else "The file's lines"
    st.caption(f"{some}, as they stand.")
