"""The overview's numbers, and its figures of the data."""

import html

import streamlit as st

from mixloo_core import Result, Settings
from mixloo_core.checks.influence import influential, outlying
from mixloo_core.plots import data as plots
from mixloo_core.plots import forecasts, observations
from mixloo_core.plots.style import is_long
from mixloo_core.report.quality import quality as quality_of
from pages.state.visit import Visit
from pages.widgets import display, messages

_SHOWN_AT_FIRST = 4


def quality(run: Result) -> None:
    """A sentence, and each number with its meaning."""
    good = quality_of(run)
    st.write(display.text(good.sentence))
    for column, measure in zip(st.columns(max(4, len(good.measures))), good.measures, strict=False):
        with column.container(gap="xxsmall"):
            st.caption(f"**{measure.label}**")
            st.html(f'<span style="font-size: 1.5rem">{html.escape(measure.value)}</span>')
            st.caption(measure.meaning)


def data(visit: Visit, run: Result, selected: int | None) -> None:
    """The response against each predictor. Without predictors, each row's log density."""
    full = run.rowwise
    if forecasts.has_figure(run):
        st.header("The forecasts", anchor=False)
        chart = forecasts.along_time(run, selected)
        display.row_figure(visit, run, chart, "forecasts", forecasts.READING)
        return
    if not (full and (offered := full.model.design.axes)):
        noun = run.model.design.noun
        st.header(f"How well each {noun} is predicted", anchor=False)
        chart = observations.pointwise(run, [run.lead], selected)
        display.row_figure(visit, run, chart, "data-rows", f"Low {noun}s surprise the model.")
        return
    st.header("The data and the fit", anchor=False)
    design, named = full.model.design, [finding.column for finding in run.findings]
    shown = sorted(offered, key=lambda factor: factor not in named)[:_SHOWN_AT_FIRST]
    if len(offered) > len(shown):
        shown = st.multiselect("Predictors to show", offered, shown, max_selections=12)
    notable = outlying(full.predictions.tail) | influential(run.divergence)
    found = design.rows.searchsorted([row for finding in run.findings for row in finding.rows])
    others = sorted(notable.nonzero()[0], key=lambda position: -run.divergence[position])
    positions = list(dict.fromkeys(map(int, [*found, *others])))
    shading = display.SHADING if is_long(run) else ""
    st.caption(f"{plots.READING} Click a point to select its row on every page.{shading}")
    for start in range(0, len(shown), 2):
        columns = st.columns(min(2, len(shown)), gap="large")
        for column, factor in zip(columns, shown[start:], strict=False):
            with column:
                chart = plots.against(full, factor, selected, positions)
                display.row_figure(visit, run, chart, f"data-{offered.index(factor)}", "")


def guesses(visit: Visit, run: Result) -> None:
    """What was guessed or dropped on the way to this model, each with a link to its control."""
    model = run.model.regression or run.model
    own = (run.model.future or model).notes
    notes = list(dict.fromkeys([*(model.design.table.notes if model.design.table else ()), *own]))
    if not (notes or model.regression):
        return
    with st.expander("What was guessed, dropped or chosen", expanded=True):
        if model.regression and visit.is_own(model):
            messages.linked_notes(notes)
            messages.choices(visit.spec, visit.settings if run.rowwise else Settings())
        else:
            messages.notes(notes)


def about_the_example(visit: Visit, run: Result) -> None:
    """What a shipped example is there to show."""
    if visit.example and run.rowwise and visit.example.spec == run.rowwise.model.spec:
        st.info(f"**{visit.example.title}.** {visit.example.lesson}", icon=":material/lightbulb:")
