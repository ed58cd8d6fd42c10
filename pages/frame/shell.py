"""What surrounds every page: the way in, and the sidebar."""

import runpy
from collections.abc import Iterator
from contextlib import contextmanager

import streamlit as st

from mixloo_core.locations import dashboard_folder
from pages.frame import navigation, serving
from pages.state import shelf
from pages.state.visit import Visit
from pages.widgets import display, jobs, messages

_ROUTE = "route"
_STYLE = (  # a toolbar lies over the legend, and a touch screen shows it all the time
    "<style>@media (max-width: 900px), (hover: none) {.js-plotly-plot .modebar-container, "
    "[data-testid=stFullScreenFrame]:has(.js-plotly-plot) [data-testid=stElementToolbar] "
    "{display: none !important}}</style>"
)


def enter() -> Visit:
    """Every page starts with this.

    Until st.navigation has run once, Streamlit serves a link to /leverage by running
    pages/leverage.py on its own. Such a page hands over to app.py, which runs it properly.
    """
    if _ROUTE not in st.session_state:
        runpy.run_path(str(dashboard_folder() / "app.py"), run_name="__main__")
        st.stop()
    return serving.visit()


def configure() -> None:
    """Before navigation, which would otherwise fetch a page's icon from another host."""
    st.set_page_config(page_icon=dashboard_folder() / "assets" / "icon.svg", layout="wide")


@contextmanager
def frame(route: str, title: str) -> Iterator[None]:
    """Draw the title and the sidebar around a page."""
    st.set_page_config(f"{title} · MixLOO")
    st.logo(dashboard_folder() / "assets" / "logo.svg", size="large")
    st.title("MixLOO" if title == "Home" else title, anchor=False)
    visit = serving.visit()
    jobs.wait_briefly(visit.store.tasks.busy)
    visit.refresh()
    if route == "runs" and st.session_state.get(_ROUTE) != route:
        shelf.of(visit).reopen()
    st.session_state[_ROUTE] = route
    with st.sidebar:
        navigation.menu(route)
        _status(visit)
        st.html(_STYLE)
        display.script(
            f"document.cookie = '{serving.COOKIE}={serving.token()}; path=/; "
            "max-age=31536000; samesite=strict'"
        )
        messages.point_at_wanted_control()
    yield


def _status(visit: Visit) -> None:
    with st.container():  # what follows in the sidebar keeps its place
        if visit.table:
            size = f"{visit.table.length:,} rows, {len(visit.table.cells):,} columns"
            st.caption(f"**{display.text(visit.table.name)}**  \n{size}")
        if busy := visit.store.tasks.busy:
            jobs.watch(busy)
