"""The log_lik that MixLOO has derived for a Stan program."""

from pathlib import PurePath

import streamlit as st

from mixloo_core import Result
from pages.widgets import display


def show(run: Result, *, expanded: bool) -> None:
    """Its rows and its code, and the program with it. Nothing, for any other run."""
    if not ((model := run.model.stan_model) and (found := model.derivation)):
        return
    with st.expander("The derived log_lik", expanded=expanded):
        st.write(display.text(found.rows))
        st.code(found.code, language="stan", wrap_lines=True)
        name = (
            f"{PurePath(model.name).stem if model.name.endswith('.stan') else 'model'}_log_lik.stan"
        )
        display.download("Download the program with it", model.full_program, name, run.key)
