"""Which rows the fit leans on."""

import streamlit as st

from mixloo_core.checks.leverage import CRITICAL_LEVERAGE, is_exact
from mixloo_core.plots import leverage
from mixloo_core.report import tables
from mixloo_core.report.columns import pareto_k
from pages.frame.shell import enter
from pages.widgets import display, prerequisites, results

visit = enter()
result, selected = results.open_results(visit)
run = prerequisites.need_regression(result, "Leverage needs a design matrix, and single rows.")

high = int((run.leverage >= CRITICAL_LEVERAGE).sum())
st.write(
    "Leverage is how far a row's own response pulls its fitted value: 0 for not at all, 1 for all "
    f"the way. **Rows at or above 0.5: {high:,} of {run.model.n:,}.** "
    + (
        "In this model, those are exactly the rows where the classical estimator has "
        "infinite variance."
        if is_exact(run.model)
        else "In this model it is an approximation, which treats the fit as Gaussian with a "
        "known noise scale."
    )
)
display.row_figure(
    visit,
    run,
    leverage.by_row(run, selected),
    "leverage-by-row",
    "Above the line, a row decides its own fit more than the other rows and the prior do."
    if leverage.near_the_line(run)
    else "The higher a row, the more it decides its own fit. All are far below 0.5.",
)

left, right = st.columns(2, gap="large")
with left:
    st.header("Against Pareto k", anchor=False)
    if (k := pareto_k(run)) is None:
        st.info("Pareto k comes from PSIS, which this run did not include.")
        results.add_method_button(visit, run, "psis", "Add PSIS")
    else:
        display.row_figure(
            visit,
            run,
            leverage.against_k(run, k, selected),
            "leverage-k",
            "PSIS fails above the level line, whether from leverage (right) or from a "
            "surprising response (left).",
        )
with right:
    st.header("Against the residual", anchor=False)
    display.row_figure(
        visit,
        run,
        leverage.against_residual(run, selected),
        "leverage-residual",
        "Rows far up or down are outliers, and those also far to the right move the fit the most.",
    )

st.header("Rows by leverage", anchor=False)
shown = ["row", "label", "leverage", "LOO residual", "Pareto k", results.title(run.lead)]
ranked = tables.rows_table(run).filter(items=shown).sort_values("leverage", ascending=False)
results.selectable_rows(visit, run, ranked, "leverage")
