"""Would a positive response be modelled better by its logarithm?"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from mixloo_core.arrays import Array
from mixloo_core.checks.findings import is_the_spread_equal as spread
from mixloo_core.checks.findings import remedies, shapes
from mixloo_core.checks.findings.are_the_tails_heavy import exception_gain, student_gain
from mixloo_core.checks.findings.finding import Finding
from mixloo_core.checks.findings.residuals import Detection, Residuals, gain_of, orthonormal
from mixloo_core.formula.outcome import CLOCK
from mixloo_core.model.regression import Model

QUESTION = "Would the logarithm of the response suit the model better?"


def applies(model: Model) -> bool:
    """To a column that is never negative, and is modelled as it is, with symmetric noise."""
    design = model.design
    plain = design.table and design.offset is None and design.response in design.table.columns
    symmetric = model.family.link == "identity" and not (design.extras or model.second)
    return bool(plain and symmetric and design.y.min() >= 0 and design.intercept)


def check(residuals: Residuals, earlier: list[Finding], barred: set[str]) -> Detection | None:
    """Least squares are fitted to both scales. Without a symptom, the gain must be larger.

    A formula for σ keeps the response as it is, so the logarithm must clearly beat that too.
    """
    if any(finding.kind in ("skew", "unequal-spread") for finding in earlier):
        return None
    model, tamed = residuals.model, residuals.tamed / (residuals.tamed.std() + 1e-300)
    y, mean = model.design.y[residuals.rows], residuals.predictions.mean[residuals.rows]
    widens = (
        model.width > 1 and spread.chances(np.abs(tamed), mean[:, None])[0] < residuals.alarm / 2
    )
    cubes = tamed**3 - 3 * tamed
    skewed = ndtr(-cubes.sum() / np.sqrt(cubes @ cubes + 1e-300)) < residuals.alarm / 4
    shifted = y + (model.design.y.min() == 0)
    # Where the columns do not hold the whole fit, as with group effects, the prediction stands in.
    more = [mean, np.log(np.maximum(mean, shifted.min()))] if residuals.slack < 0.99 else []
    basis = orthonormal(columns := np.column_stack([residuals.columns, *more]))
    before, after = (values - basis @ (basis.T @ values) for values in (y, np.log(shifted)))
    series = _as_a_series(residuals, before) if model.serial else residuals
    before, after = series.without_echoes(before), series.without_echoes(after)
    gain = gain_of(before, after) - float(np.log(shifted).sum())
    if gain < residuals.clear_gain:
        return None
    if not widens:  # extreme rows alone could make that gain
        rival = max(student_gain(before), exception_gain(before)) - max(student_gain(after), 0)
        if gain - max(rival, 0) < residuals.clear_gain * (1 if skewed else 2):
            return None
    unequal = spread.check(residuals) if spread.applies(model) and not model.serial else None
    if unequal and gain < unequal.evidence + residuals.clear_gain:
        return None
    name, halves = model.design.response, np.array_split(before[np.argsort(mean)], 2)
    ratio, column = halves[1].std() / (halves[0].std() + 1e-300), None
    kind, title = "skew", f"The effects on {name} multiply"
    symptom = f"A line fits the logarithm of {name} clearly better than {name} itself."
    bend = orthonormal(np.vander(shapes.standard(y - before)[:, 0], 4)).T @ before
    straight = bend @ bend < before @ before / 2  # else the errors are mostly a missed curve
    if straight and ratio > 1.5:
        kind, column = "unequal-spread", unequal.finding.column if unequal else None
        title = f"The spread changes with {column or 'the prediction'}"
        symptom = (
            f"The errors grow with the prediction: in its upper half they are {ratio:.1f} times as "
            "large as in the lower."
        )
    elif straight and skewed:
        title = "The errors are skewed"
        symptom = "Large errors lie above the prediction, and seldom below."
    finding = Finding(
        kind=kind,
        title=title,
        text=f"{symptom} That suggests that the effects on {name} multiply, and do not add.",
        column=column,
        weight=gain,
        residuals=residuals.by_row(residuals.values),
        **remedies.logged_response(model),
    )
    even = np.ones(residuals.n)
    rest = replace(residuals, values=after / after.std(), sensitivity=even, columns=columns)
    if columns.shape[1] >= model.p:  # a logarithm of a predictor is then judged on the new scale
        slopes = np.linalg.lstsq(columns, np.log(shifted))[0][: model.p] / after.std()
        rest = replace(rest, slopes=slopes)
    return Detection(finding, rest, gain)


def _as_a_series(residuals: Residuals, errors: Array) -> Residuals:
    """With the echo of these errors, which least squares know nothing of."""
    clock = residuals.model.design.parts[CLOCK]
    order, previous = np.argsort(clock), np.full(len(clock), -1)
    follows = np.diff(clock[order]) == 1
    previous[order[1:][follows]] = order[:-1][follows]
    whole = np.append(np.nan_to_num(residuals.by_row(errors)), 0)
    return replace(
        residuals, echoes=((previous, float(whole[:-1] @ whole[previous] / (whole @ whole))),)
    )
