"""Every finished run: open it, rename it, export it or delete it."""

import streamlit as st

from mixloo_core.storage.run_file import SUFFIX
from pages.frame.shell import enter
from pages.panels import saved
from pages.state import shelf as shelves
from pages.widgets import display, prerequisites
from pages.widgets.binding import file_box

visit = enter()
shelf, workspace = shelves.of(visit), visit.store.workspace

saved.unsaved(visit)
entries, binned = workspace.entries(), workspace.entries(deleted=True)
if not entries:
    st.info("Every run is saved here when it finishes. There are none yet.", icon=":material/info:")
    prerequisites.link("home", "Open an example")
elif readable := [entry for entry in entries if entry.manifest]:
    display.table(saved.listing(readable), "runs", height="auto" if len(readable) < 7 else 250)
    saved.actions(visit, shelf, readable)
saved.last_deleted(shelf, binned)
saved.unreadable(shelf, [entry for entry in entries if not entry.manifest])

st.header("Open a run from elsewhere", anchor=False)
file_box(f"A {SUFFIX} file", "run-file", shelf.take_in)
saved.imports(visit)

if entries or binned:
    saved.space(shelf, entries, binned)
if visit.store.server.shared:
    st.caption(
        "Only this browser can see these runs, by a cookie. Download those that you must keep."
    )
