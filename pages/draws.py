"""Leave-one-out for a model that was fitted elsewhere."""

from functools import partial

import streamlit as st

from mixloo_core import InputError
from pages.frame.shell import enter
from pages.state.own_models import GivenDraws
from pages.widgets import display, jobs, messages, results
from pages.widgets.binding import control, to_attribute

KINDS = {"posterior": "The posterior, as usual", "mixture": "The paper's mixture"}
COMBINATIONS = {"sum": "Add them, row by row", "join": "Set their rows side by side"}

visit = enter()
tasks = visit.store.tasks


def read() -> None:
    """Other files replace the earlier ones, with all that was chosen about those."""
    uploads = [(file.name, file.getvalue()) for file in st.session_state["draw-files"]]
    if earlier := visit.memory.pop(GivenDraws, None):
        tasks.forget(earlier.reading)
    if uploads:
        visit.memory[GivenDraws] = GivenDraws.read(visit.store, uploads)


st.write(
    "Upload the pointwise log-likelihoods of any model: CmdStan's or RStan's CSV files (one for "
    "each chain), an ArviZ netCDF file, an array from NumPy or R, or any CSV of draws. From brms "
    "or rstanarm, `write.csv(log_lik(fit), 'draws.csv')` makes one."
)
st.file_uploader(
    "Files", accept_multiple_files=True, key="draw-files", on_change=messages.guarded(read)
)
given: GivenDraws | None = visit.memory.get(GivenDraws)
if not given:
    st.stop()
st.header(display.text(given.names), anchor=False)
if not given.files:
    jobs.status(tasks.job(given.reading), lead_in="")
    st.stop()

first = next(iter(given.files.values()))
variables = [] if given.columns else given.variables or list(first.likelihoods)
if len(first.variables) > 1 or (first.variables and not first.likelihoods):
    st.multiselect(
        options=first.variables, **control("variable", variables, given.choose_variables)
    )
if len(variables) > 1:
    binding = control("combine", given.combine, partial(setattr, given, "combine"))
    st.radio(options=COMBINATIONS, index=None, format_func=COMBINATIONS.__getitem__, **binding)
data, problem = None, None
try:
    data = given.data()
except InputError as error:
    problem = error
if first.columns:
    used = given.columns or (data.columns if data else ())
    with st.expander("Which columns are used", expanded=bool(given.columns or problem)):
        binding = control("columns", used, partial(setattr, given, "columns"))
        st.multiselect(options=first.columns, placeholder="One for each row of the data", **binding)
with st.expander("Warm-up and totals", expanded=bool(given.skip_draws or given.keep_all)):
    binding = control("skip_draws", given.skip_draws, partial(setattr, given, "skip_draws"))
    st.number_input(min_value=0, step=100, **binding)
    st.checkbox(**control("keep_all", given.keep_all, partial(setattr, given, "keep_all")))
if not data:
    messages.error(problem, linked=False)
    st.stop()

st.success(f"Read {data.shape}.")
messages.notes([*data.notes, *data.doubts])
binding = to_attribute(given, "kind")
st.radio("These are draws from", KINDS, None, KINDS.__getitem__, horizontal=True, **binding)
if not results.side_result(visit, given.key) and not jobs.status(tasks.job(given.estimating)):
    estimate = messages.guarded(given.estimate)
    st.button("Estimate", type="primary", disabled=not given.kind, on_click=estimate)
