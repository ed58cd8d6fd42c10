"""The controls of a question about a model's effects, and the wait for its answer."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import streamlit as st

from mixloo_core import InputError, Result
from pages.state.conclusions import Asked, Question, among
from pages.state.visit import Visit
from pages.widgets import display, jobs, messages, prerequisites, results
from pages.widgets.binding import bind, to_attribute

T = TypeVar("T")
_LEVELS = (0.5, 0.8, 0.9, 0.95, 0.99)


def choice(
    label: str, asked: Asked, name: str, offered: Sequence[T], title: Callable[[T], str] = str
) -> T:
    """A box that shows the choice if this run offers it, and otherwise its first option."""
    shown: T = among(getattr(asked, name), offered)
    by_title = {title(option): option for option in offered}

    def store(chosen: str) -> None:
        setattr(asked, name, by_title[chosen])

    st.selectbox(label, list(by_title), width=280, **bind(name, title(shown), store))
    return shown


def switch(label: str, asked: Asked, name: str) -> None:
    """For a choice that is on or off."""
    st.toggle(display.text(label), **to_attribute(asked, name))


def level(asked: Asked) -> float:
    """Of every interval on the page."""
    return choice("Interval", asked, "level", _LEVELS, "{:.0%}".format)


def offer_draws(visit: Visit, run: Result, what: str) -> None:
    """The way to the posterior's draws, whether they were dropped or never taken."""
    st.info(f"{what} needs the posterior's draws, and this run holds none.", icon=":material/info:")
    if run.draws_dropped:
        prerequisites.offer_draws(visit, run)
    else:
        results.add_method_button(visit, run, "psis", "Add PSIS, which samples the posterior")


def answer(question: Question, *, unasked: bool = False, label: str = "Search") -> Any:
    """Its result; or else None, under its progress or the button that starts it."""
    try:
        if not question.job and (unasked or question.quick):
            question.start()
    except InputError as error:
        messages.error(error)
        return None
    if (job := question.job) and job.running and job.progress.seconds < 1:
        job.wait(1)
    if job and job.result is not None:
        return job.result
    if not jobs.status(job, lead_in=""):
        start = messages.guarded(question.start)
        st.button(
            "Try again" if job else label, f"ask-{question.key}", type="primary", on_click=start
        )
    return None
