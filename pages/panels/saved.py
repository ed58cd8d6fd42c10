"""The parts of the Saved runs page."""

import io
from datetime import datetime
from functools import partial

import pandas as pd
import streamlit as st

from mixloo_core import InputError, Result
from mixloo_core.errors import counted
from mixloo_core.report.tables import with_caveats
from mixloo_core.storage import netcdf, report, run_file
from mixloo_core.storage.run_file import SUFFIX
from mixloo_core.storage.script import script
from mixloo_core.storage.workspace import Entry, file_name
from pages.state.shelf import IMPORT, Action, Shelf
from pages.state.visit import Visit
from pages.widgets import display, jobs, messages
from pages.widgets.binding import bind

_QUESTIONS = {
    "delete": ("Delete {}? It stays in the bin until you empty that.", "Move it to the bin"),
    "destroy": ("Delete {} for good? This cannot be undone.", "Delete for good"),
    "drop": (
        "Drop the draws of {}? MixLOO can sample its own models again, but uploaded draws come "
        "back only from their files.",
        "Yes, drop them",
    ),
}


def listing(entries: list[Entry]) -> pd.DataFrame:
    """One line for each run."""
    frame = pd.DataFrame(
        {"name": m.name, "table": m.table, "elpd": m.elpd, "SE": m.se, "trusted": m.trusted}
        | {"saved": f"{datetime.fromisoformat(m.saved).astimezone():%Y-%m-%d %H:%M}"}
        | {"MB": round(entry.size / 1e6, 1)}
        for entry in entries
        if (m := entry.manifest)
    )
    return with_caveats(frame, [e.manifest.reliable for e in entries if e.manifest])


def _question(shelf: Shelf, action: Action, about: Entry | None = None) -> None:
    """The open request, if it is of this kind. It names every run that it would touch."""
    request = shelf.request
    if not request or request.action != action or (about and request.entries[0].id != about.id):
        return
    question, answer = _QUESTIONS[action]
    names = ", ".join(f"**{display.text(entry.name)}**" for entry in request.entries)
    with st.container(border=True):
        st.write(question.format(names))
        with st.container(horizontal=True):
            confirm = messages.guarded(partial(shelf.confirm, request))
            st.button(answer, f"confirm-{request.id}", type="primary", on_click=confirm)
            st.button("No, leave it", f"decline-{request.id}", on_click=shelf.decline)


def last_deleted(shelf: Shelf, binned: list[Entry]) -> None:
    """The way back from the delete that was just made."""
    if entry := next((entry for entry in binned if entry.id == shelf.deleted), None):
        with st.container(horizontal=True, vertical_alignment="center"):
            st.info(f"**{display.text(entry.name)}** is in the bin.", icon=":material/delete:")
            undo = messages.guarded(partial(shelf.restore, entry))
            st.button("Undo", f"undo-{entry.id}", icon=":material/undo:", on_click=undo)


def actions(visit: Visit, shelf: Shelf, entries: list[Entry]) -> None:
    """Choose one run, and do something with it."""
    names, entry = {entry.id: entry.name for entry in entries}, shelf.entry(entries)
    left, right = st.columns(2)
    # The browser knows an option by its label, so a box with other labels must be another box.
    binding = bind(f"run-{hash(tuple(names.items()))}", entry and entry.id, shelf.choose)
    left.selectbox("Run", names, None, names.__getitem__, placeholder="Choose a run", **binding)
    if not (entry and entry.manifest):
        return
    rename = partial(visit.store.workspace.rename, entry)
    right.text_input("Rename it", **bind(f"name-{entry.id}", entry.name, rename))
    try:
        run = visit.store.open(entry)
    except InputError as error:
        unreadable(shelf, [Entry(entry.path, entry.size, entry.manifest, str(error))])
        return
    if shelf.imported == entry.id:
        st.success(f"**{display.text(entry.name)}** is now among your runs.")
    versions = ", ".join(f"{name} {number}" for name, number in entry.manifest.versions.items())
    messages.notes([f"{run.model.caption}. Seed {run.settings.seed}.", f"Made with {versions}."])
    with st.container(horizontal=True, vertical_alignment="center"):
        if st.button(
            "Open this run", f"open-{entry.id}", type="primary", icon=":material/open_in_new:"
        ):
            visit.show(run)
            st.switch_page("pages/overview.py")
        named, own = partial(file_name, entry.name), {"owner": entry.id}
        display.download(
            "Report", partial(report.report_bytes, run, entry.name), named(".html"), **own
        )
        display.download("Run file", entry.path.read_bytes, named(SUFFIX), **own)
        if netcdf.fits(run):
            display.download(
                "netCDF for ArviZ", partial(netcdf.netcdf_bytes, run), named(".nc"), **own
            )
        _delete_button(shelf, entry, "Delete")
    _question(shelf, "delete", entry)
    with st.expander("A script that reproduces it"):
        st.code(script(run))


def _delete_button(shelf: Shelf, entry: Entry, label: str) -> None:
    ask = partial(shelf.ask, "delete", [entry])
    st.button(label, f"delete-{entry.id}", type="tertiary", icon=":material/delete:", on_click=ask)


def unreadable(shelf: Shelf, entries: list[Entry]) -> None:
    """Files that do not open. They stay until the user removes them."""
    for entry in entries:
        with st.container(horizontal=True, vertical_alignment="center"):
            messages.warnings([str(entry.problem)])
            _delete_button(shelf, entry, "Delete the file")
        _question(shelf, "delete", entry)


def space(shelf: Shelf, entries: list[Entry], binned: list[Entry]) -> None:
    """How large the workspace is, and the offers to make it smaller."""
    store = shelf.store
    limit = f" of your {store.workspace.quota / 1e6:,.0f} MB" if store.server.shared else ""
    st.header("Space", anchor=False)
    st.write(
        f"The runs take **{sum(entry.size for entry in entries + binned) / 1e6:,.1f} MB**{limit}. "
        "Most of a run is its draws. Without them it keeps its data, its results and their "
        "figures, but has no traces on Convergence, and no export for ArviZ. Marginal effects and "
        "searches then have to sample again."
    )
    if full := {e.name: e for e in entries if e.manifest and e.manifest.has_draws}:
        names = st.multiselect("Runs whose draws to drop", full, on_change=shelf.decline)
        ask = partial(shelf.ask, "drop", [full[name] for name in names])
        st.button(
            f"Drop the draws of {counted(len(names), 'run')}", disabled=not names, on_click=ask
        )
        _question(shelf, "drop")
    if binned:
        _bin(shelf, binned)


def _bin(shelf: Shelf, binned: list[Entry]) -> None:
    st.subheader("The bin", anchor=False)
    for entry in binned:
        with st.container(horizontal=True, vertical_alignment="center"):
            st.caption(display.text(f"{entry.name}, {entry.size / 1e6:,.1f} MB"), width="content")
            restore = messages.guarded(partial(shelf.restore, entry))
            st.button(
                "Restore",
                f"restore-{entry.id}",
                type="tertiary",
                icon=":material/undo:",
                on_click=restore,
            )
    st.button("Empty the bin", on_click=partial(shelf.ask, "destroy", binned))
    _question(shelf, "destroy")


def unsaved(visit: Visit) -> None:
    """Runs that are in memory alone, and jobs that gave no run."""
    store = visit.store
    for key, reason in list(store.unsaved.items()):
        if run := store.get(key):
            messages.error(f"{run_file.default_name(run)} is not saved. {reason}")
            with st.container(horizontal=True):
                again = messages.guarded(partial(store.keep, run))
                st.button("Try to save it again", f"save-{key}", on_click=again)
                display.download("Download it", partial(_packed, run), f"run-{key[:6]}{SUFFIX}")
    for key, (title, job) in store.tasks.of_runs.items():
        if job.error and not (key.startswith(IMPORT) or store.get(key)):
            with st.container(horizontal=True, vertical_alignment="center"):
                messages.warnings([f"{title} did not finish. {job.error.splitlines()[0]}"])
                st.button("Dismiss", f"dismiss-{key}", on_click=partial(store.tasks.forget, key))


def _packed(run: Result) -> bytes:
    run_file.write(run, file := io.BytesIO(), run_file.default_name(run))
    return file.getvalue()


def imports(visit: Visit) -> None:
    """Run files that are still being opened, or that were refused."""
    for key, (title, job) in list(visit.store.tasks.by_key.items()):
        if key.startswith(IMPORT):
            jobs.status(job, key, lead_in=f"{title} failed. ")
