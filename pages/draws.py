"""Leave-one-out for a model that was fitted elsewhere."""

from functools import partial

import streamlit as st

from mixloo_core import InputError, analyse_log_lik
from mixloo_core.data import log_lik
from pages.widgets import display, results
from pages.widgets.binding import remembered
from pages.widgets.shell import enter

KINDS = {"posterior": "The posterior, as usual", "mixture": "The paper's mixture"}
COMBINATIONS = {"sum": "Add them, row by row", "join": "Set their rows side by side"}

visit = enter()


def read() -> None:
    """Keep what the files hold, or why they cannot be read."""
    uploads = st.session_state["draw-files"]
    files = {f"{place}/{file.name}": file.getvalue() for place, file in enumerate(uploads)}
    for stale in ("variables", "given", "draws-error", "draws"):
        visit.memory.pop(stale, None)
    try:
        visit.memory["draws"] = (
            visit.store.read(partial(log_lik.read_files, files)) if files else None
        )
    except InputError as error:
        visit.memory["draws-error"] = str(error)


st.write(
    "Upload the pointwise log-likelihoods of any model: CmdStan's or RStan's CSV files (one for "
    "each chain), an ArviZ netCDF file, an array from NumPy or R, or any CSV of draws. From brms "
    "or rstanarm, `write.csv(log_lik(fit), 'draws.csv')` makes one."
)
st.file_uploader("Files", accept_multiple_files=True, key="draw-files", on_change=read)
if problem := visit.memory.get("draws-error"):
    display.error(problem)
if not (files := visit.memory.get("draws")):
    st.stop()

first = next(iter(files.values()))
variables, combine = first.likelihoods, None
if len(first.variables) > 1:
    binding = remembered(visit, "variables", first.likelihoods)
    variables = st.multiselect("Log-likelihood variables", first.variables, **binding)
if len(variables) > 1:
    binding = remembered(visit, "combine", None)
    combine = st.radio(
        "Choose one above, or", COMBINATIONS, None, COMBINATIONS.__getitem__, **binding
    )
    if not combine:
        st.stop()
try:
    data = log_lik.select(files, variables, combine)
except InputError as error:
    display.error(error)
    st.stop()

st.success(f"Read {data.shape}.")
display.notes(data.notes)
binding = remembered(visit, "draws-from", None)
kind = st.radio("These are draws from", KINDS, None, KINDS.__getitem__, horizontal=True, **binding)
choices = (tuple(variables), combine, kind)


def estimate() -> None:
    """This takes no sampling, so it counts as reading."""
    run = visit.store.read(partial(analyse_log_lik, data, draws_from=str(kind)))
    visit.memory["given"] = {choices: run.key}
    visit.store.keep(run)


if not results.side_result(visit, visit.memory.get("given", {}).get(choices)):
    st.button("Estimate", type="primary", disabled=not kind, on_click=display.guarded(estimate))
