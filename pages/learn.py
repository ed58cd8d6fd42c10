"""Short lessons, each with something to move."""

import streamlit as st

from mixloo_core.teaching.lessons import LESSONS
from pages.frame.shell import enter
from pages.widgets import display, prerequisites
from pages.widgets.binding import remembered

visit = enter()

number = st.pills(
    "Lesson",
    range(len(LESSONS)),
    format_func=lambda place: f"{place + 1} · {LESSONS[place].title}",
    required=True,
    label_visibility="collapsed",
    **remembered(visit.memory, "lesson", 0),
)
lesson = LESSONS[number or 0]

display.scroll_to("[data-testid=stMain] h1", f"lesson {number}")
st.header(lesson.question, anchor=False)
st.write(lesson.setting)
values = [
    column.select_slider(s.label, s.values, s.start, "{:g}".format, key=f"{number}-{s.label}")
    for column, s in zip(
        st.columns(max(2, len(lesson.sliders)), gap="large"), lesson.sliders, strict=False
    )
]
scene = lesson.scene(*values)
display.metrics(scene.numbers)
if scene.table is not None:
    display.table(scene.table, "lesson")
for place, column in enumerate(st.columns(len(scene.figures), gap="large")):
    with column:
        figure, reading = scene.figures[place]
        display.figure(figure, f"lesson-{place}", reading)

st.subheader("What to notice", anchor=False)
st.markdown("\n".join(f"- {line}" for line in lesson.notice))
if lesson is LESSONS[-1]:
    prerequisites.link("home", "Now try it on real data")
else:
    following = {"lesson": (number or 0) + 1}
    st.button(
        "Next lesson",
        icon=":material/arrow_forward:",
        on_click=visit.memory.update,
        args=(following,),
    )
