"""Leave-one-out for a Stan program of the user's own."""

from functools import partial

import streamlit as st

from mixloo_core.engines import AUTO, ENGINES
from mixloo_core.sampling.settings import LIMITS
from pages.forms import sample_form
from pages.frame.shell import enter
from pages.panels import derived
from pages.state import controls
from pages.state.own_models import Program
from pages.state.server import NO_PROGRAMS
from pages.widgets import jobs, messages, results
from pages.widgets.binding import file_box, to_attribute

visit = enter()
if not visit.store.server.allows_programs:
    st.info(NO_PROGRAMS, icon=":material/lock:")
    st.stop()
program: Program = visit.memory.setdefault(Program, Program(visit.store))

st.write(
    "Paste a Stan program as it is written. If it defines no `log_lik`, with one term for each "
    "row, "
    "MixLOO derives that from the model block and shows it to you. MixLOO also adds the mixture "
    "itself. The example is eight schools."
)
parts = {"text": "Stan program", "data": "Data, as JSON"}
for column, (part, label) in zip(st.columns([3, 2]), parts.items(), strict=True):
    with column:
        st.text_area(label, height=400, **to_attribute(program, part, f"stan-{part}"))
        file_box(f"Or upload: {label}", f"stan-{part}-file", partial(program.take, part))
st.html("<style>textarea { font-family: monospace !important; white-space: pre }</style>")

with st.container(horizontal=True):
    st.text_input(controls.label("variable"), **to_attribute(program, "variable"))
    st.text_input(
        controls.label("observed"),
        placeholder="Derived",
        help="For a program without log_lik: the data whose rows are left out, such as y or y1,y2.",
        **to_attribute(program, "observed"),
    )
    if sample_form.has_cmdstan():
        engines = {AUTO: "Automatic", "cmdstan": ENGINES["cmdstan"].title}
        binding = to_attribute(program, "engine")
        st.selectbox(controls.label("engine"), engines, format_func=engines.__getitem__, **binding)
    for option, step in (("draws", 500), ("seed", 1)):
        binding = to_attribute(program, option)
        st.number_input(controls.label(option), *LIMITS[option], step=step, **binding)

tasks = visit.store.tasks
if not jobs.status(tasks.job(program.checking), "checking", lead_in=""):
    if run := results.side_result(visit, program.key):
        derived.show(run, expanded=True)
    if not (visit.store.get(program.key) or tasks.is_running(program.key)):
        start = messages.guarded(program.start)
        st.button(
            "Compile and sample", type="primary", icon=":material/play_arrow:", on_click=start
        )
