"""A guide from a fit: from its closed form, or from its draws."""

from collections.abc import Callable

import numpy as np

from mixloo_core.arrays import Array, Index, Mask, Params, Rows, blocks, effective_draws, normalise
from mixloo_core.conclusions.fragile.guide import MOST_DIRECTIONS, Estimate, Guide, Local
from mixloo_core.engines.exact.engine import solve
from mixloo_core.model.regression import Model
from mixloo_core.model.target import Target

_EVEN_SHARE = 0.15
"""Weights that keep this share of the draws give a unit's own leave-one-out posterior."""
_LEAST_SLACK = 0.05
_NOISE_SDS = 1.5
"""Taken off a curvature from draws, whose noise would add up over many units."""


def _plain(estimate: Estimate, out: Mask, local: Local) -> Guide:
    none = np.zeros(len(out))
    return Guide(estimate=estimate, out=out, shift=none, spread=none, local=local)


def exact_guide(
    model: Model, fitted: Model, slopes: Array, estimate: Estimate, out: Mask, unit: Index
) -> Guide:
    """For slopes · beta in a conjugate model, of which `fitted` has the rows that are not `out`.

    It is exact given σ, unless there are too many coefficients to follow them all.
    """
    fit, grid = solve(fitted, Target.posterior())
    sigma = np.sqrt([np.exp(grid.log_mass) @ grid.sigma**2])
    whitening = (fit.vt * fit.sd).T / np.sqrt(fit.s**2 + fit.ridge(sigma))
    beta = (fit.gain(sigma) * fit.projected)[0] @ fit.vt * fit.sd
    residuals, removed = (model.design.y - model.eta(beta)) / sigma, out[unit]
    lines, direction = model.x @ whitening, sigma * slopes @ whitening
    leverage = (lines**2).sum(axis=1)
    if len(direction) > MOST_DIRECTIONS:
        length = np.linalg.norm(direction) + 1e-300
        lines, direction = lines @ direction[:, None] / length, np.array([length])
    freedom = max(float((residuals[~removed] ** 2).sum()), 1) if fitted.family.sampled else np.inf
    local = Local(lines, residuals, direction, unit, freedom)
    return _plain(estimate, out, local.with_own_leverage(leverage, removed))


def local_problem(model: Model, params: Params, values: Array, out: Mask, unit: Index) -> Local:
    """One Newton step, with the posterior's covariance read from the draws."""
    count = len(values)
    spanned = np.column_stack([values, *([params["beta"]] * (model.p <= MOST_DIRECTIONS))])
    spanned = (spanned - spanned.mean(axis=0)) / (spanned.std(axis=0) + 1e-300)
    axes, sizes, _ = np.linalg.svd(spanned, full_matrices=False)
    axes = axes[:, sizes > 1e-4 * sizes[0]] / np.sqrt(count)
    centre = {name: some.mean(axis=0, dtype=np.float64) for name, some in params.items()}
    score, curvature = model.family.slope(model.response, *model.family_inputs(centre))
    root = np.sqrt(np.maximum(curvature, 1e-12))
    if model.plain:
        lines = model.x @ ((params["beta"] - centre["beta"]).T @ axes)
        variance = (lines**2).sum(axis=1)
    if not model.plain or model.p > MOST_DIRECTIONS:
        lines, variance = np.empty((model.n, axes.shape[1])), np.empty(model.n)
        for rows in blocks(model.n, count):
            eta = model.predictors(params, rows)[0]
            lines[rows], variance[rows] = eta.T @ axes, eta.var(axis=0)
    direction = (values - values.mean()) @ axes
    local = Local(root[:, None] * lines, score / root, direction, unit, least_slack=_LEAST_SLACK)
    return local.with_own_leverage(curvature * variance, out[unit])


@np.errstate(all="ignore")
def sampled_guide(
    log_lik: Callable[[Rows], Array],
    values: Array,
    estimate: Estimate,
    out: Mask,
    local: Local | None,
) -> Guide:
    """`log_lik` gives some units' terms at the draws, shape (units, draws).

    A unit's own effect comes from reweighting the draws, unless that would leave too few. Without
    a `local` problem, one is made of each term's slope and curvature along the quantity.
    """
    sd, count, signs = values.std(), len(values), np.where(out, 1.0, -1.0)
    z = (values - values.mean()) / sd
    powers, found = np.column_stack([z, z**2 - 1]), np.empty((6, len(out)))
    for part in blocks(len(out), count):
        terms = np.nan_to_num(log_lik(part), neginf=-1e30)
        weights = normalise(signs[part, None] * terms, coarse=True)[0]
        found[:2, part], found[2, part] = (weights @ powers).T, effective_draws(weights)
        if not local:
            found[3:5, part], found[5, part] = (terms @ powers).T / count, terms.std(axis=1)
    shifts, squares, effective, slopes, bends, sizes = found
    if not local:
        lines = np.sqrt(np.maximum(-bends - _NOISE_SDS * sizes * np.sqrt(2 / count), 1e-12))
        unit = np.arange(len(out))
        local = Local(lines[:, None], slopes / lines, np.array([sd]), unit, np.inf, _LEAST_SLACK)
    spreads = np.log(1 + squares - shifts**2)
    return _plain(estimate, out, local).matching(
        sd * shifts, spreads, effective > _EVEN_SHARE * count
    )
