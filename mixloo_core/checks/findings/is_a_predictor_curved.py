"""Do the residuals bend along a predictor that the model takes as a straight line?"""

import re

import numpy as np

from mixloo_core.arrays import Array, Mask
from mixloo_core.checks.findings import limits, remedies, shapes
from mixloo_core.checks.findings.finding import Finding, about_rows
from mixloo_core.checks.findings.residuals import Detection, Residuals
from mixloo_core.checks.leakage import ranks
from mixloo_core.model.regression import Model
from mixloo_core.model.terms.smooth import Smooth

QUESTION = "Is each predictor's effect a straight line?"
_MOST_TESTED = 25
_ALIKE = 0.9
"""Two columns with this rank correlation have one curve between them."""
_FENCE = 1.5  # interquartile ranges, as in a box plot


def candidates(model: Model) -> dict[str, int]:
    """The numeric factors that enter as a line and have no curve yet, with their columns."""
    design = model.design
    if not design.table or not model.scaling:
        return {}
    smoothed = {term.factor for term in model.mean_effects if isinstance(term, Smooth)}
    return {
        coding[0][0]: place
        for place, coding in enumerate(design.codings)
        if len(coding) == 1 and coding[0][1] is None and coding[0][0] not in smoothed
        if "poly(" not in coding[0][0] and not coding[0][0].startswith("I(")
        if len(np.unique(design.x[:: 1 + model.n // 2000, place])) > 2
    }


def check(residuals: Residuals, earlier: list[Finding], barred: set[str]) -> Detection | None:
    """Each factor is tested for a parabola, and for a line with five corners."""
    design = residuals.model.design
    factors = {name: design.x[residuals.rows, k] for name, k in candidates(residuals.model).items()}
    mended = [factors[f.column] for f in earlier if f.kind == "curvature" and f.column in factors]
    curves = {
        name: shapes.curve_gain(residuals, x)
        for name in _screened(residuals, factors)
        if len(factors) * shapes.bend_chance(residuals, x := factors[name]) < residuals.alarm
        if all(abs(np.corrcoef(ranks(x), ranks(other))[0, 1]) < _ALIKE for other in mended)
    }
    if not curves:
        return None
    name = max(curves, key=lambda name: curves[name].evidence)
    return _detection(residuals, name, factors[name], curves[name])


def _screened(residuals: Residuals, factors: dict[str, Array]) -> list[str]:
    """On a wide table, only the factors whose squares go most with the residuals."""
    if len(factors) <= _MOST_TESTED:
        return list(factors)

    def likeness(name: str) -> float:
        square = (factors[name] - factors[name].mean()) ** 2
        return float(abs(square @ (residuals.sensitivity * residuals.tamed)) / (square.std() or 1))

    return sorted(factors, key=likeness)[-_MOST_TESTED:]


def _detection(residuals: Residuals, name: str, x: Array, curve: shapes.Gain) -> Detection:
    """A logarithm is offered where it does as well as a smooth."""
    model, options = residuals.model, {}
    if x.min() >= 0 and not (model.family.by_class or re.match(r"log(1p|2|10)?\(", name)):
        place = candidates(model)[name]
        options["log"] = shapes.gain_in_place(residuals, place, shapes.logarithm(x))
    options["smooth"] = curve
    chosen = shapes.simplest({option: gain.expected for option, gain in options.items()})
    if chosen == "log" and options["log"].evidence > curve.evidence / 2:
        remedy = remedies.logged_predictor(model, name, x.min() == 0)
    elif len(np.unique(x)) < shapes.FEWEST_VALUES:
        chosen, remedy = "smooth", remedies.replaced(model, name, "factor")
    elif (cluster := _cluster(residuals, x, curve.evidence)) is not None:
        return _apart(residuals, name, cluster, curve)
    else:
        chosen, remedy = "smooth", remedies.replaced(model, name, "s")
    finding = Finding(
        kind="curvature",
        title=f"The effect of {name} is curved",
        text=f"The model takes {name} as a straight line, but its errors bend along {name}.",
        column=name,
        expected_gain=options[chosen].expected,
        residuals=residuals.by_row(residuals.values),
        **remedy,
    )
    return Detection(finding, curve.rest, curve.evidence)


def _cluster(residuals: Residuals, x: Array, curved: float) -> Mask | None:
    """The rows at one end of x, if they make the whole bend.

    They lie beyond a wide gap; or they are few, and a step fits them clearly better than a curve.
    """
    for along in (x, -x):
        order, (low, high) = np.sort(along)[::-1], np.quantile(along, [0.25, 0.75])
        gaps = -np.diff(order[: residuals.n // 4 + 1])
        ends = [along >= order[k] for k in np.flatnonzero(gaps > _FENCE * (high - low))[-1:]]
        for end in (along >= order[k] for k in range(1, 5)):
            step = shapes.gain(residuals, 1.0 * end[:, None]).evidence
            if end.sum() <= 5 and step > curved + residuals.clear_gain:
                ends.append(end)
        for end in ends:
            rest = residuals.only(~end)
            if rest.n >= limits.FEWEST_ROWS and shapes.bend_chance(rest, x[~end]) > rest.alarm:
                return end
    return None


def _apart(residuals: Residuals, name: str, cluster: Mask, curve: shapes.Gain) -> Detection:
    """Rows that were set aside belong to the cluster too, if they lie on its side of the gap."""
    model, rest = residuals.model, residuals.only(~cluster)
    positions = residuals.rows[cluster][np.argsort(-np.abs(residuals.values[cluster]))]
    x, aside = model.design.x[:, candidates(model)[name]], np.ones(model.n, bool)
    aside[residuals.rows], along = False, x * np.sign(x[positions[0]] - np.median(x))
    positions = np.append(positions, np.flatnonzero(aside & (along >= along[positions].min())))
    (rows, phrase), one = about_rows(model.design, positions), len(positions) == 1
    finding = Finding(
        kind="outliers",
        title=f"{'One row stands' if one else f'{len(rows):,} rows stand'} apart along {name}",
        text=(
            f"{phrase} {'lies' if one else 'lie'} at one end of {name}, and off the line that the "
            "other rows follow. Such rows can turn the line towards themselves, also in a robust "
            "family. Find out whether they are slips, or of another kind."
        ),
        rows=rows,
        column=name,
        weight=curve.evidence,
        residuals=residuals.by_row(residuals.values),
    )
    return Detection(finding, rest, curve.evidence)
