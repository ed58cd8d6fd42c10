"""Leave-one-out for a Stan program of the user's own."""

from functools import partial

import streamlit as st

from mixloo_core import InputError, Settings, build_stan_model
from mixloo_core.arrays import digest
from mixloo_core.data.text import decode
from mixloo_core.sampling.settings import LIMITS
from mixloo_core.teaching.examples import eight_schools
from pages.widgets import display, results, serving
from pages.widgets.binding import remembered
from pages.widgets.run_store import NO_PROGRAMS
from pages.widgets.shell import enter

visit = enter()
if not serving.allows_programs():
    st.info(NO_PROGRAMS, icon=":material/lock:")
    st.stop()


def take(part: str) -> None:
    """Put an uploaded file into its text box."""
    if file := st.session_state[f"{part}-file"]:
        visit.memory[part] = decode(file.getvalue(), None)[0]
        if part == "program":
            visit.memory["program-name"] = file.name


st.write(
    "Paste a Stan program as it is written. It must define `log_lik`, with one term for each row, "
    "in its generated quantities or its transformed parameters. MixLOO adds the mixture itself. "
    "Where rows depend on each other, let each term be log p(yᵢ | the other rows, θ). The example "
    "is eight schools."
)
texts, example = [], eight_schools()
parts = {"program": "Stan program", "stan-data": "Data, as JSON"}
for column, (part, label), default in zip(st.columns([3, 2]), parts.items(), example, strict=True):
    texts.append(column.text_area(label, height=400, **remembered(visit, part, default)))
    upload = display.guarded(partial(take, part))
    column.file_uploader(f"Or upload: {label}", key=f"{part}-file", on_change=upload)
st.html("<style>textarea { font-family: monospace !important; white-space: pre }</style>")

named, left, right = st.columns(3)
variable = named.text_input(
    "The rows' terms are called", **remembered(visit, "stan-variable", "log_lik")
).strip()
draws = left.number_input(
    "Draws per chain", *LIMITS["draws"], step=500, **remembered(visit, "stan-draws", 1000)
)
seed = right.number_input("Seed", *LIMITS["seed"], **remembered(visit, "stan-seed", 0))
settings = Settings(draws=draws, seed=seed)
slot = digest("stan", texts, variable, settings)

results.side_result(visit, key := visit.memory.get(slot))
if not visit.store.get(key):
    running = key in visit.store.jobs and visit.store.jobs[key].running
    if not running and st.button(
        "Compile and sample", type="primary", icon=":material/play_arrow:"
    ):
        name = (
            "eight schools"
            if tuple(texts) == example
            else visit.memory.get("program-name", "model")
        )
        try:
            visit.memory[slot] = visit.store.sample(
                visit.store.read(
                    partial(build_stan_model, texts[0], texts[1], name, variable=variable)
                ),
                settings,
            )
        except InputError as error:
            display.error(error)
        else:
            st.rerun()
