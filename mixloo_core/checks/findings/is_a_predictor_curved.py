"""Do the residuals bend along a predictor that the model takes as a straight line?"""

from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from mixloo_core.arrays import Array
from mixloo_core.checks.findings import remedies
from mixloo_core.checks.findings.finding import Finding
from mixloo_core.checks.findings.residuals import Detection, Residuals, gain_of, orthonormal
from mixloo_core.model.regression import Model
from mixloo_core.model.terms.smooth import Smooth

QUESTION = "Is each predictor's effect a straight line?"
_FEWEST_VALUES, _MOST_TESTED = 5, 25
_KNOTS = np.array([0.1, 0.3, 0.5, 0.7, 0.9])
_SKEWED = 1.0
_AS_GOOD = 6.0
"""A logarithm serves if its squared distance from the curve is what the curve's noise explains."""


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
        if len(np.unique(design.x[:: 1 + model.n // 2000, place])) >= _FEWEST_VALUES
    }


def check(residuals: Residuals, settled: set[str | None], alarm: float) -> Detection | None:
    """Each factor is tested for a parabola, and for a line with five corners."""
    model, found = residuals.model, []
    factors = {name: place for name, place in candidates(model).items() if name not in settled}
    for factor in _screened(residuals, factors):
        x = model.design.x[residuals.rows, factors[factor]]
        x = (x - x.mean()) / (x.std() or 1)
        corners = np.maximum(x[:, None] - np.unique(np.quantile(x, _KNOTS)), 0)
        tests = [_tested(residuals, x, shape) for shape in (x[:, None] ** 2, corners)]
        if 2 * len(factors) * min(chance for chance, _ in tests) < alarm:
            shapes = np.column_stack([x, x**2, corners])
            found.append((max(gain for _, gain in tests), factor, shapes))
    if not found:
        return None
    gain, factor, shapes = max(found, key=lambda each: each[0])
    curved = replace(residuals, columns=np.hstack([residuals.columns, shapes]))
    rest = replace(curved, values=curved.projected(residuals.values))
    share = -np.expm1(-2 * gain / residuals.n)
    finding = Finding(
        kind="curvature",
        title=f"The effect of {factor} is curved",
        text=(
            f"The model takes {factor} as a straight line, but its errors bend along {factor}. "
            f"A curve would explain about {max(share, 0.01):.0%} of their variance."
        ),
        column=factor,
        weight=gain,
        residuals=residuals.by_row(residuals.values),
        **_remedy(residuals, factor, factors[factor], residuals.values - rest.values),
    )
    return Detection(finding, rest)


def _screened(residuals: Residuals, factors: dict[str, int]) -> list[str]:
    """On a wide table, only the factors whose squares go most with the residuals."""
    if len(factors) <= _MOST_TESTED:
        return list(factors)

    def likeness(factor: str) -> float:
        x = residuals.model.design.x[residuals.rows, factors[factor]]
        square = (x - x.mean()) ** 2
        return float(abs(square @ (residuals.sensitivity * residuals.tamed)) / (square.std() or 1))

    return sorted(factors, key=likeness)[-_MOST_TESTED:]


def _bases(residuals: Residuals, x: Array, shape: Array) -> tuple[Array, Array]:
    """What the fit has left free of the line, and of the shape beyond that line."""
    free = np.column_stack([x, shape]) * residuals.sensitivity[:, None]
    sizes, free = np.linalg.norm(free, axis=0), residuals.projected(free)
    line = orthonormal(free[:, :1], sizes[:1])
    free[:, 1:] -= line @ (line.T @ free[:, 1:])
    return line, orthonormal(free[:, 1:], sizes[1:])


def _tested(residuals: Residuals, x: Array, shape: Array) -> tuple[float, float]:
    """The chance of so large a bend, and its gain.

    Of the variance that the model expects and the one that the rows show, the larger counts. So
    neither a rare event nor an unequal spread passes for a bend.
    """
    line, bends = _bases(residuals, x, shape)
    before = residuals.tamed - line @ (line.T @ residuals.tamed)
    after, count = before - bends @ (scores := bends.T @ before), bends.shape[1]
    if not count or (left := residuals.n - residuals.basis.shape[1] - count) < 5:
        return 1.0, 0.0
    held_out = after / np.maximum(1 - (bends**2).sum(axis=1), 0.05)
    shown = (bends.T * held_out**2) @ bends + 1e-12 * np.eye(count)
    variance = max(after @ after / left, 1e-12 if residuals.has_spread else 1)
    size = min(scores @ scores / variance, scores @ np.linalg.solve(shown, scores))
    size = left * np.log1p(residuals.slack * size / left)  # allows for the estimated variance
    return float(chdtrc(count, size)), gain_of(before, after) - count


def _remedy(residuals: Residuals, factor: str, place: int, bend: Array) -> remedies.Proposal:
    """A logarithm if the predictor is skewed and the curve has that shape; otherwise a smooth."""
    model, weights = residuals.model, residuals.sensitivity
    x = model.design.x[residuals.rows, place]
    if not model.family.by_class and is_skewed(x):
        assert model.scaling
        beta = residuals.predictions.coefficient_mean[model.feeds[0]]
        slope = model.scaling.per_unit(beta)[place]
        own = np.arange(residuals.columns.shape[1]) == place + (not model.design.intercept)
        logged = np.column_stack([residuals.columns[:, ~own], np.log(x + (x.min() == 0))])
        basis, curve = orthonormal(logged * weights[:, None]), slope * x * weights + bend
        missed = curve - basis @ (basis.T @ curve)
        if missed @ missed < max(_AS_GOOD * residuals.tamed.var(), 0.2 * bend @ bend):
            return remedies.logged_predictor(model, factor, x.min() == 0)
    return remedies.smooth(model, factor)


def is_skewed(x: Array) -> bool:
    """Whether these are never negative, and have a long right tail."""
    return bool(x.min() >= 0 and np.mean((x - x.mean()) ** 3) > _SKEWED * x.std() ** 3)
