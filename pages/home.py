"""What MixLOO is, and examples that are one click from their results."""

from functools import partial

import streamlit as st

from mixloo_core.teaching.examples import EXAMPLES
from pages.forms import reading_form
from pages.frame import warm_up
from pages.frame.shell import enter
from pages.widgets import messages
from pages.widgets.prerequisites import link

visit = enter()

st.markdown(
    "**Upload a table, and learn how good your regression is, what is wrong with it, and what to "
    "try.** MixLOO predicts each row from all the other rows, which is Bayesian leave-one-out "
    "cross-validation. It stays accurate where the usual shortcut breaks down, and says so plainly "
    "when it cannot."
)
with st.container(key="main-action", border=True):
    st.header("Upload your table", anchor=False)
    reading_form.uploader(visit, partial(st.session_state.update, uploaded=True))
    if st.session_state.pop("uploaded", False):
        st.switch_page("pages/data.py")
st.html(
    "<style>.st-key-main-action [data-testid=stFileUploaderDropzone] {min-height: 8rem;"
    " align-items: center; justify-content: center; border: 2px dashed #1F83C8}</style>"
)
with st.container(horizontal=True):
    link("learn", "New to leave-one-out? Learn it by playing")
    link("stan", "Bring a Stan program")
    link("draws", "Bring draws from brms, PyMC or Stan")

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
            messages.guarded(partial(visit.open_example, example))()
            st.switch_page("pages/overview.py")

if not visit.store.server.shared:  # a whole class would fetch megabytes at the same moment
    warm_up.draw_unseen()
