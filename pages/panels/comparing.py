"""The controls of the Compare page, and what it does about runs that do not match."""

from functools import partial

import streamlit as st

from mixloo_core import Comparison, InputError, Result, RowsDiffer, compare
from mixloo_core.analysis.result import run_key
from mixloo_core.errors import counted, listing
from mixloo_core.storage.workspace import Entry
from pages.state import comparing, controls
from pages.state.visit import Visit
from pages.widgets import jobs, messages, prerequisites
from pages.widgets.binding import bind


def _title(models: list[Entry]) -> str:
    newest = models[0]
    table = f"{newest.manifest.table}: " if newest.manifest and newest.manifest.table else ""
    return f"{table}{newest.name}" + (f" and {len(models) - 1} more" if len(models) > 1 else "")


def choose_runs(visit: Visit) -> dict[str, Result]:
    """Stops the page, with the reason, unless two or more are chosen."""
    lineup = comparing.lineup(visit)
    names = {entry.id: entry.name for entry in lineup.entries}
    # The browser knows an option by its label, so a box with other labels must be another box.
    labels = hash(tuple(names.items()))
    if len(lineup.questions) > 1 or (lineup.questions and not lineup.question):
        st.selectbox(
            "Models of",
            lineup.questions,
            None,
            lambda question: _title(lineup.questions[question]),
            placeholder="Choose other saved models",
            help="Models go together if they predict the same response in the same table.",
            **bind(f"question-{labels}", lineup.question, partial(comparing.set_question, visit)),
        )
    chosen = [entry.id for entry in lineup.chosen]
    if names:
        binding = bind(f"compared-{labels}", chosen, partial(comparing.set_chosen, visit, lineup))
        st.multiselect("Runs", names, format_func=names.__getitem__, wrap=True, **binding)
    models = lineup.questions.get(lineup.question or "", [])
    if len(models) > 1:
        shown = sum(entry.id in chosen for entry in models)
        count = "All" if shown == len(models) else f"{shown} of the"
        st.caption(
            f"{count} {counted(len(models), 'saved model')} of this response, table and rows."
        )
    if busy := [title for title, job in visit.store.tasks.of_runs.values() if job.running]:
        messages.notes([f"Not here until it is finished or cancelled: {listing(busy)}."])
    runs, problems = comparing.results(visit, lineup.chosen)
    for problem in problems:
        messages.error(problem)
    if len(runs) < 2:
        st.info(_why_too_few(lineup), icon=":material/info:")
        prerequisites.link("model", "Change the model")
        st.stop()
    return runs


def _why_too_few(lineup: comparing.Lineup) -> str:
    models = lineup.questions.get(lineup.question or "", [])
    if len(models) > 1:
        return "Choose at least two of these runs."
    others = len(lineup.entries) - len(models)
    apart = (
        f" Or choose among the {counted(others, 'other saved run')} above. Those have another "
        "table, response or choice of rows; or one model takes for counts what the other takes for "
        "measurements, and then their elpds cannot be compared."
    )
    return (
        f"{'Only one' if models else 'No'} saved model predicts this response in these rows. Every "
        "run is saved: change the model, and fit it again." + (apart if others else "")
    )


def compared(visit: Visit, runs: dict[str, Result]) -> tuple[Comparison, dict[str, Result]]:
    """With the runs that it is of. Stops the page, with the cause, if there is none."""
    same_order = False
    if any((run.model.regression or run.model).design.observed is None for run in runs.values()):
        vouched = sorted(run.key for run in runs.values())
        binding = bind(
            "same_order",
            visit.memory.get("same order") == vouched,
            lambda on: visit.memory.update({"same order": on and vouched}),
        )
        same_order = st.checkbox(controls.label("same_order"), **binding)
    try:
        try:
            return compare(runs, same_order=same_order), runs
        except RowsDiffer as differing:
            runs = _on_common_rows(visit, runs, differing)
            return compare(runs, same_order=same_order), runs
    except InputError as error:
        messages.error(error, linked=False)
    return st.stop()


def _on_common_rows(
    visit: Visit, runs: dict[str, Result], differing: RowsDiffer
) -> dict[str, Result]:
    plans = comparing.on_common_rows(runs, differing)
    keys = {name: run_key(*plan) for name, plan in plans.items()}
    done = {name: run for name, key in keys.items() if (run := visit.store.get(key))}
    if len(done) == len(plans):
        rows = next(iter(done.values())).model.n
        messages.notes([f"On the {rows:,} rows that all share, refitted: {', '.join(done)}."])
        return runs | done

    def start() -> None:
        for plan in plans.values():
            visit.store.sample(*plan)

    messages.warnings([str(differing)])
    if not sum(jobs.status(visit.store.tasks.job(key), name) for name, key in keys.items()):
        st.button("Refit on the common rows", type="primary", on_click=messages.guarded(start))
    return st.stop()
