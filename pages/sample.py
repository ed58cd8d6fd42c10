"""Launch sampling, follow it, and learn whether it converged."""

import streamlit as st

from mixloo_core import InputError
from mixloo_core.analysis import tables
from pages.widgets import display, jobs, prerequisites, refining, results, sample_form
from pages.widgets.run_store import permitted
from pages.widgets.shell import enter

visit = enter()
model = prerequisites.need_model(visit)

st.caption(display.text(model.headline))
sample_form.methods(visit, model)
sample_form.sampler(visit, model)

if visit.job and visit.job.running:
    jobs.wait_briefly(visit.job)
run = visit.run
if run is None and (part := visit.store.so_far(visit.key)):
    jobs.unfinished(visit.store.jobs.get(visit.key or ""), part)
    results.show_verdict(visit, part)
    results.totals(part)
    prerequisites.link("overview", "Next: the results")
    if visit.job and visit.job.running:
        st.stop()
elif visit.job and visit.job.running:
    if visit.started != visit.key:
        st.info("This run has the settings that it was started with, not those now shown.")
    jobs.progress(visit.job, visit.job.interim)
    st.stop()
if run is None:
    try:
        expected = permitted(model, visit.settings)
    except InputError as error:
        display.error(error)
        st.stop()
    with st.container(horizontal=True, vertical_alignment="center"):
        start = display.guarded(visit.start)
        st.button("Start sampling", type="primary", icon=":material/play_arrow:", on_click=start)
        st.caption(str(expected))
    if not part:
        jobs.status(visit.job)
        prerequisites.offer_earlier(visit)
    st.stop()

visit.aside = None
st.header(f"Finished in {run.seconds:.1f} s", anchor=False)
results.show_verdict(visit, run)
results.totals(run)
prerequisites.link("overview", "Next: the results")
refining.offer(visit, run)

if run.samples:
    st.header("Convergence", anchor=False)
    for problem in run.warnings:
        st.warning(display.text(problem), icon=":material/warning:")
    if not run.warnings:
        chains = any(not draws.weights for draws in run.samples.values())
        st.write(
            "The chains agree with each other, and the sampler reported no problem."
            if chains
            else "This run needed no Markov chain, and its importance weights are even."
        )
    display.table(tables.sampling_table(run), "sampling")
