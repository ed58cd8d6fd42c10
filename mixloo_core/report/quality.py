"""How good a model's predictions are, in plain words and beside a baseline."""

from dataclasses import dataclass

import numpy as np

from mixloo_core.analysis.result import Result, Run
from mixloo_core.arrays import Array
from mixloo_core.checks import baseline, calibration
from mixloo_core.errors import counted, number

_FEW_TERMS = 20  # from here on, a standard error is good to within a half


@dataclass(frozen=True)
class Measure:
    """A number, with what it is and which way is better."""

    label: str
    value: str
    meaning: str


@dataclass(frozen=True)
class Quality:
    """The answer to: how good is the model?"""

    sentence: str
    measures: tuple[Measure, ...]


def total_and_error(differences: Array) -> tuple[float, float]:
    """The sum over the rows, and its standard error."""
    return float(differences.sum()), float(np.sqrt(len(differences) * differences.var(ddof=1)))


def gain_over_baseline(run: Run) -> tuple[float, float]:
    """In elpd, over the same family with an intercept alone; and its standard error."""
    return total_and_error(run.estimates[run.lead].pointwise - run.baseline)


def error_caution(run: Result) -> str | None:
    """What to say of a standard error that comes from the spread of a few terms."""
    if (n := run.model.n) >= _FEW_TERMS:
        return None
    from scipy.special import chdtri

    low, high = np.sqrt((n - 1) / chdtri(n - 1, [0.025, 0.975]))
    return (
        f"The standard error comes from the spread of only {counted(n, run.model.design.noun)}, "
        f"so it is unreliable: the true one may be {number(low, 2)} to {number(high, 2)} times "
        "as large."
    )


def _with_error(value: float, error: float, sign: str = "") -> str:
    digits = int(abs(value) < 1000)
    return f"{value:{sign}z,.{digits}f} ± {error:,.{digits}f}"


@np.errstate(all="ignore")
def quality(run: Result) -> Quality:
    """Only rows that have predictions have a baseline."""
    lead = run.estimates[run.lead]
    caveat = "" if lead.reliable else f" This one is {run.caveat()}."
    caveat += f" {caution}" if (caution := error_caution(run)) else ""
    elpd = Measure(
        "elpd",
        _with_error(lead.elpd, lead.se) if np.isfinite(lead.elpd) else "unknown",
        "How probable the model found the unseen responses, with its standard error. Higher is "
        f"better, among models of one response.{caveat}",
    )
    if run.model.future:
        from mixloo_core.report.forecasts import in_words

        if words := in_words(run):
            return Quality(words[0], (*(Measure(*parts) for parts in words[1]), elpd))
    if not ((full := run.predictive) and run.checks_predictions):
        fitted = Measure(
            "p_loo",
            f"{lead.p_loo:z,.1f}" if np.isfinite(lead.p_loo) else "unknown",
            "The effective number of parameters. More is no better: a value above the real "
            "number suggests that the model is wrong.",
        )
        sentence = (
            "These results hold log densities alone, which mean little by themselves. To judge "
            "the model, compare its elpd with that of a simpler one."
        )
        return Quality(sentence, (elpd, fitted))
    classes = full.model.family.labelled or calibration.is_binary(full.model)
    of_rows = _of_bounds if full.model.design.censored.any() else _of_numbers
    sentence, measures = _of_classes(full) if classes else of_rows(full)
    gain, error = gain_over_baseline(full)
    if np.isfinite(gain):
        meaning = (
            "The elpd minus that of a model without predictors. Higher is better, and above 4 "
            "and two errors is clear."
        )
        over = Measure("Gain over the baseline", _with_error(gain, error, "+"), meaning)
        return Quality(sentence, (*measures, elpd, over))
    return Quality(sentence, (*measures, elpd))


def _of_classes(run: Run) -> tuple[str, list[Measure]]:
    scores = calibration.scores(run.model, run.predictions)
    right, usual = scores["accuracy"], np.unique(run.model.design.y, return_counts=True)[1].max()
    guessed = f"Always guessing the commonest outcome is right in {usual / run.model.n:.0%}."
    measures = [
        Measure(
            "Predicted right",
            f"{right:.0%}",
            "The share of rows whose outcome was given the highest chance. Higher is better.",
        )
    ]
    if "AUC" in scores:
        meaning = (
            "How often a row with a 1 gets a higher chance than a row with a 0. Higher is "
            "better, and guessing gives 0.5."
        )
        measures.append(Measure("AUC", f"{scores['AUC']:.2f}", meaning))
    name = run.model.design.response
    return (
        f"From the other rows, the model predicts {name} right in {right:.0%} of rows. {guessed}",
        measures,
    )


def _of_bounds(run: Run) -> tuple[str, list[Measure]]:
    design, scores = run.model.design, calibration.scores(run.model, run.predictions)
    sentence = (
        f"Of two rows whose order is known, the model predicts which has the higher "
        f"{design.response} in {scores['concordance']:.0%} of pairs; guessing gives 50%. There is "
        f"no average error, because of {counted(int(design.censored.sum()), 'censored row')}."
    )
    return sentence, [
        Measure(
            "Concordance",
            f"{scores['concordance']:.2f}",
            "The share of pairs of rows that are predicted in the right order. Higher is better.",
        ),
        Measure(
            "Inside 90% intervals",
            f"{scores['90% coverage']:.0%}",
            "The share of responses within their own predicted interval. A censored row counts "
            "by its chance of that. Near 90% is best.",
        ),
    ]


def _of_numbers(run: Run) -> tuple[str, list[Measure]]:
    model, design = run.model, run.model.design
    y, name, errors = design.y, design.response, baseline.errors(model, run.predictions)
    if design.log_jacobian.any() and design.observed is not None:
        y, name = design.observed, f"{name}, in the column's own units,"
    error, usual = (float(np.abs(each).mean()) for each in errors)
    r2 = 1 - np.mean(errors[0] ** 2) / y.var()
    covered = calibration.scores(model, run.predictions)["90% coverage"]
    verdict = f"{1 - error / usual:.0%} less than" if error < 0.995 * usual else "no better than"
    sentence = (
        f"Predicted from the other rows, {name} is off by {number(error)} on average. That is "
        f"{verdict} the {number(usual)} from always guessing the {baseline.centre(model)}."
    )
    return sentence, [
        Measure(
            "Average error",
            number(error),
            "The distance between a response and its prediction, in the response's units. Lower "
            "is better.",
        ),
        Measure(
            "R²",
            f"{r2:z.2f}" if r2 > -10 else number(r2),
            "The share of the variance that the predictions explain. Higher is better: 1 is "
            "perfect, and below 0 is worse than guessing the mean.",
        ),
        Measure(
            "Inside 90% intervals",
            f"{covered:.0%}",
            "The share of responses within their own predicted interval. Near 90% is best, and "
            "much less means that the model is too sure.",
        ),
    ]
