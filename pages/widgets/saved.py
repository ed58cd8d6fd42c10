"""The parts of the Saved runs page."""

import io
from datetime import datetime
from functools import partial

import pandas as pd
import streamlit as st

from mixloo_core import InputError, Result
from mixloo_core.analysis.tables import with_caveats
from mixloo_core.errors import counted
from mixloo_core.storage import netcdf, report, run_file
from mixloo_core.storage.run_file import SUFFIX
from mixloo_core.storage.script import script
from mixloo_core.storage.workspace import Entry, file_name
from pages.widgets import display, serving
from pages.widgets.binding import bind
from pages.widgets.visit import Visit

_RECENT = 3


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


def actions(visit: Visit, entries: list[Entry]) -> None:
    """Choose one run, and do something with it."""
    by_file, store = {entry.path.name: entry for entry in entries}, visit.store
    left, right = st.columns(2)
    entry = by_file[left.selectbox("Run", by_file, format_func=lambda file: by_file[file].name)]
    rename = bind("run-name", entry.name, partial(store.workspace.rename, entry))
    right.text_input("Rename it", **rename)
    try:
        run = store.open(entry)
    except InputError as error:
        unreadable(visit, [Entry(entry.path, entry.size, problem=str(error))])
        return
    assert entry.manifest
    versions = ", ".join(f"{name} {number}" for name, number in entry.manifest.versions.items())
    display.notes([f"{run.model.headline}. Seed {run.settings.seed}.", f"Made with {versions}."])
    with st.container(horizontal=True, vertical_alignment="center"):
        if st.button("Open this run", type="primary", icon=":material/open_in_new:"):
            visit.show(run)
            st.switch_page("pages/overview.py")
        named = partial(file_name, entry.name)
        display.download("Report", lambda: report.report_bytes(run, entry.name), named(".html"))
        display.download("Run file", entry.path.read_bytes, named(SUFFIX))
        if netcdf.fits(run):
            display.download("netCDF for ArviZ", lambda: netcdf.netcdf_bytes(run), named(".nc"))
        with st.popover("Delete", icon=":material/delete:", type="tertiary"):
            st.button("Delete it for good", on_click=display.guarded(partial(store.delete, entry)))
    with st.expander("A script that reproduces it"):
        st.code(script(run))


def space(visit: Visit, entries: list[Entry]) -> None:
    """How large the workspace is, and the offer to make it smaller. Nothing goes unasked."""
    workspace = visit.store.workspace
    limit = f" of your {workspace.quota / 1e6:,.0f} MB" if serving.is_shared() else ""
    st.header("Space", anchor=False)
    st.write(
        f"The saved runs take **{sum(entry.size for entry in entries) / 1e6:,.1f} MB**{limit}. "
        "Most of a run is its draws. Without them it keeps its data and all its results, but has "
        "no traces of its chains, and no export for ArviZ."
    )
    full = {entry.name: entry for entry in entries if entry.manifest and entry.manifest.has_draws}
    if not full:
        return
    older = list(full)[_RECENT:]
    names = st.multiselect(
        f"Runs whose draws to drop (at first, all but the newest {_RECENT})", full, older
    )
    drop = display.guarded(lambda: visit.store.drop_draws([full[name] for name in names]))
    st.button(f"Drop the draws of {counted(len(names), 'run')}", disabled=not names, on_click=drop)


def unreadable(visit: Visit, entries: list[Entry]) -> None:
    """Files that do not open. They stay until the user removes them."""
    for entry in entries:
        with st.container(horizontal=True, vertical_alignment="center"):
            st.warning(display.text(str(entry.problem)), icon=":material/warning:")
            remove = display.guarded(partial(visit.store.delete, entry))
            st.button("Delete the file", f"delete-{entry.path.name}", on_click=remove)


def unsaved(visit: Visit) -> None:
    """Runs that are in memory alone."""
    for key, reason in list(visit.store.unsaved.items()):
        if run := visit.store.get(key):
            display.error(f"{run_file.default_name(run)} is not saved. {reason}")
            with st.container(horizontal=True):
                again = display.guarded(partial(visit.store.keep, run))
                st.button("Try to save it again", f"save-{key}", on_click=again)
                display.download("Download it", partial(_packed, run), f"run-{key[:6]}{SUFFIX}")


def _packed(run: Result) -> bytes:
    run_file.write(run, file := io.BytesIO(), run_file.default_name(run))
    return file.getvalue()


def take_in(visit: Visit) -> None:
    """Add the uploaded file to the workspace."""
    if file := st.session_state["run-file"]:
        visit.store.workspace.add(file.getvalue(), visit.store.read)
