"""A visitor without a browser, whose jobs run only when the test says so."""

import numpy as np
import pandas as pd

from pages.state import editing
from pages.state.server import Server
from pages.state.store import RunStore
from pages.state.uploads import Upload
from pages.state.visit import Visit


class HandQueue:
    def __init__(self):
        self.waiting = []

    def submit(self, job):
        self.waiting.append(job)
        return job

    def step(self):
        self.waiting.pop(0).execute()

    def drain(self):
        while self.waiting:
            self.step()

    def cancel_after(self, method):
        """Run the next job until it has handed over this method's result."""
        job = self.waiting[0]
        note = job._note

        def watch(message):
            note(message)
            if job.interim and method in job.interim.estimates:
                job.cancel()

        job._note = watch
        self.step()


def new_visit(folder, shared=False):
    return Visit(RunStore(Server(folder, HandQueue(), shared), folder))


def frame(grouped=True):
    """With `grouped`, the column `site` explains much of y. Without, it is shuffled."""
    rng = np.random.default_rng(1)
    site = np.repeat(list("abcdef"), 5)
    x, z = rng.normal(size=(2, 30)).round(2)
    y = (x + np.repeat(rng.normal(0, 3, 6), 5) + rng.normal(0, 0.5, 30)).round(2)
    m = rng.integers(4, 9, 30)
    columns = {"y": y, "x": x, "z": z, "k": rng.binomial(m, 0.4), "m": m}
    return pd.DataFrame(columns | {"site": site if grouped else rng.permutation(site)})


def csv(table):
    return table.to_csv(index=False).encode()


def upload(visit, table=None, name="t.csv", response="y"):
    visit.read(Upload(name, csv(frame() if table is None else table)))
    if response:
        editing.set_response(visit, response)


def fit(visit, formula=None, methods=("best",)):
    if formula:
        editing.set_formula(visit, formula)
    visit.change_settings(methods=methods)
    visit.start()
    visit.store.server.queue.drain()
    return visit.shown
