import os
import shutil
import socket
import subprocess
import sys
import time
import urllib.request
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest
from playwright.sync_api import Error, expect, sync_playwright

from mixloo_core.execution.workers import kill_tree
from tests.browser.dashboard import Dashboard

ROOT = Path(__file__).resolve().parents[2]
expect.set_options(timeout=60_000)


@contextmanager
def serve(folder, command=None, options=()):
    """Start the dashboard on a free loopback port. Yields its address and process id."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    # CI points MIXLOO_COMMAND at an installed wheel to drive that instead of the checkout.
    mixloo = os.environ.get(
        "MIXLOO_COMMAND", shutil.which("mixloo", path=Path(sys.executable).parent)
    )
    command = command or [mixloo, "app", *options, "--no-browser", "--port"]
    log = folder / "server.log"
    with log.open("w") as output:
        environment = os.environ | {"MIXLOO_WORKSPACE": str(folder / "workspace")}
        process = subprocess.Popen(
            [*command, str(port)], cwd=folder, env=environment, stdout=output, stderr=output
        )
    url = f"http://127.0.0.1:{port}"
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        for _ in range(300):
            assert process.poll() is None, log.read_text()
            with suppress(OSError), direct.open(f"{url}/_stcore/health", timeout=1):
                break
            time.sleep(0.2)
        yield url, process.pid
    finally:
        kill_tree(process.pid)
        process.wait()
    assert "Traceback" not in log.read_text(), log.read_text()


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    with serve(tmp_path_factory.mktemp("server")) as started:
        yield started


@pytest.fixture(scope="module")
def browser():
    names = ("chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        try:
            chromium = playwright.chromium.launch(
                executable_path=next(filter(None, map(shutil.which, names)), None),
                args=["--disable-background-networking", "--disable-gpu"],
            )
        except Error as error:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(
                f"Chromium cannot start: {error}"
            )
        yield chromium
        chromium.close()


@pytest.fixture
def open_dashboard(browser):
    """Open a server's dashboard as a new visitor."""
    contexts = []

    def opener(url, **options):
        options = {
            "viewport": {"width": 1400, "height": 2400},
            "reduced_motion": "reduce",
        } | options
        contexts.append(browser.new_context(**options))
        return Dashboard(contexts[-1].new_page(), url)

    yield opener
    for context in contexts:
        context.close()


@pytest.fixture
def app(server, open_dashboard):
    return open_dashboard(server[0])


@pytest.fixture
def fresh_server(tmp_path):
    """A server that no browser has touched, started as `streamlit run app.py`."""
    command = [sys.executable, "-m", "streamlit", "run", str(ROOT / "app.py")]
    with serve(tmp_path, [*command, "--server.headless=true", "--server.port"]) as started:
        yield started


@pytest.fixture
def start_server(tmp_path):
    """Start a server of the test's own. Each start finds the last one's workspace."""
    return lambda *options: serve(tmp_path, options=options)
