"""What surrounds every page: the way in, and the sidebar."""

import runpy
from collections.abc import Iterator
from contextlib import contextmanager

import streamlit as st

from mixloo_core.locations import dashboard_folder
from pages.widgets import display, jobs, navigation, serving, visit
from pages.widgets.visit import Visit

_FRAMED = "framed"


def enter() -> Visit:
    """Every page starts with this.

    Until st.navigation has run once, Streamlit serves a link to /leverage by running
    pages/leverage.py on its own. Such a page hands over to app.py, which runs it properly.
    """
    if not st.session_state.get(_FRAMED):
        runpy.run_path(str(dashboard_folder() / "app.py"), run_name="__main__")
        st.stop()
    return visit.current()


def configure() -> None:
    """Before navigation, which would otherwise fetch a page's icon from another host."""
    st.set_page_config(page_icon=dashboard_folder() / "assets" / "icon.svg", layout="wide")


@contextmanager
def frame(route: str, title: str) -> Iterator[None]:
    """Draw the title and the sidebar around a page."""
    st.set_page_config(f"{title} · MixLOO")
    st.logo(dashboard_folder() / "assets" / "logo.svg", size="large")
    st.session_state[_FRAMED] = True
    with st.sidebar:
        navigation.menu(route)
        _status(visit.current())
        st.html(
            f"<script>document.cookie = '{visit.COOKIE}={visit.token()}; path=/; "
            "max-age=31536000; samesite=strict'</script>",
            unsafe_allow_javascript=True,
        )
    st.title("MixLOO" if title == "Home" else title, anchor=False)
    serving.queue()  # its worker warms up while the visitor reads
    yield


def _status(state: Visit) -> None:
    if state.table:
        rows, columns = state.table.length, len(state.table.cells)
        st.caption(f"**{display.text(state.table.name)}**  \n{rows:,} rows, {columns:,} columns")
    if busy := state.store.busy:
        jobs.watch(busy)
