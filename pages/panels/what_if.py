"""Refit without some rows, or with the robust family, beside the original."""

from functools import partial

import pandas as pd
import streamlit as st

from mixloo_core import Run, prediction_scores
from mixloo_core.errors import counted
from mixloo_core.plots import influence
from mixloo_core.report.tables import with_caveats
from mixloo_core.report.verdict import verdict
from pages.state import variants
from pages.state.visit import Visit
from pages.widgets import display, jobs, messages, prerequisites
from pages.widgets.binding import bind

_LISTED_ROWS = 2000


def show(visit: Visit, run: Run, position: int) -> None:
    """The choice of rows, and the fits that have been made for exactly this choice."""
    design, rows = run.model.design, variants.rows_to_drop(visit, run, position)
    offered = [*design.rows.searchsorted(rows), *(-run.divergence).argsort()[:_LISTED_ROWS]]
    names = dict(zip(design.rows[offered].tolist(), design.name_rows(offered), strict=True))
    st.header("What if", anchor=False)
    binding = bind("what-if-rows", rows, partial(variants.set_rows_to_drop, visit, run, position))
    st.multiselect(
        "Rows to do without", names, format_func=names.__getitem__, select_all=False, **binding
    )
    labels = {
        f"Refit without {counted(len(rows), 'row')}": rows and variants.without(visit, run, rows)
    }
    if robust := variants.robust(visit, run):
        labels[f"Keep all rows, and switch to the {robust.title}"] = robust
    offers = {label: variant for label, variant in labels.items() if variant}
    with st.container(horizontal=True):
        for label, variant in offers.items():
            started = bool(variant.result) or visit.store.tasks.is_running(variant.key)
            st.button(label, disabled=started, on_click=messages.guarded(variant.start))
    fits = {v.title: jobs.follow(visit, v.key, v.title) for v in offers.values()}
    if done := {title: fit.rowwise for title, fit in fits.items() if fit and fit.rowwise}:
        _side_by_side({"Original": run} | done)


def _side_by_side(runs: dict[str, Run]) -> None:
    judged = {name: verdict(fit) for name, fit in list(runs.items())[1:]}
    messages.warnings(f"{name}: {v.headline}" for name, v in judged.items() if not v.trusted)
    lines = (
        {"fit": name, "rows": fit.model.n, "elpd": lead.elpd, "SE": lead.se, "p_loo": lead.p_loo}
        | prediction_scores(fit)
        for name, fit in runs.items()
        for lead in [fit.estimates[fit.lead]]
    )
    reliable = [fit.estimates[fit.lead].reliable for fit in runs.values()]
    display.table(with_caveats(pd.DataFrame(lines), reliable), "what-if")
    original, *others = runs.items()
    for place, column in enumerate(st.columns(len(others), gap="large")):
        with column:
            chart = influence.two_fits(dict([original, others[place]]))
            display.figure(chart, f"two-fits-{place}", "")
    st.caption(influence.SHIFTS_READING)
    if len({fit.model.n for fit in runs.values()}) > 1:
        st.caption(
            "These scores cover different rows, so a better one does not make a better model. Drop "
            "a row only for a reason that lies outside the fit, such as a recording error."
        )
    else:
        prerequisites.link("compare", "Both are saved: compare them")
