"""The pages, gathered under the path from data to results. Only the present step is unfolded."""

from typing import NamedTuple

import streamlit as st
from streamlit.navigation.page import StreamlitPage


class Step(NamedTuple):
    """An entry of the sidebar."""

    label: str
    icon: str
    routes: tuple[str, ...]
    """The page that it opens, and then those under it."""


STEPS = (
    Step("Home", "home", ("home",)),
    Step("Data", "counter_1", ("data", "draws", "stan")),
    Step(
        "Model",
        "counter_2",
        ("model", "search", "sample", "convergence", "sweep", "groups", "future"),
    ),
    Step(
        "Results",
        "counter_3",
        (
            *("overview", "effects", "fragility", "observations", "predictions", "influence"),
            *("leverage", "predict", "compare", "methods"),
        ),
    ),
    Step("Saved runs", "folder_open", ("runs",)),
    Step("Learn", "school", ("learn", "studies", "glossary")),
)
BEHIND = {"leverage": "influence"}
"""Pages that another page leads to. The sidebar lists one only while it is open."""
_TITLES = {
    "future": "Forecasts",
    "overview": "Results",
    "predict": "New rows",
    "runs": "Saved runs",
    "search": "Find a better model",
    "sweep": "Prior scale",
    "stan": "Stan model",
}
_STYLE = (
    "<style>.st-key-under {margin-left: 1.05rem; padding-left: .6rem; width: auto;"
    " border-left: 1px solid rgba(138, 143, 152, .4)}</style>"
)


def title(route: str) -> str:
    """A page's heading."""
    return _TITLES.get(route, route.title())


def pages() -> list[StreamlitPage]:
    """Every page, by the name that its script and its route share."""
    routes = (route for step in STEPS for route in step.routes)
    return [st.Page(f"pages/{r}.py", title=title(r), default=r == "home") for r in routes]


def menu(current: str) -> None:
    """The links of the sidebar."""
    with st.container(key="menu", gap="xxsmall"):
        for label, icon, (first, *others) in STEPS:
            st.page_link(
                f"pages/{first}.py", label=label, icon=f":material/{icon}:", width="stretch"
            )
            if others and current in (first, *others):
                with st.container(key="under", gap="xxsmall"):
                    for route in (r for r in others if r == current or r not in BEHIND):
                        st.page_link(f"pages/{route}.py", label=title(route), width="stretch")
    st.html(_STYLE)
