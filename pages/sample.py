"""Launch sampling, follow it, and learn whether it converged."""

import streamlit as st

from mixloo_core import InputError
from mixloo_core.report import tables
from pages.forms import sample_form
from pages.frame.shell import enter
from pages.panels import refining
from pages.widgets import display, jobs, messages, prerequisites, results

visit = enter()
model = prerequisites.need_model(visit)

st.caption(display.text(model.caption))
sample_form.methods(visit, model)
sample_form.sampler(visit, model)
sample_form.reset(visit)
messages.choices(visit.spec, but="sample")

key, tasks = visit.key, visit.store.tasks
run = jobs.follow(visit, key)
if not visit.run and not tasks.is_running(key):
    try:
        expected = visit.store.server.permitted(model, visit.settings)
    except InputError as error:
        messages.error(error, linked=False)
        st.stop()
    with st.container(horizontal=True, vertical_alignment="center"):
        start, label = (
            messages.guarded(visit.start),
            "Run the other methods" if run else "Start sampling",
        )
        st.button(label, type="primary", icon=":material/play_arrow:", on_click=start)
        st.caption(str(expected))
    if tasks.busy:
        st.info("A job with other settings is under way, and goes on. The sidebar can cancel it.")
    if not run:
        prerequisites.offer_earlier(visit)
if not run:
    st.stop()

if run.key == key:
    st.header(f"Finished in {run.seconds:.1f} s", anchor=False)
results.show_verdict(visit, run, key)
results.totals(run)
results.explore_button(visit, run, "Next: the results", key)
if run.key != key:
    st.stop()
refining.offer(visit, run)

if run.samples:
    st.header("Convergence", anchor=False)
    messages.warnings(run.warnings)
    if not run.warnings:
        chains = any(not draws.weights for draws in run.samples.values())
        st.write(
            "The chains agree with each other, and the sampler reported no problem."
            if chains
            else "This run needed no Markov chain, and its importance weights are even."
        )
    display.table(tables.sampling_table(run), "sampling")
    if run.draws_dropped:
        st.caption("The draws of this run were dropped to save space.")
        prerequisites.offer_draws(visit, run)
