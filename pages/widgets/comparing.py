"""The controls of the Compare page, and what it does about runs that do not match."""

import streamlit as st

from mixloo_core import Comparison, InputError, Result, RowsDiffer, compare
from mixloo_core.analysis.result import run_key
from mixloo_core.comparison.variants import without_rows
from mixloo_core.storage.workspace import Entry
from pages.widgets import display, jobs
from pages.widgets.binding import bind
from pages.widgets.visit import Visit

_OFFERED_AT_FIRST = 4


def choose_runs(visit: Visit) -> dict[str, Result]:
    """At first, the newest run of each model that has the latest run's rows and response."""
    entries = {entry.name: entry for entry in visit.store.workspace.entries() if entry.manifest}
    stamp = tuple(entries)
    earlier, chosen = visit.memory.get("compared", (None, []))
    if earlier is None or (stamp and stamp[0] not in earlier and not visit.memory.get("common")):
        chosen = _alike(list(entries.values()))
    chosen = st.multiselect(
        "Runs",
        entries,
        **bind(
            "compared",
            [name for name in chosen if name in entries],
            lambda names: visit.memory.update(compared=(stamp, names), common=None),
        ),
    )
    runs = {}
    for name in chosen:
        try:
            runs[name] = visit.store.open(entries[name])
        except InputError as error:
            display.error(f"{name} cannot be opened. {error}")
    return runs


def _alike(entries: list[Entry]) -> list[str]:
    manifests = [entry.manifest for entry in entries if entry.manifest]
    same = (m for m in reversed(manifests) if m.problem == manifests[0].problem)
    return list({m.model: m.name for m in same}.values())[::-1][:_OFFERED_AT_FIRST]


def compared(visit: Visit, runs: dict[str, Result]) -> Comparison:
    """Stops the page, with the cause and any remedy, if the runs cannot be compared."""
    anonymous = any(run.model.design.observed is None for run in runs.values())
    same_order = anonymous and st.checkbox("Rows without ids are in the same order in all runs")
    try:
        try:
            return compare(runs, same_order=same_order)
        except RowsDiffer as differing:
            return compare(_on_common_rows(visit, runs, differing), same_order=same_order)
    except InputError as error:
        display.error(error)
    return st.stop()


def _on_common_rows(
    visit: Visit, runs: dict[str, Result], differing: RowsDiffer
) -> dict[str, Result]:
    st.warning(display.text(str(differing)))
    plans = {
        name: (
            without_rows(runs[name].model, rows),
            runs[name].settings.for_another_model(),
        )
        for name, rows in differing.extra.items()
        if rows
    }
    keys = {name: run_key(*plan) for name, plan in plans.items()}
    done = {name: run for name, key in keys.items() if (run := visit.store.get(key))}
    if len(done) == len(plans):
        st.caption("Below, they have been refitted on the common rows.")
        return runs | done

    def start() -> None:
        visit.memory.update(compared=((), list(runs)), common=True)
        for plan in plans.values():
            visit.store.sample(*plan)

    if not sum(jobs.status(visit.store.jobs.get(key)) for key in keys.values()):
        st.button("Refit on the common rows", type="primary", on_click=display.guarded(start))
    return st.stop()
