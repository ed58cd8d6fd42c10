"""What the pages of results share: the verdict, the totals and the selected row."""

import math
from typing import Any

import pandas as pd
import streamlit as st

from mixloo_core import Result
from mixloo_core.analysis.methods import METHODS
from mixloo_core.analysis.next_step import Step, duration
from mixloo_core.analysis.verdict import verdict
from mixloo_core.errors import counted
from mixloo_core.estimators.estimate import UNRELIABLE
from mixloo_core.plots.style import is_long, shown_rows
from pages.widgets import display, jobs
from pages.widgets.binding import bind
from pages.widgets.prerequisites import link, need_run
from pages.widgets.visit import Visit

_LISTED_ROWS = 2000


def title(method: str) -> str:
    """A method's name as people read it."""
    return METHODS[method].title


def open_results(visit: Visit, *, with_verdict: bool = True) -> tuple[Result, int | None]:
    """Start a page of results. Returns the run and the position of the selected row."""
    run = need_run(visit)
    with st.container(horizontal=True, vertical_alignment="center"):
        st.caption(display.text(f"{run.model.headline}. {run.model.question}"))
        if visit.aside and visit.table:
            back = "Back to the table's own model"
            st.button(back, type="tertiary", on_click=setattr, args=(visit, "aside", None))
    if with_verdict:
        show_verdict(visit, run)
    with st.sidebar:
        _row_picker(visit, run)
    return run, visit.position(run)


def show_verdict(visit: Visit, run: Result, *, plainly: bool = True) -> None:
    """Whether the numbers can be trusted. `plainly` uses no green, which could pass for praise."""
    judged = verdict(run)
    with st.container(horizontal=judged.trusted, vertical_alignment="center"):
        _banner(visit, run, plainly)
        if judged.step:
            step_button(visit, run, judged.step, "next-step", urgent=not judged.trusted)


def _banner(visit: Visit, run: Result, plainly: bool = True) -> None:
    judged = verdict(run)
    lines = [f"**{judged.headline}**", *(f"- {display.text(reason)}" for reason in judged.reasons)]
    if not judged.trusted:
        st.warning("\n".join(lines), icon=":material/warning:")
    elif plainly:
        st.caption(f":material/check: **The computation.** {judged.headline}")
    else:
        st.success(lines[0], icon=":material/check_circle:")
    if plainly and run.findings:
        link("overview", f"The model has {counted(len(run.findings), 'finding')}")
    if reason := visit.store.unsaved.get(run.key):
        display.error(
            f"The run finished, but failed to be saved. {reason} Download it on Saved runs."
        )


def step_button(visit: Visit, run: Result, step: Step, key: str, *, urgent: bool = False) -> None:
    """A button that says what it will do, and about how long that takes."""
    st.button(
        f"{step.action} (about {duration(1 + step.seconds)})",
        key,
        type="primary" if urgent else "secondary",
        on_click=display.guarded(lambda: visit.follow_up(run, **step.changes)),
    )


def totals(run: Result) -> None:
    """The lead method's headline numbers."""
    lead = run.estimates[run.lead]
    numbers = {
        f"elpd ({title(run.lead)})": lead.elpd,
        "Standard error": lead.se,
        "Monte Carlo error": lead.mcse,
        "p_loo": lead.p_loo,
    }
    shown = {k: f"{v:,.2f}" if math.isfinite(v) else "unknown" for k, v in numbers.items()}
    caveats = {} if lead.reliable else {next(iter(shown)): UNRELIABLE}
    display.metrics(shown, ("elpd", "SE", "MCSE", "p_loo"), caveats)


def remarks(run: Result) -> None:
    """Where the other methods fail."""
    if lines := verdict(run).remarks:
        st.markdown("\n".join(f"- {display.text(line)}" for line in lines))


def _row_picker(visit: Visit, run: Result) -> None:
    design = run.model.design
    chosen = None if visit.position(run) is None else visit.row
    binding = bind("row", chosen, lambda row: setattr(visit, "row", row))
    if run.model.n > _LISTED_ROWS:
        last = int(design.rows[-1])
        st.number_input("Selected row", 1, last, None, placeholder="Click a point", **binding)
        return
    names = dict(zip(design.rows.tolist(), design.name_rows(range(run.model.n)), strict=True))
    st.selectbox(
        "Selected row", names, None, names.__getitem__, placeholder="Click a point", **binding
    )


def rows_header(run: Result) -> None:
    """The heading of a table that lists the rows in their order."""
    st.header("The notable rows" if is_long(run) else "All rows", anchor=False)


def selectable_rows(
    visit: Visit, run: Result, frame: pd.DataFrame, name: str, **options: Any
) -> None:
    """A table with a `row` column, whose tick follows the selected row and sets it."""
    if is_long(run):
        notable = run.model.design.rows[shown_rows(run, visit.position(run))]
        options["whole"], frame = frame, frame[frame["row"].isin(notable)]
    key, rows = f"table-{name}", frame["row"].tolist()

    shown = [rows.index(visit.row)] if visit.row in rows else []

    def select() -> None:
        # Streamlit also calls this for the tick that was set below, one rerun late.
        if (ticked := st.session_state[key]["selection"]["rows"]) != shown:
            visit.row = rows[ticked[0]] if ticked else None

    st.session_state[key] = {"selection": {"rows": shown}}
    display.table(frame, name, key=key, on_select=select, selection_mode="single-row", **options)


def side_result(visit: Visit, key: str | None) -> Result | None:
    """Follow a job that a page has started, and show the gist of its result once there is one."""
    run, job = visit.store.so_far(key), visit.store.jobs.get(key or "")
    if run is None:
        jobs.status(job)
        return None
    if run.key != key:
        jobs.unfinished(job, run)
    display.notes([run.model.headline, *(run.model.notes if run.model.stan_model else ())])
    _banner(visit, run)
    totals(run)
    if st.button("Explore these results", icon=":material/arrow_forward:"):
        visit.show(run)
        visit.aside = key if visit.aside else None
        st.switch_page("pages/overview.py")
    return run
