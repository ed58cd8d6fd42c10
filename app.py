"""The dashboard's pages and navigation. Start it with `mixloo app` or `streamlit run app.py`."""

import streamlit as st

from pages.widgets.shell import configure, frame


def page(name: str, icon: str, title: str | None = None) -> st.Page:
    """The page whose script and route go by this name."""
    script = f"pages/{name}.py"
    return st.Page(
        script, title=title or name.title(), icon=f":material/{icon}:", default=name == "home"
    )


configure()
current = st.navigation(
    {
        "": [page("home", "home"), page("runs", "folder_open", "Saved runs")],
        "Set up": [page("data", "table"), page("model", "function"), page("sample", "play_circle")],
        "Explore": [
            page("observations", "scatter_plot"),
            page("leverage", "balance"),
            page("convergence", "show_chart"),
            page("methods", "compare_arrows"),
        ],
        "Check": [
            page("influence", "troubleshoot"),
            page("predictions", "target"),
            page("effects", "hub"),
            page("compare", "leaderboard"),
            page("sweep", "tune", "Prior scale"),
            page("groups", "workspaces"),
        ],
        "Bring your own": [page("draws", "upload_file"), page("stan", "code", "Stan model")],
        "Understand": [
            page("learn", "school"),
            page("studies", "science"),
            page("glossary", "book_2"),
        ],
    },
    expanded=True,
)
with frame(current.title):
    current.run()
