"""Launch sampling, follow it, and learn whether it converged."""

import streamlit as st

from mixloo_core import InputError
from mixloo_core.engines import choose_engine
from mixloo_core.models.describe import headline
from mixloo_core.runs import tables
from mixloo_core.runs.methods import chosen_methods
from pages.widgets import display, gates, jobs, refining, results, sample_form
from pages.widgets.shell import enter

visit = enter()
model = gates.need_model(visit)

st.caption(display.text(headline(model)))
sample_form.methods(visit, model)
sample_form.sampler(visit, model)

run = visit.run
if visit.job and visit.job.running:
    if visit.job.key != visit.key:
        st.info("This run has the settings that it was started with, not those now shown.")
    jobs.progress(visit.job)
    st.stop()
try:
    chosen_methods(model, visit.settings)
    choose_engine(model, visit.settings.engine)
except InputError as error:
    st.error(str(error), icon=":material/error:")
    st.stop()
if run is None:
    st.button("Start sampling", type="primary", icon=":material/play_arrow:", on_click=visit.start)
    jobs.outcome(visit)
    gates.offer_earlier(visit)
    st.stop()

st.header(f"Finished in {run.seconds:.1f} s", anchor=False)
results.show_verdict(visit, run)
results.totals(run)
gates.link("observations", "Next: look at the rows")
refining.offer(visit, run)

if run.samples:
    st.header("Convergence", anchor=False)
    for problem in run.warnings:
        st.warning(display.text(problem), icon=":material/warning:")
    if not run.warnings:
        st.write("The chains agree with each other, and the sampler reported no problem.")
    display.table(tables.sampling_table(run), "sampling")
