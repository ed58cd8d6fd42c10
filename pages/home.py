"""What MixLOO is, and examples that are one click from their results."""

from functools import partial

import streamlit as st

from mixloo_core.teaching.examples import EXAMPLES
from pages.widgets import display, serving, warm_up
from pages.widgets.prerequisites import link
from pages.widgets.shell import enter

visit = enter()

st.markdown(
    "MixLOO tells you how well a Bayesian regression predicts each row of your table **from all "
    "the other rows**, which is how you check a model and find the rows that it leans on. "
    "It stays accurate on wide data and influential rows, where the usual shortcut (PSIS) breaks "
    "down, and it says so plainly when it cannot."
)
with st.container(horizontal=True):
    link("data", "Upload your own table")
    link("learn", "New to leave-one-out? Learn it by playing")
    link("runs", "Open a saved run")

st.header("Or try an example", anchor=False)
examples = list(EXAMPLES.values())
for start in range(0, len(examples), 3):
    for column, example in zip(st.columns(3, border=True), examples[start:], strict=False):
        column.subheader(example.title, anchor=False)
        column.write(example.teaser)
        column.caption(example.credit)
        if column.button(
            "Show results", key=f"example-{example.name}", icon=":material/play_arrow:"
        ):
            display.guarded(partial(visit.open_example, example))()
            st.switch_page("pages/observations.py")

if not serving.is_shared():  # a whole class would fetch megabytes at the same moment
    warm_up.draw_unseen()
