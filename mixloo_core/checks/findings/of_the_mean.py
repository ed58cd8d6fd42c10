"""The faults of the mean: patterns in the residuals, taken out one after the other."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from mixloo_core.checks.findings import are_neighbours_alike as autocorrelation
from mixloo_core.checks.findings import are_the_rows_grouped as grouping
from mixloo_core.checks.findings import do_the_slopes_vary as slopes
from mixloo_core.checks.findings import do_two_predictors_interact as interaction
from mixloo_core.checks.findings import is_a_column_missing as omission
from mixloo_core.checks.findings import is_a_predictor_curved as curvature
from mixloo_core.checks.findings import is_the_scale_right as scale
from mixloo_core.checks.findings import limits
from mixloo_core.checks.findings.finding import Finding
from mixloo_core.checks.findings.residuals import Detection, Residuals
from mixloo_core.checks.findings.review import Review
from mixloo_core.errors import number
from mixloo_core.model.regression import Model

Check = Callable[[Residuals, list[Finding], set[str]], Detection | None]
"""It takes the findings so far, and the columns that it must not propose."""
_MOST_PATTERNS = 4
_OF_UNUSED = ("omitted", "grouping")


def checks_for(model: Model) -> dict[str, Check]:
    """Those that apply, by their questions."""
    checks: dict[str, Check] = {
        check.QUESTION: check.check
        for check in (curvature, interaction, slopes, omission, grouping)
        if check.candidates(model)
    }
    if clocks := autocorrelation.candidates(model):
        checks[autocorrelation.QUESTION] = partial(autocorrelation.check, clocks=clocks)
    return checks | ({scale.QUESTION: scale.check} if scale.applies(model) else {})


def search(
    views: list[Residuals], checks: dict[str, Check], barred: set[str], review: Review
) -> list[Residuals]:
    """Faults of the mean, the one that explains the most first.

    A smooth of an unused column can mimic the bend of a predictor that it goes with, so it waits.
    """
    whole = views[0].n == views[0].model.n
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
            if (detection := check(view, earlier, taken))
        ]
        if any(detection.finding.kind == "curvature" for _, detection in found):
            found = [each for each in found if not omission.is_a_curve(each[1].finding)]
        if not (found := [each for each in found if _is_new(each[1], earlier)]):
            break
        place, (finding, views[place], _) = max(found, key=lambda each: each[1].evidence)
        review.findings.append(_in_turn(finding, earlier, whole))
    return [replace(view, alarm=view.alarm * len(views)) for view in views]


def _is_new(detection: Detection, earlier: list[Finding]) -> bool:
    """A small bend beside a large fault is probably what is left of that."""
    new, least = detection.finding, limits.SMALLEST_GAIN_A_ROW * detection.rest.model.n
    if earlier and new.kind in ("curvature", "interaction"):
        least = max(least, limits.LEFTOVER * earlier[0].weight)
    said = [(finding.kind, finding.column, finding.beside) for finding in earlier]
    return detection.evidence > least and (new.kind, new.column, new.beside) not in said


def _in_turn(finding: Finding, earlier: list[Finding], whole: bool) -> Finding:
    """Only the first fault promises a gain, since a later one's depends on mending the others.

    Nor does it unless the residuals are `whole`: a refit includes the rows that were set aside.
    """
    gain = finding.expected_gain
    weight = max(finding.weight if gain is None else gain, 1)
    if earlier:
        return replace(finding, weight=min(weight, earlier[-1].weight), expected_gain=None)
    if gain is None or gain < limits.AS_GOOD or not whole:
        return replace(finding, weight=weight, expected_gain=None)
    claim = f"The remedy should raise the elpd by about {number(gain, 2 if gain > 10 else 1)}."
    return replace(finding, text=f"{finding.text} {claim}", weight=weight)
