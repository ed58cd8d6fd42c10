"""The mode and the curvature of a regression's posterior, for many sets of row weights at once."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from mixloo_core.arrays import Array, blocks
from mixloo_core.model.families.base import further
from mixloo_core.model.parameter import values_of
from mixloo_core.model.regression_density import RegressionDensity
from mixloo_core.threads import mapped

_MOST_STEPS = 60
_CONVERGED = 0.01  # the squared distance that is left, in posterior sds
_HALVINGS = 25
_DIFFERENCE = 0.01  # of the scale on which a row's term bends
LONGEST_LOG_STEP = 2.0


@dataclass(frozen=True, eq=False)
class Modes:
    """The first axis counts the posteriors."""

    points: Array
    roots: Array
    """Lower-triangular square roots of the inverse curvatures."""
    heights: Array

    @property
    def log_masses(self) -> Array:
        """Laplace's approximation of the mass around each, up to a constant."""
        return self.heights + np.linalg.slogdet(self.roots)[1]


@np.errstate(all="ignore")
def climb(
    density: RegressionDensity, starts: Array, weights: Array, steps: int = _MOST_STEPS
) -> Modes:
    """By Newton's method. `weights`, shape (posteriors, rows), are powers of the rows' terms."""
    points, count = starts.copy(), len(starts)
    heights, covariance = (
        _heights(density, points, weights),
        np.empty((count, *[density.dimensions] * 2)),
    )
    sd = np.tile(
        np.append(density.model.coefficient_units, np.ones(density.dimensions - density.model.p))
        / 10,
        (count, 1),
    )
    going = np.arange(count)
    for turn in range(steps):
        gradient, curvature = _derivatives(density, points[going], weights[going], sd[going])
        covariance[going] = positive_inverse(curvature)
        sd[going] = np.sqrt(np.einsum("bii->bi", covariance[going]))
        step = np.einsum("bij,bj->bi", covariance[going], gradient)
        far = np.einsum("bi,bi->b", step, gradient) > _CONVERGED
        longest = np.abs(step[:, density.model.p :]).max(axis=1, keepdims=True, initial=0)
        step /= np.maximum(1, longest / LONGEST_LOG_STEP)
        trying, rose = np.flatnonzero(far), np.zeros(len(going), bool)
        points[going[~far]] += step[~far]
        for _ in range(_HALVINGS):
            if not len(trying):
                break
            some = going[trying]
            new = _heights(density, points[some] + step[trying], weights[some])
            up = new > heights[some]
            points[some[up]] += step[trying[up]]
            heights[some[up]], rose[trying[up]] = new[up], True
            step, trying = step / 2, trying[~up]
        if turn and not len(going := going[rose]):  # the first turn only guessed the sds
            break
    return Modes(points, np.linalg.cholesky(covariance).astype(np.float64), heights)


def _heights(density: RegressionDensity, points: Array, weights: Array) -> Array:
    model, params = density.model, density.params(points)

    def summed(rows: slice) -> Array:
        terms = model.log_lik(params, rows)
        return np.einsum("br,br->b", np.where(weights[:, rows] > 0, terms, 0), weights[:, rows])

    total = density.log_prior(points) + sum(mapped(summed, blocks(model.n, len(points))))
    return np.nan_to_num(total, nan=-np.inf, neginf=-np.inf)


def positive_inverse(curvature: Array) -> Array:
    """Away from a mode, an eigenvalue may be negative. Its size still says how far to step."""
    if not np.isfinite(curvature).all():
        raise FloatingPointError("the posterior's curvature is not finite")
    scale = np.sqrt(np.abs(np.einsum("bii->bi", curvature))) + 1e-150
    outer = scale[:, :, None] * scale[:, None, :]
    values, vectors = np.linalg.eigh(curvature / outer)
    return vectors / np.maximum(np.abs(values), 1e-11)[:, None] @ vectors.mT / outer


def _derivatives(
    density: RegressionDensity, points: Array, weights: Array, sd: Array
) -> tuple[Array, Array]:
    """The gradient, and minus the Hessian.

    The prior is differenced over a whole posterior sd, which rounds off a Laplace prior's corner.
    """
    count, size = points.shape
    steps = np.where(np.arange(size) < density.model.p, sd, _DIFFERENCE)
    moves = steps[:, None, :] * np.eye(size)
    ahead, behind = (
        density.log_prior((points[:, None] + side * moves).reshape(-1, size)).reshape(count, size)
        for side in (1, -1)
    )
    bend = (2 * density.log_prior(points)[:, None] - ahead - behind) / steps**2
    gradient, curvature = (ahead - behind) / (2 * steps), bend[:, :, None] * np.eye(size)
    parts = blocks(density.model.n, count * size)
    for slope, block in mapped(lambda rows: _of_rows(density, points, weights, rows), parts):
        gradient, curvature = gradient + slope, curvature + block
    return gradient, curvature


def _of_rows(
    density: RegressionDensity, points: Array, weights: Array, rows: slice
) -> tuple[Array, Array]:
    """A row's term depends on its linear predictors and the family's parameters alone."""
    model, params = density.model, density.params(points)
    m, p, scalars = model.family.outputs, model.p, model.family.sampled
    x, etas = model.x[rows], model.predictors(params, rows)
    given = model.complete(params) | further(etas)
    information = model.family.information(model.response[rows], etas[0], given)
    steps = [_DIFFERENCE * np.minimum(information**-0.5, model.family.unit)] * m
    steps += [np.array(_DIFFERENCE)] * len(scalars)

    def terms(move: Array) -> Array:
        moved = [eta + size * steps[0] for eta, size in zip(etas, move, strict=False)]
        free = (points[:, p:] + _DIFFERENCE * move[m:]).T[..., None]
        values = model.log_lik_at(moved[0], values_of(scalars, list(free)) | further(moved), rows)
        return np.where(weights[:, rows] > 0, values, 0) * weights[:, rows]

    axes = np.eye(len(steps))
    middle, ahead, behind = terms(0 * axes[0]), [terms(a) for a in axes], [terms(-a) for a in axes]
    bends = [2 * middle - up - down for up, down in zip(ahead, behind, strict=True)]
    columns = [*(x[:, places] for places in model.feeds), *[np.ones((len(x), 1))] * len(scalars)]
    spans = [
        *(np.arange(p)[places] for places in model.feeds),
        *p + np.arange(len(scalars))[:, None],
    ]
    gradient, curvature = np.empty(points.shape), np.empty((*points.shape, points.shape[1]))
    for i, (span, c) in enumerate(zip(spans, columns, strict=True)):
        gradient[:, span] = (ahead[i] - behind[i]) / (2 * steps[i]) @ c
        curvature[:, span[:, None], span] = (c.T * (bends[i] / steps[i] ** 2)[:, None]) @ c
    for i, j in combinations(range(len(steps)), 2):
        both = 2 * middle - terms(axes[i] + axes[j]) - terms(-axes[i] - axes[j])
        cross = (both - bends[i] - bends[j]) / (2 * steps[i] * steps[j])
        block = columns[i].T @ (cross[:, :, None] * columns[j])
        curvature[:, spans[i][:, None], spans[j]] = block
        curvature[:, spans[j][:, None], spans[i]] = block.mT
    return gradient, curvature
