"""What the pages of results share: the verdict, the totals and the selected row."""

import math
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import streamlit as st

from mixloo_core import Result
from mixloo_core.analysis.methods import METHODS
from mixloo_core.errors import counted, duration
from mixloo_core.plots.style import is_long, shown_rows
from mixloo_core.report.check_tables import by_name
from mixloo_core.report.next_step import Step
from mixloo_core.report.quality import error_caution
from mixloo_core.report.verdict import verdict
from pages.state.visit import Visit
from pages.widgets import display, jobs, messages
from pages.widgets.binding import bind
from pages.widgets.prerequisites import need_run

_LISTED_ROWS = 2000


def title(method: str) -> str:
    """A method's name as people read it."""
    return METHODS[method].title


def open_results(
    visit: Visit, *, with_verdict: bool = True, with_picker: bool = True
) -> tuple[Result, int | None]:
    """Start a page of results. Returns the run and the position of the selected row."""
    run = need_run(visit)
    with st.container(horizontal=True, vertical_alignment="center"):
        st.caption(display.text(f"{run.model.caption}. {run.model.question}"))
        if visit.shown_key != visit.key and visit.table:
            what = "the present choices for" if run.rowwise else "the single rows of"
            back = f"Back to {what} {visit.table.name}"
            st.button(
                display.text(back), type="tertiary", on_click=setattr, args=(visit, "aside", None)
            )
    if with_verdict:
        show_verdict(visit, run)
    if with_picker:
        with st.sidebar:
            row_picker(visit, run)
    return run, visit.selection.position(run)


def explore_button(visit: Visit, run: Result, label: str, key: str | None) -> None:
    """The way to the Results of this very run. `key` is that of the whole, if it is only a part."""
    if st.button(label, type="tertiary", icon=":material/arrow_forward:"):
        visit.show(run, key)
        st.switch_page("pages/overview.py")


def show_verdict(
    visit: Visit, run: Result, key: str | None = None, *, plainly: bool = True
) -> None:
    """Whether the numbers can be trusted. `plainly` uses no green, which could pass for praise."""
    judged = verdict(run)
    with st.container(horizontal=judged.trusted, vertical_alignment="center"):
        _banner(visit, run, key or visit.shown_key, plainly)
        if judged.step:
            step_button(visit, run, judged.step, "next-step", urgent=not judged.trusted)


def _banner(visit: Visit, run: Result, key: str | None, plainly: bool = True) -> None:
    judged = verdict(run)
    lines = [f"**{judged.headline}**", *(f"- {messages.text(reason)}" for reason in judged.reasons)]
    if not judged.trusted:
        st.warning("\n".join(lines), icon=":material/warning:")
    elif plainly:
        st.caption(f":material/check: **The computation.** {judged.headline}")
    else:
        st.success(lines[0], icon=":material/check_circle:")
    if plainly and run.findings:
        label = f"The model has {counted(len(run.findings), 'finding')}"
        explore_button(visit, run, label, key)
    if reason := visit.store.unsaved.get(run.key):
        messages.error(
            f"The run finished, but failed to be saved. {reason} Download it on Saved runs."
        )


def step_button(visit: Visit, run: Result, step: Step, key: str, *, urgent: bool = False) -> None:
    """A button that says what it will do, and about how long that takes."""
    st.button(
        f"{step.action} (about {duration(1 + step.seconds)})",
        key,
        type="primary" if urgent else "secondary",
        on_click=messages.guarded(lambda: visit.follow_up(run, **step.changes)),
    )


def add_method_button(visit: Visit, run: Result, method: str, label: str) -> None:
    """Run one more method on the result that is on show."""
    if run.model.can_refit:
        methods = (*(run.settings.methods or run.estimates), method)
        st.button(label, on_click=messages.guarded(partial(visit.follow_up, run, methods=methods)))


def totals(run: Result) -> None:
    """The lead method's headline numbers."""
    lead = run.estimates[run.lead]
    numbers = {
        f"elpd ({title(run.lead)})": lead.elpd,
        "Standard error": lead.se,
        "Monte Carlo error": lead.mcse,
        "p_loo": lead.p_loo,
    }
    shown = {k: f"{v:z,.2f}" if math.isfinite(v) else "unknown" for k, v in numbers.items()}
    caveats = {next(iter(shown)): caveat} if (caveat := run.caveat()) else {}
    display.metrics(shown, ("elpd", "SE", "MCSE", "p_loo"), caveats)
    if caution := error_caution(run):
        st.caption(f":orange[:material/warning: {caution}]")


def remarks(run: Result) -> None:
    """Where the other methods fail."""
    if lines := verdict(run).remarks:
        st.markdown("\n".join(f"- {messages.text(line)}" for line in lines))


def row_picker(visit: Visit, run: Result) -> None:
    """The selected row or group, by name."""
    design, position = run.model.design, visit.selection.position(run)
    label, hint = f"Selected {design.noun}", "Click a point"
    if run.model.n > _LISTED_ROWS:
        name = "" if position is None else design.name_rows([position])[0]
        name = name.partition(" ")[0] if design.noun == "row" else name
        binding = bind("row-name", name, partial(visit.selection.select_named, run))
        st.text_input(label, placeholder=hint, **binding)
        return
    names = design.name_rows(range(run.model.n))
    binding = bind(f"row-{hash(tuple(names))}", position, partial(visit.selection.select, run))
    st.selectbox(label, range(len(names)), None, names.__getitem__, placeholder=hint, **binding)


def rows_header(run: Result) -> None:
    """The heading of a table that lists the rows in their order."""
    st.header(f"{'The notable' if is_long(run) else 'All'} {run.model.design.noun}s", anchor=False)


def selectable_rows(
    visit: Visit, run: Result, frame: pd.DataFrame, name: str, **options: Any
) -> None:
    """A table with a `row` column, whose tick follows the selected row and sets it."""
    position = visit.selection.position(run)
    places = run.model.design.rows.searchsorted(frame["row"])
    frame = by_name(run, frame)
    if is_long(run):
        notable = np.isin(places, shown_rows(run, position))
        options["whole"], frame, places = frame, frame[notable], places[notable]
    key, shown = f"table-{name}", np.flatnonzero(places == position).tolist()

    def select() -> None:
        # Streamlit also calls this for the tick that was set below, one rerun late.
        if (ticked := st.session_state[key]["selection"]["rows"]) != shown:
            visit.selection.select(run, int(places[ticked[0]]) if ticked else None)

    st.session_state[key] = {"selection": {"rows": shown}}
    display.table(frame, name, key=key, on_select=select, selection_mode="single-row", **options)


def side_result(visit: Visit, key: str | None) -> Result | None:
    """Follow a job that a page has started, and show the gist of its result once there is one."""
    if run := jobs.follow(visit, key):
        messages.notes([run.model.caption, *(run.model.notes if run.model.stan_model else ())])
        _banner(visit, run, key)
        totals(run)
        explore_button(visit, run, "Explore these results", key)
    return run
