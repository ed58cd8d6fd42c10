"""Leave out a whole group of rows at a time, or one of K folds."""

from dataclasses import replace
from functools import partial

import streamlit as st

from mixloo_core import InputError, Settings, by_fold, by_group
from mixloo_core.analysis.result import run_key
from mixloo_core.model.rewriting import grouping
from mixloo_core.plots import observations
from mixloo_core.report import tables
from pages.frame.shell import enter
from pages.state import controls
from pages.widgets import display, messages, prerequisites, results
from pages.widgets.binding import remembered

BY_COLUMN, FOLDS = "One group, by a column", "One of K random folds"

visit = enter()
model, memory = prerequisites.need_model(visit), visit.about_table
assert visit.table

st.caption(display.text(model.caption))
st.write(
    "Where rows come in groups, such as a patient's visits, there are two questions. Leaving out "
    "one row asks how well a **new row of a known group** is predicted, and the other pages answer "
    "that. Leaving out the whole group asks how well a **new group** is predicted, and this page "
    "answers that. Their totals cannot be compared with each other."
)
left, right = st.columns(2)
way = left.radio(
    "Leave out", (BY_COLUMN, FOLDS), horizontal=True, **remembered(memory, "way", BY_COLUMN)
)
if way == FOLDS:
    binding = remembered(memory, "folds", min(10, model.n))
    divide = partial(by_fold, model, right.number_input(controls.label("folds"), 2, **binding))
else:
    modelled = [*grouping(visit.spec), *(term.factor for term in visit.design.groups)]
    binding = remembered(memory, "group", next(iter(modelled), None))
    columns = dict.fromkeys(filter(None, [*modelled, *visit.table.columns, memory.get("group")]))
    if not (column := right.selectbox(controls.label("group"), columns, None, **binding)):
        st.stop()
    divide = partial(by_group, model, column)

old = visit.settings
engine = old.engine if old.engine == "cmdstan" else "auto"
settings = replace(old.for_another_model(best_only=True), engine=engine)
messages.choices(visit.spec, replace(settings, methods=Settings().methods), but="groups")
try:
    grouped = divide()
    expected = visit.store.server.permitted(grouped, settings)
except InputError as error:
    messages.error(error, linked=False)
    st.stop()

key = run_key(grouped, settings)
if run := results.side_result(visit, key):
    display.row_figure(
        visit,
        run,
        observations.pointwise(run, [run.lead], visit.selection.position(run)),
        "groups",
        "Each point is the joint log density of one group's rows, so larger groups lie lower.",
    )
    frame = tables.rows_table(run).drop(columns="flagged by")
    results.selectable_rows(visit, run, frame.assign(rows=grouped.sizes), "groups")
elif not visit.store.tasks.is_running(key):
    start = messages.guarded(partial(visit.store.sample, grouped, settings))
    st.button(
        f"Leave out each of {grouped.n:,} {grouped.design.noun}s", type="primary", on_click=start
    )
    st.caption(f"{expected} A group that moves the fit far takes a refit besides.")
