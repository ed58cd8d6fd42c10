"""While a visitor reads the home page, load what a page of results needs.

The server imports Plotly and pandas and the browser fetches its code for figures and tables, each
on first use. Together that takes longer than a small analysis.
"""

from functools import cache

import pandas as pd
import plotly.graph_objects as go
import streamlit as st

from mixloo_core import Settings, analyse, build_model
from mixloo_core.plots import data, findings
from mixloo_core.plots.observations import pointwise
from mixloo_core.report.tables import rows_table
from mixloo_core.teaching.examples import EXAMPLES

_KEY = "warm-up"
_HIDDEN = (  # a widget's label sets its own visibility, so each element must be overruled
    f".st-key-{_KEY} {{position: fixed; top: 0; width: 20rem}} "
    f".st-key-{_KEY}, .st-key-{_KEY} * {{visibility: hidden !important}}"
)


@cache
def _figure_and_table() -> tuple[go.Figure, pd.DataFrame]:
    example = EXAMPLES["hills"]
    run = analyse(build_model(example.load(), example.spec), Settings(methods=["best"]), workers=1)
    for finding in run.findings:  # Plotly loads each kind of trace and of label on first use
        findings.figure(run, finding)
    data.against(run, run.model.design.names[-1])
    return pointwise(run, [run.lead]), rows_table(run, with_data=True).head(1)


def draw_unseen() -> None:
    """One hidden element of each kind. Call it last, so that it delays nothing else."""
    figure, table = _figure_and_table()
    st.html(f"<style>{_HIDDEN}</style>")
    with st.container(key=_KEY):
        st.plotly_chart(figure)
        st.dataframe(table)
        st.metric("Loading", 0, help="Loading")
        st.toggle("Loading")
        st.pills("Loading", ["Loading"])
        st.selectbox("Loading", ["Loading"])
        st.download_button("Loading", b"")
