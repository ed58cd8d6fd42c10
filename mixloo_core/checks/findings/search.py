"""Asks the checks in order, so that each cause is reported once.

One fault shows in several tests: a missed curve also looks like outliers and overdispersion. So
each finding is taken out of the residuals before the next check sees them. The mean comes first,
then the spread, and then the tails.
"""

from dataclasses import replace

import numpy as np

from mixloo_core.arrays import Array, Index, Mask
from mixloo_core.checks.findings import are_neighbours_alike as autocorrelation
from mixloo_core.checks.findings import are_some_predictions_wild as wild
from mixloo_core.checks.findings import are_the_rows_grouped as grouping
from mixloo_core.checks.findings import are_there_outliers as outliers
from mixloo_core.checks.findings import columns, limits, of_the_errors, of_the_mean
from mixloo_core.checks.findings import do_two_predictors_interact as interaction
from mixloo_core.checks.findings import does_a_column_leak as leakage
from mixloo_core.checks.findings import does_it_beat_its_intercept as signal
from mixloo_core.checks.findings import does_one_row_steer_the_fit as influence
from mixloo_core.checks.findings import is_it_overdispersed as dispersion
from mixloo_core.checks.findings import is_the_response_censored as censoring
from mixloo_core.checks.findings.finding import Finding, about_rows
from mixloo_core.checks.findings.residuals import Residuals, normal_scores, residuals_of
from mixloo_core.checks.findings.review import Review
from mixloo_core.checks.leakage import leaking_columns
from mixloo_core.checks.predictions import Predictions
from mixloo_core.errors import listing
from mixloo_core.model.problem import Problem
from mixloo_core.model.regression import Model

_OF_THE_ERRORS = ("unequal-spread", "skew", "heavy-tails", "overdispersion")
_FAR_OUT = 0.05  # the chance that any row of a sound model lies so far out
_SURPRISING = 4.5
"""In sds. From here on, a robust family gains more on that row than it costs on the others."""


def of_log_densities(problem: Problem, pointwise: Array, divergence: Array) -> Review:
    """All that can be asked without predictions. A group's density depends on its size."""
    review, alarm = Review(), limits.FALSE_ALARMS / 3
    if model := problem.regression:
        review = _of_the_response(model, leaking_columns(model.design), alarm)[0]
        review.findings = [replace(f, remedy=None, action=None) for f in review.findings]
        review.skipped.append(
            "Not checked: the patterns in the errors. For those, fit the same model and leave out "
            "single rows."
        )
    if not problem.grouping and np.isfinite(pointwise).sum() > 4:
        review.ask(outliers.QUESTION, outliers.by_density(problem, pointwise, alarm))
    if np.isfinite(divergence).any():
        found = _unreported(problem, influence.positions(divergence), review)
        review.ask(
            influence.question(problem),
            influence.finding(problem, divergence, found) if len(found) else None,
        )
    return review.ordered()


@np.errstate(all="ignore")
def of_regression(
    model: Model,
    predictions: Predictions,
    pointwise: Array,
    divergence: Array,
    leverage: Array,
    baseline: Array,
) -> Review:
    """`baseline` holds the rows' log densities under the intercept alone."""
    checks, leaks = of_the_mean.checks_for(model), leaking_columns(model.design)
    questions = [*checks, *of_the_errors.questions_for(model), influence.question(model)]
    alarm = limits.FALSE_ALARMS / (len(questions) + censoring.applies(model))
    review, aside = _of_the_response(model, leaks, alarm)
    if review.misled:
        review.skip("until that is mended", [leakage.QUESTION, *questions, signal.QUESTION])
        return review.ordered()
    of_the_table, review.findings = review.findings, []
    views = residuals_of(model, predictions, pointwise, leverage, alarm)
    sizes = np.abs(np.nan_to_num(normal_scores(model, predictions, pointwise)))
    steering = influence.unlikely(views[0], influence.positions(divergence))
    if model.effects:  # a row may well move its own group's effect, or the end of a curve
        steering = steering[sizes[steering] > _SURPRISING - 1]
    # A row with unusual predictors can fake any pattern by itself, so it is set aside.
    aside[remote := influence.remote(views[0], steering, leverage)] = True
    views = [view.only(~aside[view.rows]) if aside.any() else view for view in views]
    patterns = _of_residuals(views, checks, set(leaks), review)
    steering = remote if review.findings else steering
    if review.kinds & {"overdispersion", "excess-zeros"}:  # a model that is too sure moves easily
        steering = steering[divergence[steering] > max(f.weight for f in review.findings)]
    found = None
    if len(steering):
        surprising = bool(sizes[steering].max() > _SURPRISING)
        found = influence.finding(model, divergence, steering, surprising=surprising)
    review.ask(influence.question(model), found)
    few = views[0].n < limits.FEWEST_ROWS
    reason = f"with under {limits.FEWEST_ROWS} rows" if few else "until the findings are mended"
    review.skip(reason, questions)
    least = limits.LEFTOVER * max((finding.weight for finding in patterns), default=0)
    review.findings = [f for f in review.findings if f in patterns or f.weight >= least]
    if not (model.family.labelled or model.family.bounded or model.design.censored.any()):
        review.ask(wild.QUESTION, wild.check(model, predictions))
    if signal.applies(model) and np.isfinite(pointwise).all():
        hidden = _hides_the_signal(model, review.findings, gains := pointwise - baseline)
        review.ask(signal.QUESTION, None if hidden else signal.check(model, predictions, gains))
    review = _with_extremes(model, predictions, _merged(review).ordered())
    return replace(review, findings=[*of_the_table, *review.findings]).ordered()


@np.errstate(all="ignore")
def _of_the_response(model: Model, leaks: dict[str, str], alarm: float) -> tuple[Review, Mask]:
    """What the table shows without a fit; and the rows that seem censored."""
    review, aside = Review(), np.zeros(model.n, bool)
    if censoring.applies(model):
        found, aside = censoring.check(model, alarm)
        review.ask(censoring.QUESTION, found)
        review.misled = bool(aside.mean() > limits.FEW_ROWS)
    if not review.misled and (columns.predictors(model) or columns.unused(model)):
        review.ask(leakage.QUESTION, found := leakage.check(model, leaks))
        review.misled = bool(found and found.remedy)
    return review, aside


def _of_residuals(
    views: list[Residuals], checks: dict[str, of_the_mean.Check], barred: set[str], review: Review
) -> list[Finding]:
    """Ask all that the residuals allow. Returns the findings that are faults of the mean."""
    first, model = views[0], views[0].model
    if first.n < limits.FEWEST_ROWS:
        if "se" in model.design.parts and dispersion.applies(model):  # few studies can show that
            review.ask(dispersion.QUESTION, dispersion.check(first))
        if first.n > 4 and not (model.family.by_class or review.findings):
            review.ask(
                outliers.QUESTION,
                of_the_errors.as_outliers(first, outliers.places(first, first.alarm)),
            )
        return []
    if len(gross := outliers.gross(first)):
        review.ask(outliers.QUESTION, of_the_errors.as_outliers(first, gross))
        return []
    views = of_the_mean.search(views, checks, barred, review)
    patterns = list(review.findings)
    if not model.family.by_class:
        of_the_errors.search(views[0], review)
    _note_unchecked(model, review)
    return patterns


def _note_unchecked(model: Model, review: Review) -> None:
    """The columns that a check had to pass over."""
    if len(columns.blocks(model)) > interaction.MOST_VARIABLES:
        review.skip(f"with over {interaction.MOST_VARIABLES} predictors", [interaction.QUESTION])
    passed = {
        f"Not checked for groups, beyond the first {limits.MOST_COLUMNS} columns of labels": (
            grouping.candidates(model)[limits.MOST_COLUMNS :]
        ),
        "Not checked for correlated errors, as rows share their dates": autocorrelation.tied(model),
    }
    review.skipped += [f"{why}: {listing(names)}." for why, names in passed.items() if names]


def _with_extremes(model: Model, predictions: Predictions, review: Review) -> Review:
    """A row that the page shows far out is named, also where a wider fault accounts for it."""
    named = [row for finding in review.findings for row in finding.rows]
    far = (model.n * predictions.tail < _FAR_OUT) & ~np.isin(model.design.rows, named)
    shown = [f for f in review.findings if f.residuals is not None and not f.rows]
    if not (far.any() and shown):
        return review
    owner, worst = (
        next((f for f in shown if f.kind in _OF_THE_ERRORS), shown[0]),
        np.flatnonzero(far),
    )
    sizes = np.abs(model.design.y - predictions.mean)[worst] / predictions.sd[worst]
    rows, phrase = about_rows(model.design, worst[np.argsort(-sizes)][:5])
    told = replace(
        owner,
        rows=rows,
        text=f"{owner.text} {phrase} {'lie' if rows[1:] else 'lies'} furthest out.",
    )
    return replace(review, findings=[told if f is owner else f for f in review.findings])


def _hides_the_signal(model: Model, findings: list[Finding], gains: Array) -> bool:
    """Whether a cause that is reported already accounts for the missing signal."""
    if any(f.column and f.kind in ("curvature", "interaction", "outliers") for f in findings):
        return True
    others = gains[~np.isin(model.design.rows, [row for f in findings for row in f.rows])]
    total = others.sum()
    return bool(total > 2 * limits.AS_GOOD and total > 2 * np.sqrt(len(others) * others.var()))


def _unreported(problem: Problem, positions: Index, review: Review) -> Index:
    reported = [row for finding in review.findings for row in finding.rows]
    return positions[~np.isin(problem.design.rows[positions], reported)]


def _merged(review: Review) -> Review:
    """Wild predictions have a cause: a curve along their predictor, or an influential row."""
    if not (far := next((f for f in review.findings if f.kind == "wild-predictions"), None)):
        return review
    curved = [f for f in review.findings if f.kind == "curvature" and f.column == far.column]
    leaning = [f for f in review.findings if f.kind == "influential" and far.rows[0] in f.rows]
    if not (causes := curved + leaning):
        return review
    cause = causes[0]
    both = replace(
        cause,
        text=f"{cause.text} The model also extrapolates wildly. {far.text}",
        rows=cause.rows or far.rows,
        column=far.column,
        weight=max(cause.weight, far.weight),
        remedy=cause.remedy or far.remedy,
        action=cause.action or far.action,
    )
    return replace(
        review, findings=[both, *(f for f in review.findings if f not in (far, *causes))]
    )
