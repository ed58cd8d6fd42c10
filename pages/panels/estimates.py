"""A model's estimates, and the effect of one predictor on the response's scale."""

import pandas as pd
import streamlit as st

from mixloo_core import InputError, Marginal, Result, coefficients
from mixloo_core.conclusions.coefficients import USUAL_LEVEL, at_hand
from mixloo_core.conclusions.group_tables import group_terms
from mixloo_core.conclusions.marginal import encoded_model, has_median
from mixloo_core.plots import conclusions as plots
from mixloo_core.report import conclusions as words
from pages.state import conclusions
from pages.state.visit import Visit
from pages.widgets import display, messages, prerequisites, questions

_BRIEF, _MOST = 8, 2000
_GROUPS = {"observed": "The observed groups", "typical": "A typical group"}


def _table(frame: pd.DataFrame, table: dict[str, list[str]], name: str) -> None:
    display.table(pd.DataFrame(table), name, whole=frame, meanings=words.meanings(list(table)))


def brief(run: Result) -> None:
    """For Results: a few lines, and the way to the rest."""
    if not at_hand(run):
        return
    frame = coefficients(run)
    st.header("What does it estimate?", anchor=False)
    shown = frame.iloc[words.foremost(frame, _BRIEF)]
    messages.warnings(frame.attrs["warnings"])
    _table(frame, words.for_reading(shown, USUAL_LEVEL, frame.attrs["ratio"]), "estimates")
    messages.notes(["For each unit of a column as the file has it.", *frame.attrs["notes"]])
    with st.container(horizontal=True):
        prerequisites.link("effects", "How much does each matter?")
        prerequisites.link("fragility", "Which rows does that rest on?")


def whole(run: Result, level: float) -> None:
    """The table, the forest plot, and the table for a paper."""
    frame = coefficients(run, level)
    shown, about = frame.iloc[words.foremost(frame, _MOST)], frame.attrs
    messages.warnings(about["warnings"])
    _table(frame, table := words.for_reading(shown, level, about["ratio"]), "estimates")
    messages.notes(["For each unit of a column as the file has it.", *about["notes"]])
    if figure := plots.forest(run, frame):
        display.figure(figure, "forest", plots.FOREST_READING)
    with st.expander("The table, to paste into a paper"):
        texts = words.for_a_paper(table)
        for tab, text in zip(st.tabs(list(texts)), texts.values(), strict=True):
            tab.code(text, language=None)


def effect_controls(visit: Visit, run: Result) -> bool:
    """The predictor, a second column, and which groups. Returns whether the run has any."""
    try:
        offered = conclusions.predictors_of(run)
    except InputError as error:
        st.info(messages.text(error), icon=":material/info:")
        return False
    if not offered:
        st.info("This model has no predictor.", icon=":material/info:")
        return False
    asked = conclusions.of(visit)
    with st.container(horizontal=True):
        predictor = questions.choice("Predictor", asked, "predictor", offered)
        seconds = conclusions.seconds_of(run, predictor)
        questions.choice("Also by", asked, "by", seconds, lambda name: name or "Nothing")
        if group_terms(run):
            questions.choice(
                "For which groups", asked, "groups", list(_GROUPS), _GROUPS.__getitem__
            )
    return True


def effect(visit: Visit, run: Result, selected: int | None) -> None:
    """The sentence, the curve over the data, and the slopes or the contrasts."""
    if not effect_controls(visit, run):
        return
    asked, model = conclusions.of(visit), encoded_model(run)
    if column := has_median(model):
        questions.switch(f"On the scale of {column} itself: its median", asked, "median")
    found: Marginal | None = questions.answer(conclusions.effect(visit, run), unasked=True)
    if not found:
        return
    messages.warnings(found.warnings)
    st.write(display.text(words.marginal_sentence(found)))
    outcome, outcomes = None, words.outcomes_of(found)
    if len(outcomes) > 1:
        outcome = questions.choice(
            "Curve", asked, "outcome", outcomes, lambda k: f"Chance of {k}" if k else "Mean class"
        )
    chart = plots.curve(run, found, outcome, selected if run.rowwise else None)
    display.row_figure(visit, run, chart, "marginal", plots.CURVE_READING)
    _table(found.effects, words.for_reading(found.effects, found.level), "marginal")
    messages.notes(found.notes, citations=False)
    if found.own_scale and st.button(
        "Which rows does this rest on?", type="tertiary", icon=":material/arrow_forward:"
    ):
        asked.of_effect = True
        st.switch_page("pages/fragility.py")
