"""How much the predictions depend on the prior's scale."""

from dataclasses import replace
from functools import partial

import streamlit as st

from mixloo_core import InputError, sweep_prior_scale
from mixloo_core.analysis.result import run_key
from mixloo_core.arrays import digest
from mixloo_core.comparison.variants import sweep_advice, sweep_scales
from mixloo_core.errors import duration, number
from mixloo_core.plots import comparison
from mixloo_core.report.tables import with_caveats
from pages.frame.shell import enter
from pages.state import editing
from pages.widgets import display, jobs, messages, prerequisites

FACTORS = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100)

visit = enter()
model, tasks = prerequisites.need_model(visit), visit.store.tasks
settings = visit.settings.for_another_model(best_only=True)

st.caption(display.text(model.caption))
st.write("A scale that is too small cannot learn the signal, and one too large learns the noise.")
label, last = "Multiples of the present scale", visit.about_table.get("factors", (0.03, 10))
low, high = visit.about_table["factors"] = st.select_slider(
    label, FACTORS, last, "{:g}".format, key="factors"
)
messages.choices(visit.spec, replace(settings, methods=None), but="sweep")
try:
    scales = sweep_scales(model, [factor for factor in FACTORS if low <= factor <= high])
    cost = duration(visit.store.server.permitted(model, settings).seconds * len(scales))
except InputError as error:
    messages.error(error)
    prerequisites.link("model", "Change the model")
    st.stop()

key = digest("sweep", run_key(model, settings), scales)
job = tasks.job(key)
if job is None or job.result is None:
    if not jobs.status(job):
        work = partial(sweep_prior_scale, model, scales, settings)
        start = messages.guarded(partial(tasks.submit, key, "The sweep of the prior's scale", work))
        st.button(f"Fit {len(scales)} scales (about {cost})", type="primary", on_click=start)
    st.stop()

advice, better = sweep_advice(job.result, float(model.prior.scale))
st.info(advice, icon=":material/leaderboard:")
display.figure(
    comparison.sweep(job.result),
    "sweep",
    "Any scale whose grey bar reaches the highest point predicts about as well; a hollow point "
    "has flagged rows, so it is unreliable.",
)
display.table(with_caveats(job.result, list(job.result["flagged"] == 0)), "sweep")
if better:
    if st.button(f"Use the scale {number(better)}"):
        editing.change(visit, prior_scale=better)
        st.switch_page("pages/model.py")
    st.caption("The elpd of a scale that was chosen for its elpd is a little optimistic.")
