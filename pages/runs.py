"""Every finished run: open it, rename it, export it or delete it."""

import streamlit as st

from mixloo_core.storage.run_file import SUFFIX
from pages.widgets import display, prerequisites, saved, serving
from pages.widgets.shell import enter

visit = enter()

saved.unsaved(visit)
entries = visit.store.workspace.entries()
if not entries:
    st.info("Every run is saved here when it finishes. There are none yet.", icon=":material/info:")
    prerequisites.link("home", "Open an example")
elif readable := [entry for entry in entries if entry.manifest]:
    display.table(saved.listing(readable), "runs", height="auto" if len(readable) < 7 else 250)
    saved.actions(visit, readable)
saved.unreadable(visit, [entry for entry in entries if not entry.manifest])
if entries:
    saved.space(visit, entries)

st.header("Open a run from elsewhere", anchor=False)
st.file_uploader(
    f"A {SUFFIX} file", key="run-file", on_change=display.guarded(lambda: saved.take_in(visit))
)
if serving.is_shared():
    st.caption(
        "Only this browser can see these runs, by a cookie. Download those that you must keep."
    )
