"""Leave out a whole group of rows at a time, or one of K folds."""

from dataclasses import replace
from functools import partial

import streamlit as st

from mixloo_core import InputError, by_fold, by_group
from mixloo_core.analysis import tables
from mixloo_core.analysis.result import run_key
from mixloo_core.model.rewriting import grouping
from mixloo_core.plots import observations
from pages.widgets import display, prerequisites, results
from pages.widgets.binding import remembered
from pages.widgets.run_store import permitted
from pages.widgets.shell import enter

BY_COLUMN, FOLDS = "One group, by a column", "One of K random folds"

visit = enter()
model = prerequisites.need_model(visit)
assert visit.table

st.caption(display.text(model.headline))
st.write(
    "Where rows come in groups, such as a patient's visits, there are two questions. Leaving out "
    "one row asks how well a **new row of a known group** is predicted, and the other pages answer "
    "that. Leaving out the whole group asks how well a **new group** is predicted, and this page "
    "answers that. Their totals cannot be compared with each other."
)
left, right = st.columns(2)
way = left.radio(
    "Leave out", (BY_COLUMN, FOLDS), horizontal=True, **remembered(visit, "way", BY_COLUMN)
)
if way == FOLDS:
    folds = right.number_input("Folds", 2, **remembered(visit, "folds", min(10, model.n)))
    divide = partial(by_fold, model, folds)
else:
    columns = list(
        dict.fromkeys(
            [*visit.table.columns, *(g.factor for g in visit.design.groups), *grouping(visit.spec)]
        )
    )
    binding = remembered(
        visit, f"group-{visit.table.digest[:8]}", next(iter(grouping(visit.spec)), None)
    )
    if not (column := right.selectbox("Group column", columns, None, **binding)):
        st.stop()
    divide = partial(by_group, model, column)

old = visit.settings
engine = old.engine if old.engine == "cmdstan" else "auto"
settings = replace(old.for_another_model(best_only=True), engine=engine)
try:
    grouped = divide()
    expected = permitted(grouped, settings)
except InputError as error:
    display.error(error)
    st.stop()

key = run_key(grouped, settings)
if run := results.side_result(visit, key):
    display.figure(
        observations.pointwise(run, [run.lead]).update_xaxes(title_text="Group"),
        "groups",
        "Each point is the joint log density of one group's rows, so larger groups lie lower.",
    )
    frame = tables.rows_table(run).rename(columns={"row": "group"})
    display.table(frame.assign(rows=grouped.sizes).drop(columns="flagged by"), "groups")
elif not (key in visit.store.jobs and visit.store.jobs[key].running):
    start = display.guarded(partial(visit.store.sample, grouped, settings))
    st.button(f"Leave out each of {grouped.n:,} groups", type="primary", on_click=start)
    st.caption(f"{expected} A group that moves the fit far takes a refit besides.")
