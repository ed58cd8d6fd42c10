"""The paper's experiments, run here and set beside its numbers."""

from functools import partial

import streamlit as st

from mixloo_core.arrays import digest
from mixloo_core.plots import charts
from mixloo_core.storage.workspace import file_name
from mixloo_core.teaching.studies import STUDIES
from mixloo_core.teaching.studies.runner import progress_of, run_study
from mixloo_core.teaching.studies.study import Options
from pages.frame.shell import enter
from pages.widgets import display, jobs, messages, prerequisites
from pages.widgets.binding import remembered

visit = enter()

binding = remembered(visit.memory, "study", next(iter(STUDIES)))
study = STUDIES[st.selectbox("Study", STUDIES, format_func=lambda k: STUDIES[k].title, **binding)]
st.header(study.question, anchor=False)
st.info(f"**The paper (Silva and Zanella):** {study.published}", icon=":material/menu_book:")

quick, whole = study.replicates
full = not visit.store.server.shared and st.toggle(
    f"The paper's sizes: {whole:,} replicates in place of {quick:,}, which may take hours",
    **remembered(visit.memory, "full", False),
)
own = study.data and st.toggle(
    f"On my own table, in place of {study.data}", **remembered(visit.memory, "own", False)
)
options = Options(full=full, design=prerequisites.need_design(visit) if own else None)
st.caption(f"On the command line: `mixloo study {study.name}{' --full' * full}`")

work = partial(run_study, study.name, options, visit.store.folder)
key = digest(study.name, full, options.stream)
job = visit.store.tasks.job(key)
if job and job.result:
    result = job.result
elif jobs.status(job):
    st.stop()
elif (done := progress_of(study, options, visit.store.folder)) < 1:
    label = (
        f"Go on from {done:.0%}"
        if done
        else "Run it" + " (about a minute)" * (not full and not own)
    )
    st.button(
        label,
        type="primary",
        on_click=messages.guarded(partial(visit.store.tasks.submit, key, study.title, work)),
    )
    st.stop()
else:
    result = work()

messages.notes([result.caption, *result.findings.notes])
for place, chart in enumerate(result.findings.charts):
    st.subheader(chart.title, anchor=False)
    display.figure(charts.draw(chart), f"study-{place}", chart.reading)
for title, table in result.findings.tables.items():
    st.subheader(title, anchor=False)
    display.table(table, file_name(f"{study.name} {title}", ""))
