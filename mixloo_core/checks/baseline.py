"""The baseline of a regression: the same family and offset, with an intercept alone."""

import numpy as np

from mixloo_core.arrays import Array, Params
from mixloo_core.checks.predictions import Predictions
from mixloo_core.engines.direct.newton import ByDifferences, climb
from mixloo_core.model.families.base import named_etas
from mixloo_core.model.laws import student_t_log_density
from mixloo_core.model.parameter import values_of
from mixloo_core.model.regression import Model

_INTERCEPT_SD = 10.0  # in the family's unit
_STEP = 0.1  # posterior sds


def class_chances(model: Model) -> Array:
    """Each class's share among the other rows, with half a row added. Shape (rows, classes)."""
    own = model.design.y[:, None] == np.arange(1, model.family.classes + 1)
    return (own.sum(axis=0) - own + 0.5) / (model.n - 1 + model.family.classes / 2)


def predictions(model: Model) -> Array:
    """The mean of the other rows: per trial, or per unit of exposure, or beside the offset."""
    y, offset = model.design.y, model.offset - model.location
    if model.family.link == "identity":
        return offset + ((y - offset).sum() - (y - offset)) / (model.n - 1)
    size = np.exp(offset - offset.max()) if model.family.link == "log" else model.trials
    return size * (y.sum() - y) / np.maximum(size.sum() - size, 1e-300)


def centre(model: Model) -> str:
    """What to guess without predictors. A transformed or robust fit aims at the median."""
    robust = model.design.log_jacobian.any() or not model.family.log_concave
    return "median" if robust and model.family.link == "identity" else "mean"


def errors(model: Model, found: Predictions) -> tuple[Array, Array]:
    """Of the model's predictions and of that guess, in the units of the response's column."""
    design, predicted, plain = model.design, found.mean, predictions(model)
    if centre(model) == "median":
        plain = model.offset + np.median(design.y - model.offset)
    if not design.log_jacobian.any() or design.observed is None:
        return design.y - predicted, design.y - plain
    # The rows themselves trace the way back from the transformed response, within its range.
    order, y = np.argsort(design.y), design.observed
    predicted, plain = (np.interp(v, design.y[order], y[order]) for v in (predicted, plain))
    return y - predicted, y - plain


@np.errstate(all="ignore")
def log_densities(model: Model) -> Array:
    """Each row's leave-one-out log density, under vague priors."""
    family, y, n = model.family, model.design.y, model.n
    if family.labelled:
        return np.log(class_chances(model)[np.arange(n), y.astype(np.intp) - 1])
    if not (family.conjugate and family.sampled and n > 2):
        return _near_the_mode(model)
    misses = y - predictions(model)
    others = np.maximum(misses @ misses * (n - 1) / n - misses**2, 1e-300) * (n - 1) / n
    scale = np.sqrt(others / (n - 2) * n / (n - 1))
    log_density = student_t_log_density(misses / scale, np.array(n - 2.0)) - np.log(scale)
    return log_density + model.design.log_jacobian


def _near_the_mode(model: Model) -> Array:
    """A row's term at the mode, less what it gains from having been fitted, to second order."""
    family, m = model.family, model.family.outputs  # each linear predictor gets an intercept

    def unknowns(points: Array) -> Params:
        coordinates = list(points.T[:, :, None])
        return values_of(family.sampled, coordinates[m:]) | named_etas(coordinates[:m])

    def terms(points: Array) -> Array:
        return model.log_lik_at(model.offset + family.unit * points[:, :1], unknowns(points))

    def height(points: Array, _: Array) -> Array:
        params, total = unknowns(points), terms(points).sum(axis=1)
        for q, free in zip(family.sampled, points.T[m:], strict=True):
            total += q.log_density(params[q.name]) + q.log_jacobian(free)
        return np.nan_to_num(
            total - ((points[:, :m] / _INTERCEPT_SD) ** 2).sum(axis=1) / 2, nan=-np.inf
        )

    start = np.array([[*[0.0] * m, *(q.origin for q in family.sampled)]])
    guess = np.eye(start.shape[1]) / np.sqrt(model.n)
    mode = climb(ByDifferences(height, logs_from=0), start, np.ones(1), guess)
    moves = _STEP * mode.roots[0].T
    ahead, level, behind = (terms(mode.points + move) for move in (moves, 0, -moves))
    slopes, bends = (ahead - behind) / (2 * _STEP), (2 * level - ahead - behind) / _STEP**2
    return level[0] - (slopes**2 + bends).sum(axis=0) / 2
