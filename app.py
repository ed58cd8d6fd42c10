"""The dashboard's pages and navigation. Start it with `mixloo app` or `streamlit run app.py`."""

import streamlit as st

from pages.widgets.shell import configure, frame


def page(name: str, icon: str) -> st.Page:
    """The page whose script, title and route all go by this name."""
    script = f"pages/{name}.py"
    return st.Page(script, title=name.title(), icon=f":material/{icon}:", default=name == "home")


configure()
current = st.navigation(
    {
        "": [page("home", "home")],
        "Set up": [page("data", "table"), page("model", "function"), page("sample", "play_circle")],
        "Explore": [
            page("observations", "scatter_plot"),
            page("leverage", "balance"),
            page("convergence", "show_chart"),
            page("methods", "compare_arrows"),
        ],
    }
)
with frame(current.title):
    current.run()
