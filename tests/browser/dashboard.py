"""The dashboard as a user works it."""

import os
import re
from pathlib import Path

import pandas as pd
from playwright.sync_api import expect

from pages.frame import navigation

RESULT_PAGES = ("Observations", "Leverage", "Convergence", "Methods")


class Dashboard:
    def __init__(self, page, url):
        self.page, self.url = page, url
        self.main = page.get_by_test_id("stMain")
        self.sidebar = page.get_by_test_id("stSidebar")

    def open(self, route=""):
        self.page.goto(f"{self.url}/{route}")
        expect(self.main.locator("h1")).to_be_visible()
        self.settle()

    def settle(self):
        """Wait until the script has run, and check that it raised nothing."""
        self.page.wait_for_timeout(350)
        app = self.page.get_by_test_id("stApp")
        expect(app).to_have_attribute("data-test-script-state", "notRunning")
        expect(self.main.locator("[data-stale=true]")).to_have_count(0)
        assert self.page.get_by_test_id("stException").all_inner_texts() == []

    def go(self, title):
        """By the sidebar: first to the step that the page is under, if that is folded."""
        step = next(s for s in navigation.STEPS if title in map(navigation.title, s.routes))
        links = self.sidebar.locator(".st-key-menu a")
        if parent := navigation.BEHIND.get(title.lower()):
            self.go(navigation.title(parent))
            self.main.get_by_role("link", name=f"{title}:").click()
            expect(self.main.locator("h1")).to_have_text(title)
            return self.settle()
        if not links.filter(has_text=title).count():
            self.go(step.label)
        links.filter(has_text=re.compile(f"{title}$")).first.click()
        expect(self.main.locator("h1")).to_have_text("MixLOO" if title == "Home" else title)
        return self.settle()

    def sees(self, text):
        expect(self.main).to_contain_text(text)

    def press(self, name):
        self.main.get_by_role("button", name=name).click()
        self.settle()

    def tick(self, label):
        self.main.get_by_text(label, exact=True).click()
        self.settle()

    def choose(self, label, option):
        box = self.page.get_by_role("combobox", name=label).first
        box.click()
        box.fill(option)
        self.page.get_by_role("option", name=option, exact=True).click()
        self.settle()

    def enter(self, label, value):
        field = self.main.locator(f'input[aria-label="{label}"]')
        field.fill(str(value))
        field.press("Enter")
        self.settle()

    def upload(self, path, response=None):
        self.open("data")
        self.page.locator("input[type=file]").set_input_files(path)
        self.sees("Response" if response else path.name)
        self.settle()
        if response:
            self.choose("Response", response)

    def example(self, name, page="Observations"):
        self.open()
        self.main.locator(f".st-key-example-{name} button").click()
        self.sees("How good is the model?")
        expect(self.main).not_to_contain_text("Finished so far")
        self.settle()
        self.go(page)

    def sample(self):
        self.go("Sample")
        self.press("Start sampling")
        self.sees("Finished in")
        self.settle()

    def figure(self, key):
        return self.main.locator(f".st-key-{key} .js-plotly-plot")

    def traces(self, key):
        """The y values that Plotly drew, by trace name; the longest trace of each name."""
        expect(self.figure(key).locator(".ytitle")).to_be_visible()
        drawn = self.figure(key).evaluate(
            "plot => plot._fullData.map(t => [t.name, Array.from(t.y ?? t.x)])"
        )
        return dict(sorted(drawn, key=lambda trace: len(trace[1])))

    def hovered(self, key, name=None):
        """The values that hovering tells. On a compressed axis, `traces` gives places instead."""
        expect(self.figure(key).locator(".ytitle")).to_be_visible()
        drawn = self.figure(key).evaluate("plot => plot.data.map(t => [t.name, t.hovertext])")
        texts = next(texts for found, texts in drawn if texts and name in (None, found))
        return [float(text.replace(",", "").replace("−", "-")) for text in texts]

    def click_point(self, key, position):
        point = (
            self.figure(key).locator(".scatterlayer .trace").first.locator(".point").nth(position)
        )
        point.scroll_into_view_if_needed()
        box = point.bounding_box()
        centre = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
        self.page.mouse.move(*centre)
        self.page.wait_for_timeout(200)
        self.page.mouse.click(*centre)
        self.settle()

    def download(self, name):
        with self.page.expect_download() as started:
            self.main.locator(f".st-key-download-{name.replace('.', '-')} button").click()
        path = started.value.path()
        return pd.read_csv(path) if name.endswith(".csv") else Path(path).read_text()

    def save(self, button, path):
        with self.page.expect_download() as started:
            self.main.get_by_role("button", name=button).click()
        started.value.save_as(path)
        return started.value.suggested_filename

    def attach(self, paths):
        self.main.locator("input[type=file]").first.set_input_files(paths)
        self.settle()

    def lasso(self, key, positions):
        """Draw a loop around these rows' points."""
        points = self.figure(key).locator(".scatterlayer .trace").first.locator(".point")
        points.nth(positions[0]).scroll_into_view_if_needed()
        boxes = [points.nth(position).bounding_box() for position in positions]
        left, top = (min(box[side] for box in boxes) for side in "xy")
        right, bottom = (max(box[side] + box["width"] for box in boxes) for side in "xy")
        self.page.mouse.move(left, bottom)
        self.page.mouse.down()
        for corner in ((right, bottom), (right, top), (left, top), (left, bottom)):
            self.page.mouse.move(*corner, steps=4)
        self.page.mouse.up()
        self.settle()

    def screenshot(self, name):
        """Saved only if MIXLOO_SCREENSHOTS names a folder."""
        if folder := os.environ.get("MIXLOO_SCREENSHOTS"):
            self.page.wait_for_timeout(700)
            self.page.screenshot(path=Path(folder) / f"{name}.png")
