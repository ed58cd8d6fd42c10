"""Asks the checks in order, so that each cause is reported once.

One fault shows in several tests: a missed curve also looks like outliers and overdispersion. So
each finding is taken out of the residuals before the next check sees them. The mean comes first,
then the spread, and then the tails.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from mixloo_core.arrays import Array, Index
from mixloo_core.checks.findings import are_neighbours_alike as autocorrelation
from mixloo_core.checks.findings import are_some_predictions_wild as wild
from mixloo_core.checks.findings import are_the_rows_grouped as grouping
from mixloo_core.checks.findings import are_the_tails_heavy as tails
from mixloo_core.checks.findings import are_there_outliers as outliers
from mixloo_core.checks.findings import are_there_too_many_zeros as zeros
from mixloo_core.checks.findings import columns, limits, remedies
from mixloo_core.checks.findings import do_the_slopes_vary as slopes
from mixloo_core.checks.findings import do_two_predictors_interact as interaction
from mixloo_core.checks.findings import does_a_column_leak as leakage
from mixloo_core.checks.findings import does_it_beat_its_intercept as signal
from mixloo_core.checks.findings import does_one_row_steer_the_fit as influence
from mixloo_core.checks.findings import is_a_column_missing as omission
from mixloo_core.checks.findings import is_a_predictor_curved as curvature
from mixloo_core.checks.findings import is_it_overdispersed as dispersion
from mixloo_core.checks.findings import is_the_response_censored as censoring
from mixloo_core.checks.findings import is_the_scale_right as scale
from mixloo_core.checks.findings import is_the_spread_equal as spread
from mixloo_core.checks.findings.count_fits import count_fits
from mixloo_core.checks.findings.finding import Finding, about_rows
from mixloo_core.checks.findings.residuals import (
    Detection,
    Residuals,
    gain_of,
    normal_scores,
    residuals_of,
)
from mixloo_core.checks.leakage import leaking_columns
from mixloo_core.checks.predictions import Predictions
from mixloo_core.errors import listing, number
from mixloo_core.model.problem import Problem
from mixloo_core.model.regression import Model

Check = Callable[[Residuals, list[Finding], set[str]], Detection | None]
"""It takes the findings so far, and the columns that it must not propose."""
_MOST_PATTERNS = 4
_OF_UNUSED = ("omitted", "grouping")
_OF_THE_ERRORS = ("unequal-spread", "skew", "heavy-tails", "overdispersion")
_STRICTER = 1e-3
"""On the false alarms of a check that follows a finding, which is never taken out perfectly."""
_LEFTOVER = 0.2
"""A fault that costs less than this share of a fault of the mean is probably what is left of it."""
_TAILS_FROM, _OUTLIERS_UP_TO = -1.5, 2.0
"""On `tails.lead`. Between these, the data cannot tell heavy tails from a few outliers, and both
are reported. On 200 rows, a Student-t with 3 degrees of freedom stays above the first 19 times in
20, and normal errors with a few outliers stay below the second more often still."""
_FAR_OUT = 0.05  # the chance that any row of a sound model lies so far out
_APART = 6.0  # sds of the other residuals
_SURPRISING = 4.5
"""In sds. From here on, a robust family gains more on that row than it costs on the others."""


@dataclass
class Review:
    """What was found, what was asked, and what could not be."""

    findings: list[Finding] = field(default_factory=list)
    questions: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    """Each gives a reason, and the questions or the columns that it kept from being checked."""
    misled: bool = False
    """Whether the model answers the wrong question, so that any other fault may be a symptom."""

    @property
    def kinds(self) -> set[str]:
        """Of the findings so far."""
        return {finding.kind for finding in self.findings}

    def ask(self, question: str, finding: Finding | None = None) -> None:
        """Record a question, with its finding if it has one."""
        self.questions += [question] * (question not in self.questions)
        self.findings += [finding] if finding else []

    def skip(self, reason: str, questions: list[str]) -> None:
        """Record those of the questions that were not asked."""
        if unasked := [question for question in questions if question not in self.questions]:
            self.skipped.append(f"Not checked, {reason}: {' '.join(unasked)}")

    def ordered(self) -> "Review":
        """With the gravest first."""
        return replace(self, findings=sorted(self.findings, key=lambda finding: -finding.weight))


def of_log_densities(problem: Problem, pointwise: Array, divergence: Array) -> Review:
    """All that can be asked without predictions. A group's density depends on its size."""
    review = Review()
    if not problem.grouping and np.isfinite(pointwise).sum() > 4:
        alarm = limits.FALSE_ALARMS / 3  # its law for the tail is rough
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
    review, leaks = Review(), leaking_columns(model.design)
    checks = _checks_of_the_mean(model)
    questions = [*checks, *_questions_of_the_errors(model), influence.question(model)]
    alarm = limits.FALSE_ALARMS / (len(questions) + censoring.applies(model))
    aside = np.zeros(model.n, bool)
    if censoring.applies(model):
        found, aside = censoring.check(model, alarm)
        review.ask(censoring.QUESTION, found)
    if model.design.table and (columns.predictors(model) or columns.unused(model)):
        events = [finding.column for finding in review.findings if aside.all()]
        review.ask(leakage.QUESTION, None if events else leakage.check(model, leaks))
    if aside.mean() > limits.FEW_ROWS or any(
        f.kind == "leakage" and f.remedy for f in review.findings
    ):
        review.skip("until that is mended", [*questions, signal.QUESTION])
        review.misled = True
        return _finished(model, review)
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
    least = _LEFTOVER * max((finding.weight for finding in patterns), default=0)
    review.findings = [f for f in review.findings if f in patterns or f.weight >= least]
    if not (model.family.labelled or model.family.bounded or model.design.censored.any()):
        review.ask(wild.QUESTION, wild.check(model, predictions))
    if signal.applies(model) and np.isfinite(pointwise).all():
        hidden = _hides_the_signal(model, review.findings, gains := pointwise - baseline)
        review.ask(signal.QUESTION, None if hidden else signal.check(model, predictions, gains))
    review = _with_extremes(model, predictions, _merged(review).ordered())
    return _finished(model, replace(review, findings=[*of_the_table, *review.findings]))


def _checks_of_the_mean(model: Model) -> dict[str, Check]:
    """Those that apply, by their questions."""
    checks: dict[str, Check] = {
        check.QUESTION: check.check
        for check in (curvature, interaction, slopes, omission, grouping)
        if check.candidates(model)
    }
    if clocks := autocorrelation.candidates(model):
        checks[autocorrelation.QUESTION] = partial(autocorrelation.check, clocks=clocks)
    return checks | ({scale.QUESTION: scale.check} if scale.applies(model) else {})


def _questions_of_the_errors(model: Model) -> list[str]:
    applying = {
        spread.QUESTION: spread.applies(model),
        dispersion.QUESTION: dispersion.applies(model),
        zeros.QUESTION: zeros.applies(model),
        tails.QUESTION: not model.discrete,
        outliers.QUESTION: not model.family.by_class,
    }
    return [question for question, applies in applying.items() if applies]


def _of_residuals(
    views: list[Residuals], checks: dict[str, Check], barred: set[str], review: Review
) -> list[Finding]:
    """Ask all that the residuals allow. Returns the findings that are faults of the mean."""
    first, model = views[0], views[0].model
    if first.n < limits.FEWEST_ROWS:
        if "se" in model.design.parts and dispersion.applies(model):  # few studies can show that
            review.ask(dispersion.QUESTION, dispersion.check(first))
        if first.n > 4 and not (model.family.by_class or review.findings):
            review.ask(outliers.QUESTION, _outliers(first, outliers.places(first, first.alarm)))
        return []
    if len(gross := outliers.gross(first)):
        review.ask(outliers.QUESTION, _outliers(first, gross))
        return []
    views = _patterns(views, checks, barred, review)
    patterns = list(review.findings)
    if not model.family.by_class:
        _distribution(views[0], review)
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


def _finished(model: Model, review: Review) -> Review:
    possible = [remedies.if_possible(model, finding) for finding in review.findings]
    return replace(review, findings=possible).ordered()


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
    clear = max(2 * limits.AS_GOOD, 2 * np.sqrt(len(others) * others.var()))
    return bool(others.sum() > clear)


def _unreported(problem: Problem, positions: Index, review: Review) -> Index:
    reported = [row for finding in review.findings for row in finding.rows]
    return positions[~np.isin(problem.design.rows[positions], reported)]


def _matters(finding: Finding | None, n: int) -> Finding | None:
    return finding if finding and finding.weight > limits.SMALLEST_GAIN_A_ROW * n else None


def _patterns(
    views: list[Residuals], checks: dict[str, Check], barred: set[str], review: Review
) -> list[Residuals]:
    """Faults of the mean, the one that explains the most first."""
    for question in checks:
        review.ask(question)
    views = [replace(view, alarm=view.alarm / len(views)) for view in views]
    for _ in range(_MOST_PATTERNS):
        earlier = review.findings
        taken = barred | {f.column for f in earlier if f.column and f.kind in _OF_UNUSED}
        found = [
            (place, detection)
            for place, view in enumerate(views)
            for check in checks.values()
            if (detection := check(view, earlier, taken)) and _is_new(detection, earlier)
        ]
        if not found:
            break
        place, (finding, views[place], _) = max(found, key=lambda each: each[1].evidence)
        review.findings.append(_in_turn(finding, earlier))
    return [replace(view, alarm=view.alarm * len(views)) for view in views]


def _is_new(detection: Detection, earlier: list[Finding]) -> bool:
    """A small bend beside a large fault is probably what is left of that."""
    new, least = detection.finding, limits.SMALLEST_GAIN_A_ROW * detection.rest.model.n
    if earlier and new.kind in ("curvature", "interaction"):
        least = max(least, _LEFTOVER * earlier[0].weight)
    said = [(finding.kind, finding.column, finding.beside) for finding in earlier]
    return detection.evidence > least and (new.kind, new.column, new.beside) not in said


def _in_turn(finding: Finding, earlier: list[Finding]) -> Finding:
    """Only the first fault promises a gain, since a later one's depends on mending the others."""
    gain = finding.expected_gain
    weight = max(finding.weight if gain is None else gain, 1)
    if earlier:
        return replace(finding, weight=min(weight, earlier[-1].weight), expected_gain=None)
    if gain is None or gain < limits.AS_GOOD:
        return replace(finding, weight=weight, expected_gain=None)
    claim = f"The remedy should raise the elpd by about {number(gain, 2 if gain > 10 else 1)}."
    return replace(finding, text=f"{finding.text} {claim}", weight=weight)


def _distribution(residuals: Residuals, review: Review) -> None:
    """Faults of the errors around the mean."""
    model, n, before = residuals.model, residuals.n, review.kinds
    if spread.applies(model) and not model.discrete:
        detection = None if before & {"unequal-spread", "skew"} else spread.check(residuals)
        review.ask(spread.QUESTION, finding := _matters(detection and detection.finding, n))
        residuals = detection.rest if detection and finding else residuals
    alarm = residuals.alarm * (_STRICTER if review.findings else 1)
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
        if spread.applies(model) and not (wide or before or len(found)):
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
        review.ask(tails.QUESTION)
        return found[:0] if lead > _TAILS_FROM else found
    if lead > _TAILS_FROM and gain > 3 * residuals.clear_gain * bool(review.findings):
        heavy = _matters(tails.check(residuals, gain), residuals.n)
    if len(found) and residuals.n < 100 and lead < _OUTLIERS_UP_TO + residuals.clear_gain:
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
    return replace(
        review, findings=[both, *(f for f in review.findings if f not in (far, *causes))]
    )
