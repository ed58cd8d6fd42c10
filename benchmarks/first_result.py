"""From a click on an example to its drawn result, in Chromium, beside the last release."""

import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from playwright.sync_api import Browser, sync_playwright

from benchmarks.accuracy import Line
from benchmarks.release import checkouts, spread
from mixloo_core.execution.workers import kill_tree

EXAMPLES = ("leukaemia", "roaches", "hills")
_READING_SECONDS = 5  # that a visitor spends on the home page before the click


@contextmanager
def _server(version: str) -> Iterator[str]:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with tempfile.TemporaryDirectory() as workspace:
        process = subprocess.Popen(
            [sys.executable, "-m", "mixloo_core", "app", "--no-browser", "--port", str(port)],
            cwd=(root := checkouts()[version]),
            env=os.environ | {"MIXLOO_WORKSPACE": workspace, "PYTHONPATH": str(root)},
            stdout=subprocess.DEVNULL,
        )
        try:
            while process.poll() is None:
                with socket.socket() as knock:
                    if not knock.connect_ex(("127.0.0.1", port)):
                        break
                time.sleep(0.1)
            yield f"http://127.0.0.1:{port}"
        finally:
            kill_tree(process.pid)
            process.wait()


def _wait(browser: Browser, url: str, example: str) -> float:
    """A new visitor, whose browser has cached nothing."""
    with browser.new_context(viewport={"width": 1400, "height": 1000}) as context:
        page = context.new_page()
        page.goto(url)
        (button := page.locator(f".st-key-example-{example} button")).wait_for(timeout=60_000)
        page.wait_for_timeout(1000 * _READING_SECONDS)
        started = time.perf_counter()
        button.click()
        drawn = "document.querySelector('.st-key-pointwise .point, .st-key-finding-0 .point')"
        page.wait_for_function(drawn, polling=20, timeout=120_000)
        return time.perf_counter() - started


def measure(seeds: Sequence[int]) -> Iterator[Line]:
    """The examples have a seed of their own, so each of `seeds` is only a repetition."""
    with sync_playwright() as playwright, _server("released") as old, _server("now") as new:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"),
            args=["--disable-background-networking", "--disable-gpu"],
        )
        for example in EXAMPLES:
            before, now = np.array(
                [[_wait(browser, url, example) for url in (old, new)] for _ in seeds]
            ).T
            yield {
                "example": example,
                "released": spread(before),
                "now": spread(now),
                "times as fast": spread(before / now),
            }
