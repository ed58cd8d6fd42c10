"""The forecast against what runs really do: the draws that they take, and the memory they hold."""

import tracemalloc

import pytest

import mixloo_core as ml
from mixloo_core.analysis import forecast
from mixloo_core.engines import ENGINES
from tests.problems import settings, simulated

HOURS = 1e4
"""Seconds for a draw, beside which the forecast's other terms vanish."""


@pytest.mark.parametrize(
    "methods",
    [["psis"], ["psis", "classical", "waic"], ["psis", "mixture", "tempered"], ["psis", "refit"]],
    ids=", ".join,
)
def test_it_counts_the_draws_that_the_run_takes(methods, monkeypatch):
    model, engine, taken = simulated("bernoulli", n=12), type(ENGINES["gibbs"]), []
    chosen, chain = settings(methods=methods, engine="gibbs", chains=2, draws=100), engine.chain

    def counting(self, problem, request, report):
        taken.append(request.draws)
        return chain(self, problem, request, report)

    monkeypatch.setattr(engine, "prepare", lambda *_: None)
    monkeypatch.setattr(engine, "chain", counting)
    ml.analyse(model, chosen, workers=1)
    monkeypatch.setattr(engine, "seconds_per_draw", lambda *_: HOURS)
    monkeypatch.setattr(forecast, "slowness", lambda: 3)
    foreseen = forecast.forecast(model, chosen, workers=1).seconds / (3 * HOURS)
    assert foreseen == pytest.approx(sum(taken), rel=1e-3)


@pytest.mark.parametrize(
    ("n", "p", "draws"), [(30, 1500, 1000), (20_000, 30, 250), (200, 3, 10_000)], ids=str
)
def test_the_memory_is_enough_and_not_far_too_much(n, p, draws):
    """Too little lets a run exhaust the machine, and too much refuses one that would fit."""
    model, chosen = simulated(n=n, p=p), settings(methods=["psis", "mixture"], draws=draws)
    ml.analyse(simulated(), settings(methods=chosen.methods), workers=1)  # the imports
    tracemalloc.start()
    try:
        ml.analyse(model, chosen, workers=1)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    foreseen = forecast.forecast(model, chosen, workers=1).memory - forecast._INTERPRETER_BYTES
    assert peak <= foreseen <= 5 * peak + 1e8


def test_a_time_limit_is_the_same_on_any_machine(monkeypatch):
    monkeypatch.setattr(forecast, "slowness", lambda: 0)
    limited = settings(precision=0.001, time_limit=60)
    assert forecast.forecast(simulated("poisson"), limited).seconds == 60
