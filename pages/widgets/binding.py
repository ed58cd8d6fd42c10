"""Widgets that show a value kept in the visit, which outlives Streamlit's own widget state."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import streamlit as st

from pages.widgets import display
from pages.widgets.visit import Visit


def bind(key: str, value: object, store: Callable[[Any], object]) -> dict[str, Any]:
    """Arguments for a widget that shows `value` and passes every change to `store`."""

    def changed() -> None:  # on an error, the widget falls back to the last good value
        store(st.session_state[key])

    st.session_state[key] = list(value) if isinstance(value, tuple) else value
    return {"key": key, "on_change": display.guarded(changed)}


def change(visit: Visit, **fields: Any) -> None:
    """Set fields of the model's specification."""
    visit.change_spec(replace(visit.spec, **fields))


def to_spec(visit: Visit, field: str) -> dict[str, Any]:
    """Bind a widget to a field of the model's specification."""
    return bind(field, getattr(visit.spec, field), lambda value: change(visit, **{field: value}))


def to_settings(visit: Visit, field: str) -> dict[str, Any]:
    """Bind a widget to a field of the sampling settings."""

    def store(value: object) -> None:
        fields: dict[str, Any] = {field: value}
        visit.settings, visit.aside = replace(visit.settings, **fields), None

    return bind(field, getattr(visit.settings, field), store)


def remembered(visit: Visit, key: str, default: object) -> dict[str, Any]:
    """Bind a widget to a page's own value, which outlives page changes and reloads."""
    return bind(key, visit.memory.get(key, default), lambda v: visit.memory.update({key: v}))
