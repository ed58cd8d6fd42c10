"""Asks the checks in order, so that each cause is reported once.

One fault shows in several tests: a missed curve also looks like outliers and overdispersion. So
each finding is taken out of the residuals before the next check sees them. The mean comes first,
then the spread, and then the tails.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from mixloo_core.arrays import Array, Index
from mixloo_core.checks.findings import are_some_predictions_wild as wild
from mixloo_core.checks.findings import are_the_rows_grouped as grouping
from mixloo_core.checks.findings import are_the_tails_heavy as tails
from mixloo_core.checks.findings import are_there_outliers as outliers
from mixloo_core.checks.findings import are_there_too_many_zeros as zeros
from mixloo_core.checks.findings import does_it_beat_its_intercept as signal
from mixloo_core.checks.findings import does_one_row_steer_the_fit as influence
from mixloo_core.checks.findings import is_a_predictor_curved as curvature
from mixloo_core.checks.findings import is_it_overdispersed as dispersion
from mixloo_core.checks.findings import is_the_scale_right as scale
from mixloo_core.checks.findings import is_the_spread_equal as spread
from mixloo_core.checks.findings import limits
from mixloo_core.checks.findings.count_fits import count_fits
from mixloo_core.checks.findings.finding import Finding
from mixloo_core.checks.findings.residuals import (
    Detection,
    Residuals,
    gain_of,
    normal_scores,
    residuals_of,
)
from mixloo_core.checks.predictions import Predictions
from mixloo_core.model.problem import Problem
from mixloo_core.model.regression import Model

_MOST_PATTERNS = 4
_STRICTER = 1e-3
"""On the false alarms of a check that follows a finding, which is never taken out perfectly."""
_LEFTOVER = 0.2
"""A fault that costs less than this share of a fault of the mean is probably what is left of it."""
_TAILS_FROM, _OUTLIERS_UP_TO = -0.5, 2.0
"""On `tails.lead`. Between these, the data cannot tell heavy tails from a few outliers, and both
are reported. On 200 rows, a Student-t with 3 degrees of freedom stays above the first 19 times in
20, and normal errors with a few outliers stay below the second more often still."""
_APART = 6.0  # sds of the other residuals
_SURPRISING = 4.5
"""In sds. From here on, a robust family gains more on that row than it costs on the others."""


@dataclass
class Review:
    """What was found, and what was asked."""

    findings: list[Finding] = field(default_factory=list)
    questions: list[str] = field(default_factory=list)

    @property
    def kinds(self) -> set[str]:
        """Of the findings so far."""
        return {finding.kind for finding in self.findings}

    def ask(self, question: str, finding: Finding | None = None) -> None:
        """Record a question, with its finding if it has one."""
        self.questions += [question] * (question not in self.questions)
        self.findings += [finding] if finding else []

    def ordered(self) -> "Review":
        """With the gravest first."""
        return Review(sorted(self.findings, key=lambda finding: -finding.weight), self.questions)


def of_log_densities(problem: Problem, pointwise: Array, divergence: Array) -> Review:
    """All that can be asked without predictions. A group's density depends on its size."""
    review = Review()
    if not problem.grouping and np.isfinite(pointwise).sum() > 4:
        review.ask(outliers.QUESTION, outliers.by_density(problem, pointwise))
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
    review, steering = Review(), influence.positions(divergence)
    views = residuals_of(model, predictions, pointwise, leverage)
    sizes = np.abs(np.nan_to_num(normal_scores(model, predictions, pointwise)))
    if model.effects:  # a row may well move its own group's effect, or the end of a curve
        steering = steering[sizes[steering] > _SURPRISING - 1]
    # A row with unusual predictors can fake any pattern by itself, so it is set aside.
    remote = influence.remote(views[0], steering, leverage)
    views = [view.only(~np.isin(view.rows, remote)) if len(remote) else view for view in views]
    patterns: list[Finding] = []
    if "se" in model.design.parts and views[0].n < limits.FEWEST_ROWS and dispersion.applies(model):
        review.ask(dispersion.QUESTION, dispersion.check(views[0]))  # few studies can show that
    if views[0].n >= limits.FEWEST_ROWS and len(gross := outliers.gross(views[0])):
        review.ask(outliers.QUESTION, _outliers(views[0], gross))
    elif views[0].n >= limits.FEWEST_ROWS:
        views = _patterns(views, review)
        patterns = list(review.findings)
        if not model.family.by_class:
            _distribution(views[0], review)
    elif views[0].n > 4 and not (model.family.by_class or review.findings):
        review.ask(outliers.QUESTION, _outliers(views[0], outliers.places(views[0])))
    steering = remote if review.findings else steering
    if review.kinds & {"overdispersion", "excess-zeros"}:  # a model that is too sure moves easily
        steering = steering[divergence[steering] > max(f.weight for f in review.findings)]
    found = None
    if len(steering):
        surprising = bool(sizes[steering].max() > _SURPRISING)
        found = influence.finding(model, divergence, steering, surprising=surprising)
    review.ask(influence.question(model), found)
    least = _LEFTOVER * max((finding.weight for finding in patterns), default=0)
    review.findings = [f for f in review.findings if f in patterns or f.weight >= least]
    if not (model.family.labelled or model.family.bounded or model.design.censored.any()):
        review.ask(wild.QUESTION, wild.check(model, predictions))
    if signal.applies(model) and np.isfinite(pointwise).all():
        explained = review.kinds & {"curvature", "grouping", "influential", "wild-predictions"}
        review.ask(
            signal.QUESTION,
            None
            if explained and _beats_without(model, review, pointwise - baseline)
            else signal.check(pointwise - baseline),
        )
    return _merged(review).ordered()


def _beats_without(model: Model, review: Review, gains: Array) -> bool:
    """Whether a cause that is reported already accounts for the missing signal."""
    named = np.isin(model.design.rows, [row for finding in review.findings for row in finding.rows])
    return "curvature" in review.kinds or gains[~named].sum() > limits.NO_BETTER


def _unreported(problem: Problem, positions: Index, review: Review) -> Index:
    reported = [row for finding in review.findings for row in finding.rows]
    return positions[~np.isin(problem.design.rows[positions], reported)]


def _matters(finding: Finding | None, n: int) -> Finding | None:
    return finding if finding and finding.weight > limits.SMALLEST_GAIN_A_ROW * n else None


def _patterns(views: list[Residuals], review: Review) -> list[Residuals]:
    """Faults of the mean, the one that explains the most first."""
    model, alarm = views[0].model, limits.FALSE_ALARM / len(views)
    checks = [check for check in (curvature, grouping) if check.candidates(model)]
    for check in [*checks, *[scale] * scale.applies(model)]:
        review.ask(check.QUESTION)
    for _ in range(_MOST_PATTERNS):
        settled = {finding.column for finding in review.findings}
        found: list[tuple[int, Detection | None]] = [
            (place, check.check(view, settled, alarm))
            for place, view in enumerate(views)
            for check in checks
        ]
        if scale.applies(model) and None not in settled:
            found.append((0, scale.check(views[0])))
        real = [(place, d) for place, d in found if d and _matters(d.finding, model.n)]
        if not real:
            break
        place, (finding, views[place]) = max(real, key=lambda pair: pair[1].finding.weight)
        review.findings.append(finding)
    return views


def _distribution(residuals: Residuals, review: Review) -> None:
    """Faults of the errors around the mean."""
    model, n, before = residuals.model, residuals.n, review.kinds
    if residuals.has_spread and not model.discrete:
        detection = None if before & {"unequal-spread", "skew"} else spread.check(residuals)
        review.ask(spread.QUESTION, finding := _matters(detection and detection.finding, n))
        residuals = detection.rest if detection and finding else residuals
    alarm = limits.FALSE_ALARM * (_STRICTER if review.findings else 1)
    found, y = outliers.places(residuals, alarm), model.design.y[residuals.rows]
    if zeros.applies(model) and (y[found] == 0).sum() > 2:
        found = found[y[found] > 0]
    rest = residuals.only(~np.isin(np.arange(n), found)) if len(found) else residuals
    # A group's effect cannot be taken out of counts well, so much must be left to show more.
    unexplained = "grouping" not in before or rest.levelled.var() > 2
    unexplained &= not (model.discrete and model.second)  # the tests below take one spread for all
    if model.family.link == "log" and model.discrete and unexplained:
        _counts(rest, review, refit=rest.n < model.n or bool(before))
    elif dispersion.applies(model) and unexplained:
        review.ask(dispersion.QUESTION, _matters(dispersion.check(rest), n))
    if model.discrete:
        wide = [f.weight for f in review.findings if f.kind in ("overdispersion", "excess-zeros")]
        if wide:  # an outlier must then be more than the extreme of that spread
            sizes = np.abs(residuals.levelled[found])
            found = found[(sizes > _APART * rest.levelled.std()) & (sizes**2 / 2 > sum(wide))]
        if residuals.has_spread and not (wide or before or len(found)):
            detection = spread.check(residuals)
            review.ask(spread.QUESTION, _matters(detection and detection.finding, n))
    else:
        found = _tails(residuals, found, review)
    review.ask(outliers.QUESTION, _outliers(residuals, found))


def _counts(residuals: Residuals, review: Review, refit: bool) -> None:
    model = residuals.model
    if not (dispersion.applies(model) or zeros.applies(model)):
        return
    fits = count_fits(residuals, refit)
    if dispersion.applies(model):
        review.ask(dispersion.QUESTION, _matters(dispersion.of_counts(residuals, fits), model.n))
    if zeros.applies(model):
        review.ask(zeros.QUESTION, _matters(zeros.check(residuals, fits), model.n))


def _tails(residuals: Residuals, found: Index, review: Review) -> Index:
    """Heavy tails, or a few outliers? Returns the places that still count as outliers."""
    gain = tails.student_gain(values := residuals.levelled)
    lead = tails.lead(values, gain, found) if len(found) else np.inf
    heavy = None
    if "unequal-spread" in review.kinds:  # which makes heavy tails
        return found[:0] if lead > _TAILS_FROM else found
    if lead > _TAILS_FROM and gain > 4 * limits.CLEAR_GAIN * bool(review.findings):
        heavy = _matters(tails.check(residuals, gain), residuals.n)
    if len(found) and residuals.n < 100 and lead < _OUTLIERS_UP_TO + limits.CLEAR_GAIN:
        heavy = None  # so few rows cannot show a tail's shape, and naming them is of more use
    review.ask(tails.QUESTION, heavy)
    return found[:0] if heavy and lead > _OUTLIERS_UP_TO else found


def _outliers(residuals: Residuals, found: Index) -> Finding | None:
    if not len(found):
        return None
    values = residuals.levelled
    weight = gain_of(values, np.where(np.isin(np.arange(residuals.n), found), 0, values))
    return outliers.finding(residuals, found, max(weight - len(found) * np.log(residuals.n), 1))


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
    return Review(
        [both, *(f for f in review.findings if f not in (far, *causes))], review.questions
    )
