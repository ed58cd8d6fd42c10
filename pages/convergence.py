"""How each estimate settles, or fails to, as the draws accumulate."""

import streamlit as st

from mixloo_core.plots import convergence
from mixloo_core.report import tables
from mixloo_core.report.traces import followed_rows, hardest_rows
from pages.frame.shell import enter
from pages.widgets import display, messages, prerequisites, results

visit = enter()
run, selected = results.open_results(visit)

if not run.samples:
    st.info("This run took no draws, so there is nothing to converge.")
    results.add_method_button(visit, run, "psis", "Add PSIS, which samples the posterior")
    st.stop()
if run.draws_dropped:
    st.info("The draws of this run were dropped to save space. These checks were made before that.")
    display.table(tables.sampling_table(run), "sampling")
    prerequisites.offer_draws(visit, run)
    st.stop()

st.header(f"Running estimates of single {run.model.design.noun}s", anchor=False)
hardest = hardest_rows(run, 2000)
first = list(dict.fromkeys([*([] if selected is None else [selected]), *hardest]))
names = dict(zip(first, run.model.design.name_rows(first), strict=True))
rows = st.multiselect(
    f"{run.model.design.noun.capitalize()}s (the selected one, then the hardest)",
    names,
    first[:4],
    names.__getitem__,
    max_selections=8,
)
if rows:
    display.figure(
        convergence.running_rows(run, rows),
        "running-rows",
        "A sound estimator settles (on the dashed truth, where it is known), while one with "
        "infinite variance creeps upwards and then drops each time a huge weight arrives.",
    )

st.header("Running total", anchor=False)
abridged = ""
if (followed := followed_rows(run)) is not None and set(run.estimates) != {"best"}:
    abridged = (
        f" On this long table, the methods that best is compared with follow the {len(followed)} "
        "hardest rows, and hold the others at their final values."
    )
display.figure(
    convergence.running_total(run),
    "running-total",
    "The sum over all rows: a curve that still drifts at the right needs more draws or "
    f"another method. That of a method with flagged rows is unreliable.{abridged}",
)

if len(weights := tables.weights_table(run)):
    st.header("Importance weights", anchor=False)
    st.write(
        "The direct engine needs no Markov chain, so it has no warm-up and no R-hat. It weights "
        "evenly spread points, and draws from those. That works well if a good share of the points "
        "count, and if Pareto k is below 0.7."
    )
    display.table(weights, "weights")
if not (chains := [target for target, draws in run.samples.items() if not draws.weights]):
    messages.warnings(run.warnings)
    with_chains = messages.guarded(lambda: visit.follow_up(run, engine="stan"))
    if run.model.can_refit:
        st.button("Sample with Markov chains instead", on_click=with_chains)
    st.stop()

st.header("Chains", anchor=False)
left, right = st.columns(2)
target = left.selectbox("Distribution", chains, format_func=lambda t: str(t).capitalize())
parameters = run.model.parameter_names
check = run.convergence[target]
worst = parameters.index(check.names[check.rhat.argmax()])
parameter = right.selectbox("Parameter", range(len(parameters)), worst, parameters.__getitem__)
display.figure(
    convergence.chain_traces(run, target, parameter),
    "chains",
    "Chains that have converged overlap in one even band; this opens on the parameter with "
    "the highest R-hat.",
)
messages.warnings(check.problems)
display.table(tables.convergence_table(run), "convergence")
