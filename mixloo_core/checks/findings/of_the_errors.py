"""The faults of the errors around the mean: their spread, and then their tails."""

import numpy as np

from mixloo_core.arrays import Index
from mixloo_core.checks.findings import are_the_tails_heavy as tails
from mixloo_core.checks.findings import are_there_outliers as outliers
from mixloo_core.checks.findings import are_there_too_many_zeros as zeros
from mixloo_core.checks.findings import is_it_overdispersed as dispersion
from mixloo_core.checks.findings import is_the_spread_equal as spread
from mixloo_core.checks.findings import limits
from mixloo_core.checks.findings.count_fits import count_fits
from mixloo_core.checks.findings.finding import Finding
from mixloo_core.checks.findings.residuals import Residuals, gain_of
from mixloo_core.checks.findings.review import Review
from mixloo_core.model.regression import Model

_STRICTER = 1e-3
"""On the false alarms of a check that follows a finding, which is never taken out perfectly."""
_TAILS_FROM, _OUTLIERS_UP_TO = -1.5, 2.0
"""On `tails.lead`. Between these, the data cannot tell heavy tails from a few outliers, and both
are reported. On 200 rows, a Student-t with 3 degrees of freedom stays above the first 19 times in
20, and normal errors with a few outliers stay below the second more often still."""
_APART = 6.0  # sds of the other residuals


def questions_for(model: Model) -> list[str]:
    """Those that apply."""
    applying = {
        spread.QUESTION: spread.applies(model),
        dispersion.QUESTION: dispersion.applies(model),
        zeros.QUESTION: zeros.applies(model),
        tails.QUESTION: not model.discrete,
        outliers.QUESTION: not model.family.by_class,
    }
    return [question for question, applies in applying.items() if applies]


def _matters(finding: Finding | None, n: int) -> Finding | None:
    return finding if finding and finding.weight > limits.SMALLEST_GAIN_A_ROW * n else None


def search(residuals: Residuals, review: Review) -> None:
    """`residuals` are what the faults of the mean have left."""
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
    review.ask(outliers.QUESTION, as_outliers(residuals, found))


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


def as_outliers(residuals: Residuals, found: Index) -> Finding | None:
    """The finding for the residuals at these places, if there are any."""
    if not len(found):
        return None
    values = residuals.levelled
    weight = gain_of(values, np.where(np.isin(np.arange(residuals.n), found), 0, values))
    return outliers.finding(residuals, found, max(weight - len(found) * np.log(residuals.n), 1))
