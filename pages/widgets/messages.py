"""The library's errors and notes on a page, where a control stands in place of each flag."""

from collections.abc import Callable, Iterable, Sequence

import streamlit as st

from mixloo_core import MixLOOError, ModelSpec, Settings
from pages.frame import navigation
from pages.state import controls
from pages.state.controls import CONTROLS, Control
from pages.widgets import display

_WANTED = "control"


def text(message: object) -> str:
    """As Markdown."""
    return display.text(controls.worded(str(message)))


def wanted() -> str | None:
    """The key of the control that a link has led to."""
    control = CONTROLS.get(st.query_params.get(_WANTED, ""))
    return control.key if control else None


def point_at_wanted_control() -> None:
    """Outline it, and scroll to it once it is drawn."""
    if key := wanted():
        st.html(
            f"<style>.st-key-{key} {{outline: 2px solid #1F83C8; outline-offset: 5px; "
            "border-radius: 4px}</style>"
        )
        display.scroll_to(f".st-key-{key}", key)


def link(control: Control, label: str | None = None) -> None:
    """To a control, on whichever page it is."""
    st.page_link(
        f"pages/{control.route}.py",
        label=f":primary[{display.text(label or control.label)}]",
        icon=":material/edit:",
        query_params={_WANTED: control.key},
        help=f"Change it on {navigation.title(control.route)}",
    )


def _links(message: str) -> None:
    for control in controls.cited(message):
        link(control)


def error(problem: object, *, linked: bool = True) -> None:
    """A message's later paragraphs are code, or a compiler's output, and keep their layout."""
    message, _, details = str(problem).partition("\n\n")
    st.error(text(message), icon=":material/error:")
    if details:
        st.code(details, language=None)
    if linked and controls.cited(message):
        with st.container(horizontal=True):
            _links(message)


def warnings(problems: Iterable[str]) -> None:
    """Each in a box of its own."""
    for problem in problems:
        st.warning(text(problem), icon=":material/warning:")


def notes(lines: Sequence[str], *, citations: bool = True) -> None:
    """What was detected, guessed or dropped."""
    if lines:
        worded = (controls.worded(line, citations=citations) for line in lines)
        st.caption("  \n".join(map(display.text, worded)))


def linked_notes(lines: Sequence[str]) -> None:
    """The same, each with the links to its controls."""
    with st.container(gap="xxsmall"):
        for line in lines:
            with st.container(horizontal=True, vertical_alignment="center", gap="xxsmall"):
                st.caption(display.text(controls.worded(line, citations=False)), width="content")
                _links(line)


def choices(*records: ModelSpec | Settings, but: str = "") -> None:
    """Name each choice that applies here, other than those of the page `but`, and lead to it."""
    if found := {c: words for c, words in controls.choices(*records).items() if c.route != but}:
        with st.container(horizontal=True, vertical_alignment="center", gap="xxsmall"):
            st.caption("Your choices:" if not but else "These choices apply too:", width="content")
            for control, words in found.items():
                link(control, words)


def guarded(action: Callable[[], object]) -> Callable[[], None]:
    """A callback whose refusal becomes a message."""

    def attempt() -> None:
        try:
            action()
        except MixLOOError as problem:
            st.toast(text(problem), icon=":material/error:", duration="long")

    return attempt
