"""How good a model's forecasts are, beside guesses that need no model."""

from typing import Any

import numpy as np

from mixloo_core.analysis.future.run import forecasts_of
from mixloo_core.analysis.result import Result
from mixloo_core.checks import calibration
from mixloo_core.errors import number
from mixloo_core.model.future import Future

LEVEL = 0.9
_MEANINGS = {
    "MAE": (
        "Average error",
        "The distance between a response and its forecast, in the response's units. Lower is "
        "better.",
    ),
    "accuracy": (
        "Predicted right",
        "The share of rows whose outcome was given the highest chance. Higher is better.",
    ),
    "concordance": (
        "Concordance",
        "The share of pairs of rows that are forecast in the right order. Higher is better.",
    ),
    "90% coverage": (
        "Inside 90% intervals",
        "The share of responses within their own forecast interval. Near 90% is best, and much "
        "less means that the model is too sure.",
    ),
}


def columns(run: Result) -> dict[str, Any]:
    """Each row's forecast with its 90% interval, where the run has them."""
    if not (found := forecasts_of(run)):
        return {}
    return dict(zip(("mean", "lower", "upper"), (found.mean, *found.interval(LEVEL)), strict=True))


def naive_errors(future: Future) -> dict[str, float]:
    """The average error of simple guesses. Rows that share times have no one last value."""
    model, known = future.model, future.known[future.forecast]
    rates, scored = (model.design.y / model.trials)[future.order], future.scored
    guesses = {"guessing the mean of the earlier rows": rates.cumsum()[known - 1] / known}
    if len(np.unique(future.known)) == model.n:
        guesses["repeating the last value"] = rates[known - 1]
    return {
        k: float(np.abs(scored.design.y - v * scored.trials).mean()) for k, v in guesses.items()
    }


def in_words(run: Result) -> tuple[str, list[tuple[str, str, str]]] | None:
    """A sentence; and each measure's label, value and meaning."""
    if not ((future := run.model.future) and (found := forecasts_of(run))):
        return None
    scores, name = calibration.scores(future.scored, found), future.design.response
    shown = {
        k: number(v) if k == "MAE" else f"{v:.0%}" for k, v in scores.items() if k in _MEANINGS
    }
    if "MAE" in shown:
        others = " and ".join(f"{number(v)} from {k}" for k, v in naive_errors(future).items())
        sentence = f"{name} is off by {shown['MAE']} on average, against {others}"
    elif "accuracy" in shown:
        sentence = f"{name} is right in {shown['accuracy']} of rows"
    else:
        sentence = f"{shown['concordance']} of the pairs of rows come in the right order"
    measures = [(_MEANINGS[k][0], value, _MEANINGS[k][1]) for k, value in shown.items()]
    return f"Forecast from the earlier rows alone, {sentence}.", measures
