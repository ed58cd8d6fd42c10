"""Lessons and studies, which need no upload."""

from playwright.sync_api import expect

from mixloo_core.teaching.lessons import LESSONS


def test_every_lesson_answers_its_slider(app):
    app.open("learn")
    for number, lesson in enumerate(LESSONS, 1):
        app.sees(lesson.question)
        app.settle()
        assert app.traces("lesson-0")
        before = app.main.inner_text()
        app.main.get_by_role("slider").first.focus()
        at_the_end = lesson.sliders[0].start == lesson.sliders[0].values[-1]
        for _ in range(3):
            app.page.keyboard.press("ArrowLeft" if at_the_end else "ArrowRight")
        expect(app.main).not_to_have_text(before, use_inner_text=True)
        app.settle()
        assert app.main.get_by_test_id("stMetricValue").count()
        app.screenshot(f"lesson-{number}")
        if lesson is not LESSONS[-1]:
            app.press("Next lesson")
    app.go("Glossary")
    app.sees("Effective sample size")


def test_the_next_lesson_opens_at_its_top(server, open_dashboard):
    app = open_dashboard(server[0], viewport={"width": 1200, "height": 600})
    app.open("learn")
    app.press("Next lesson")
    expect(app.main.get_by_role("heading", name=LESSONS[1].question)).to_be_in_viewport()


def test_a_study_shows_its_figure_beside_the_papers_numbers(app):
    app.open("studies")
    app.press("Run it")
    app.sees("10 replicates")
    table = app.download("leverage-leverage.csv").query("prior == 'flat'")
    assert (table["mean"] - table["paper: mean, or limit for large p"]).abs().max() < 1e-9
    assert len(app.traces("study-0")) == 3
    app.screenshot("studies")
