"""Widgets that show a value kept in the visit, which outlives Streamlit's own widget state."""

from collections.abc import Callable
from functools import partial
from typing import Any

import streamlit as st

from pages.state import controls, editing
from pages.state.visit import Visit
from pages.widgets import messages


def bind(key: str, value: object, store: Callable[[Any], object]) -> dict[str, Any]:
    """Arguments for a widget that shows `value` and passes every change to `store`."""

    def changed() -> None:  # on an error, the widget falls back to the last good value
        store(st.session_state[key])

    st.session_state[key] = list(value) if isinstance(value, tuple) else value
    return {"key": key, "on_change": messages.guarded(changed)}


def control(option: str, value: object, store: Callable[[Any], object]) -> dict[str, Any]:
    """The same for an option's control, with the label by which messages name it."""
    return bind(option, value, store) | {"label": controls.label(option)}


def to_spec(visit: Visit, field: str) -> dict[str, Any]:
    """Bind a control to a field of the model's specification."""
    return control(field, getattr(visit.spec, field), lambda v: editing.change(visit, **{field: v}))


def to_settings(visit: Visit, field: str) -> dict[str, Any]:
    """Bind a control to a field of the sampling settings."""
    value = getattr(visit.settings, field)
    return control(field, value, lambda new: visit.change_settings(**{field: new}))


def to_attribute(owner: object, name: str, key: str | None = None) -> dict[str, Any]:
    """Bind a widget to an attribute of a page's own state."""
    return bind(key or name, getattr(owner, name), partial(setattr, owner, name))


def remembered(memory: dict[Any, Any], key: str, default: object) -> dict[str, Any]:
    """Bind a widget to a page's own value, which outlives page changes and reloads."""
    return bind(key, memory.get(key, default), partial(memory.__setitem__, key))


def file_box(label: str, name: str, take: Callable[[str, bytes], object]) -> None:
    """A box that hands its file over and is empty again, so it never names an outdated one."""
    key = f"{name}-{st.session_state.get(f'{name} taken', 0)}"

    def taken() -> None:
        if file := st.session_state[key]:
            st.session_state[f"{name} taken"] = st.session_state.get(f"{name} taken", 0) + 1
            take(file.name, file.getvalue())

    st.file_uploader(label, key=key, on_change=messages.guarded(taken))
