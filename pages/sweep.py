"""How much the predictions depend on the prior's scale."""

from functools import partial

import streamlit as st

from mixloo_core import InputError, sweep_prior_scale
from mixloo_core.analysis.next_step import duration
from mixloo_core.analysis.tables import with_caveats
from mixloo_core.arrays import digest
from mixloo_core.comparison.variants import sweep_scales
from mixloo_core.plots import comparison
from pages.widgets import display, jobs, prerequisites
from pages.widgets.binding import change
from pages.widgets.run_store import permitted
from pages.widgets.shell import enter

FACTORS = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100)

visit = enter()
model = prerequisites.need_model(visit)

st.caption(display.text(model.headline))
st.write("A scale that is too small cannot learn the signal, and one too large learns the noise.")
label, last = "Multiples of the present scale", visit.memory.get("factors", (0.03, 10))
low, high = visit.memory["factors"] = st.select_slider(
    label, FACTORS, last, "{:g}".format, key="factors"
)
try:
    scales = sweep_scales(model, [factor for factor in FACTORS if low <= factor <= high])
    cost = duration(permitted(model, visit.settings).seconds * len(scales) / 2)
except InputError as error:
    display.error(error)
    prerequisites.link("model", "Change the model")
    st.stop()

key = digest("sweep", visit.key, scales)
job = visit.store.jobs.get(key)
if job is None or job.result is None:
    if not jobs.status(job):
        work = partial(sweep_prior_scale, model, scales, visit.settings)
        start = display.guarded(partial(visit.store.submit, key, work))
        st.button(f"Fit {len(scales)} scales (about {cost})", type="primary", on_click=start)
    st.stop()

display.figure(
    comparison.sweep(job.result),
    "sweep",
    "Any scale whose grey bar reaches the highest point predicts about as well; a hollow point "
    "has flagged rows, so it is unreliable and probably too high.",
)
display.table(with_caveats(job.result, list(job.result["flagged"] == 0)), "sweep", digits="%.3g")
best = float(f"{job.result['prior_scale'][job.result['elpd'].idxmax()]:.3g}")
if st.button(f"Use the scale {best:g}"):
    change(visit, prior_scale=best)
    st.switch_page("pages/sample.py")
st.caption("The elpd of a scale that was chosen for its elpd is a little optimistic.")
