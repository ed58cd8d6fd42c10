"""Times, each beside what it is compared with."""

import os
import time
import timeit
from collections.abc import Iterator
from functools import partial
from itertools import product

import numpy as np
from arviz_stats.base import array_stats
from streamlit.testing.v1 import AppTest

from benchmarks import cases
from benchmarks.accuracy import Line
from benchmarks.problems import logistic
from mixloo_core import Result, analyse, mixture_pointwise
from mixloo_core.locations import WORKSPACE_VARIABLE
from mixloo_core.teaching.lessons import LESSONS
from pages.frame import serving


def estimator() -> Iterator[Line]:
    """Point estimates from 4,000 draws of 10,000 rows: the least of five times for each."""
    values = np.random.default_rng(0).normal(-2, 1, (4, 1000, 10_000))
    work = {
        "mixture_pointwise": lambda: mixture_pointwise(values),
        "loo_mixture": lambda: array_stats.loo_mixture(values, (2,), chain_axis=0, draw_axis=1)[0],
        "np.exp": lambda: np.exp(values),
    }
    difference = np.abs(np.subtract(work["mixture_pointwise"](), work["loo_mixture"]())).max()
    times = [[timeit.timeit(function, number=1) for function in work.values()] for _ in range(5)]
    ours, theirs, one_pass = np.min(times, axis=0)
    yield {
        "seconds": f"{ours:.3f}",
        "times as fast as loo_mixture": f"{theirs / ours:.1f}",
        "times one np.exp pass": f"{ours / one_pass:.2f}",
        "largest difference": f"{difference:.0e}",
    }


def pages() -> Iterator[Line]:
    """The pages of a long run, a logistic regression of 100,000 rows, and of a wide one, Voice."""
    for model in (partial(logistic, 100_000, 10), partial(cases.reference_model, "voice-laplace")):
        yield from pages_of(analyse(model()))


def pages_of(run: Result) -> Iterator[Line]:
    """The server's time for each page: the first visit, and then a redraw."""
    os.environ[WORKSPACE_VARIABLE] = str(cases.CACHE / "workspace")
    app = AppTest.from_file(cases.ROOT / "app.py", default_timeout=60).run()
    state = serving.visit(app.session_state[serving.COOKIE])
    state.store.runs[run.key] = run
    state.show(run)
    state.selection.select(run, 0)
    for script in sorted((cases.ROOT / "pages").glob("[a-z]*.py")):
        app.switch_page(f"pages/{script.name}")
        line = {"rows": f"{run.model.n:,}", "page": script.stem}
        for name in ("first visit", "redraw"):
            started, used = time.perf_counter(), time.process_time()
            app.run()
            seconds, used = time.perf_counter() - started, time.process_time() - used
            line[name] = f"{seconds:.2f} s ({used:.2f} of CPU)"
        assert state.run is run and not app.exception, app.exception
        yield line | {"figures": str(len(app.get("plotly_chart")))}


def lessons() -> Iterator[Line]:
    """Each lesson's slowest scene, among the ends of its sliders and the start."""
    for lesson in LESSONS:
        positions = product(*((s.start, s.values[0], s.values[-1]) for s in lesson.sliders))
        times = [timeit.timeit(partial(lesson.scene, *values), number=1) for values in positions]
        yield {"lesson": lesson.title, "slowest": f"{max(times):.2f} s"}
