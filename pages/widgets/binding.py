"""Widgets that show a value kept in the visit, which outlives Streamlit's own widget state."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import streamlit as st

from mixloo_core import InputError
from pages.widgets import display
from pages.widgets.visit import Visit


def bind(key: str, value: object, store: Callable[[Any], object]) -> dict[str, Any]:
    """Arguments for a widget that shows `value` and passes every change to `store`."""

    def changed() -> None:
        try:
            store(st.session_state[key])
        except InputError as error:  # the widget falls back to the last good value
            st.toast(display.text(str(error)), icon=":material/error:", duration="long")

    st.session_state[key] = list(value) if isinstance(value, tuple) else value
    return {"key": key, "on_change": changed}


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
        visit.settings = replace(visit.settings, **fields)

    return bind(field, getattr(visit.settings, field), store)
