"""Saved runs, the report, and a server that a class shares."""

import pandas as pd
import psutil
from playwright.sync_api import expect

import mixloo_core as ml
from mixloo_core.execution.workers import kill_tree
from mixloo_core.locations import is_loopback
from tests.browser.test_follow_a_run import start_a_long_run
from tests.problems import EXAMPLES

MARKUP = "</script><img src=x onerror=alert(1)>**b** [a](x) :red[r] $x$"


def test_runs_outlive_the_server_and_the_users_text_stays_text(
    start_server, open_dashboard, tmp_path
):
    hills = pd.read_csv(EXAMPLES / "hills.csv").rename(columns={"climb": MARKUP})
    hills.loc[[6, 17], "race"] = "=1+1", MARKUP
    hills.to_csv(tmp_path / "hills.csv", index=False)
    with start_server() as (url, pid):
        app = open_dashboard(url)
        app.upload(tmp_path / "hills.csv", response="time")
        app.sample()
        start_a_long_run(app)
        workers = psutil.Process(pid).children(recursive=True)
        psutil.Process(pid).kill()
        _, alive = psutil.wait_procs(workers, timeout=30)
        alive = [process for process in alive if process.status() != psutil.STATUS_ZOMBIE]
        for process in alive:
            kill_tree(process.pid)
        assert alive == []
    (tmp_path / "workspace" / "runs" / "cut.mixloo").write_bytes(b"PK")
    with start_server() as (url, _):
        app = open_dashboard(url)
        app.open("runs")
        app.sees("cut.mixloo is damaged")
        app.enter("Rename it", "../Hills <b>")
        app.screenshot("runs")
        assert app.save("Run file", tmp_path / "run") == "hills-b.mixloo"
        app.save("Report", tmp_path / "report.html")
        app.main.get_by_role("button", name="Delete", exact=False).first.click()
        app.press("Move it to the bin")
        expect(app.main.get_by_role("button", name="Run file")).to_have_count(0)
        app.attach(tmp_path / "run")
        app.sees("../Hills <b> is now among your runs")
        app.press("Open this run")
        app.sees(f"18 ({MARKUP})")
        expect(app.main.locator("img, .katex")).to_have_count(0)
        app.go("Influence")
        app.sees(f"Row 18 ({MARKUP})")
        expect(app.figure("influence-map")).to_contain_text(MARKUP[:11])
        expect(app.main.locator("img, .katex")).to_have_count(0)
        assert "'=1+1" in app.download("influence.csv")["label"].tolist()
    assert ml.load_run(tmp_path / "run").model.design.labels[17] == MARKUP

    requests, problems = [], []
    page = open_dashboard("", offline=True).page
    page.on("request", lambda request: requests.append(request.url))
    page.on("pageerror", lambda error: problems.append(error))
    page.goto((tmp_path / "report.html").as_uri(), timeout=120_000)  # it draws every figure first
    expect(page.locator("h1")).to_have_text("../Hills <b>")
    expect(page.locator(".js-plotly-plot .xtitle")).to_have_count(14)
    for words in (MARKUP, "These numbers are exact", "arXiv:2209.09190"):
        expect(page.locator("body")).to_contain_text(words)
    assert (page.locator("img").count(), len(requests), problems) == (0, 1, [])
    type(app)(page, "").screenshot("report")


def test_ten_visitors_queue_and_see_only_their_own_runs(start_server, open_dashboard, tmp_path):
    small = {"viewport": {"width": 800, "height": 500}}
    with start_server("--shared") as (url, pid):
        first, *others = (open_dashboard(url, **small) for _ in range(10))
        for app in others:
            app.open()
        first.open()
        psutil.Process(pid).children()[0].suspend()  # the waiting worker: its job holds the slot
        first.main.locator(".st-key-example-roaches button").click()
        first.sees("the run goes on")
        names = ["hills", "stackloss", "wide"] * 3
        for app, name in zip(others, names, strict=True):
            app.main.locator(f".st-key-example-{name} button").click()
            app.sees("Fitting ")
        if psutil.cpu_count() < 8:  # more cores give more slots
            others[-1].sees("number 9 in the queue")
        others[-1].screenshot("queue")
        for app in others:
            app.sidebar.get_by_role("link", name="Saved runs").click()
        first.press("Cancel")
        for app, name in zip(others, names, strict=True):
            app.sees("Open this run")
            (table,) = app.download("runs.csv")["table"]
            assert name in table
            if app is others[0]:  # while eight others poll
                app.press("Run file")
                app.save("Run file is ready", tmp_path / "run")
                assert ml.load_run(tmp_path / "run").model.n == 35
            app.page.close()
        first.go("Saved runs")
        first.sees("There are none yet")
        first.go("Stan model")
        first.sees("this server is shared, so it runs none")


def test_reading_an_upload_ends_at_the_time_limit(start_server, open_dashboard, tmp_path):
    table = tmp_path / "long.csv"
    table.write_text("x,y\n" + "".join(f"{row},{row % 7}\n" for row in range(100_000)))
    with start_server("--shared", "--job-minutes", "0.0001") as (url, _):  # 6 ms
        app = open_dashboard(url)
        app.open("data")
        app.page.locator("input[type=file]").set_input_files(table)
        app.sees("this server's limit of 0.0001 min for a job")
        app.screenshot("upload-at-the-limit")


def test_draws_are_dropped_on_request_and_the_results_stay(start_server, open_dashboard, tmp_path):
    with start_server() as (url, _):
        app = open_dashboard(url)
        app.example("leukaemia")
        before = app.traces("pointwise")["Best"]
        app.go("Convergence")
        app.sees("needs no Markov chain")
        app.screenshot("convergence-direct")
        app.go("Saved runs")
        (path,) = (tmp_path / "workspace" / "runs").glob("*.mixloo")
        size = path.stat().st_size
        app.main.get_by_role("combobox", name="Runs whose draws to drop").click()
        app.page.get_by_role("option").last.click()
        app.page.keyboard.press("Escape")
        app.settle()
        app.screenshot("runs-space")
        app.press("Drop the draws of 1 run")
        assert path.stat().st_size == size
        app.press("Yes, drop them")
        assert path.stat().st_size < size / 2
        app.press("Open this run")
        app.go("Observations")
        assert app.traces("pointwise")["Best"] == before
        app.go("Convergence")
        app.sees("dropped to save space")
        app.press("Sample the draws again")
        app.sees("Running total")


def test_only_loopback_counts_as_private(server):
    assert all(map(is_loopback, ["127.0.0.1", "::1", "localhost"]))
    assert not any(map(is_loopback, [None, "", "0.0.0.0", "::", "classroom"]))
    sockets = psutil.Process(server[1]).net_connections()
    assert {s.laddr.ip for s in sockets if s.status == psutil.CONN_LISTEN} == {"127.0.0.1"}


def test_a_phone_needs_no_sideways_scrolling(server, open_dashboard):
    app = open_dashboard(server[0], viewport={"width": 400, "height": 2200})
    app.open()
    app.main.locator(".st-key-example-hills button").click()
    app.sees("How good is the model?")
    for route in ("overview", "data", "observations", "predictions", "influence", "learn"):
        app.open(route)
        expect(app.main.locator(".xtitle").first).to_be_visible()
        assert app.main.evaluate("main => main.scrollWidth <= main.clientWidth")
        expect(app.main.locator(".modebar").filter(visible=True)).to_have_count(0)
        app.screenshot(f"narrow-{route}")
