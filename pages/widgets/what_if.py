"""Refit without some rows, or with the robust family, beside the original."""

from collections.abc import Callable

import pandas as pd
import streamlit as st

from mixloo_core import Model, Run, prediction_scores
from mixloo_core.analysis.tables import with_caveats
from mixloo_core.analysis.verdict import verdict
from mixloo_core.comparison import variants
from mixloo_core.errors import counted
from mixloo_core.model.families import FAMILIES
from mixloo_core.plots import influence
from pages.widgets import display, jobs, prerequisites
from pages.widgets.binding import bind
from pages.widgets.visit import Visit

_LISTED_ROWS = 2000


def choose(visit: Visit, run: Run, rows: list[int]) -> None:
    """Set the rows to refit without."""
    visit.memory[f"without-{run.model.digest}"] = sorted(rows)


def show(visit: Visit, run: Run, position: int) -> None:
    """The choice of a variant, and both fits once it has been sampled."""
    design, slot = run.model.design, f"what-if-{run.key}"
    rows = visit.memory.get(f"without-{run.model.digest}", [int(design.rows[position])])
    offered = [*design.rows.searchsorted(rows), *(-run.divergence).argsort()[:_LISTED_ROWS]]
    names = dict(zip(design.rows[offered].tolist(), design.name_rows(offered), strict=True))

    def start(variant: Callable[[], Model]) -> Callable[[], None]:
        settings = run.settings.for_another_model(best_only=True)
        return display.guarded(
            lambda: visit.memory.update({slot: visit.store.sample(variant(), settings)})
        )

    st.header("What if", anchor=False)
    st.multiselect(
        "Rows to do without",
        names,
        format_func=names.__getitem__,
        **bind("what-if-rows", rows, lambda rows: choose(visit, run, rows)),
    )
    with st.container(horizontal=True):
        dropped = start(lambda: variants.without_rows(run.model, rows))
        st.button(f"Refit without {counted(len(rows), 'row')}", disabled=not rows, on_click=dropped)
        if robust := run.model.family.robust:
            label = f"Keep all rows, and switch to the {FAMILIES[robust].title} family"
            st.button(label, on_click=start(lambda: variants.robust(run.model)))
    other = visit.store.get(visit.memory.get(slot))
    if other and other.rowwise:
        _side_by_side(run, other.rowwise)
    else:
        jobs.status(visit.store.jobs.get(visit.memory.get(slot, "")))


def _side_by_side(run: Run, other: Run) -> None:
    fewer = run.model.n - other.model.n
    runs = {
        "Original": run,
        f"Without {counted(fewer, 'row')}" if fewer else other.model.family.title: other,
    }
    if not (judged := verdict(other)).trusted:
        st.warning(display.text(f"The new fit: {judged.headline}"))
    lines = (
        {"fit": name, "rows": fit.model.n, "elpd": lead.elpd, "SE": lead.se, "p_loo": lead.p_loo}
        | prediction_scores(fit)
        for name, fit in runs.items()
        for lead in [fit.estimates[fit.lead]]
    )
    reliable = [fit.estimates[fit.lead].reliable for fit in runs.values()]
    display.table(with_caveats(pd.DataFrame(lines), reliable), "what-if", digits="%.3g")
    display.figure(
        influence.two_fits(runs),
        "two-fits",
        "Coefficients as modelled, with two posterior sds each way.",
    )
    if fewer:
        st.caption(
            "These scores cover different rows, so a better one does not make a better model. Drop "
            "a row only for a reason that lies outside the fit, such as a recording error."
        )
    else:
        prerequisites.link("compare", "Both are saved: compare them")
