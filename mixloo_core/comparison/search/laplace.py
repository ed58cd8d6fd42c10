"""A quick fit of one candidate: Laplace's approximation, under the default priors.

The weights are taken at their mode. The family's parameters and the sds of effects are taken where
the posterior is highest once the weights are integrated out, as in restricted maximum likelihood.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import accumulate

import numpy as np

from mixloo_core.arrays import Array
from mixloo_core.comparison.search.normal import Matrices, Normal, Weights
from mixloo_core.comparison.search.sample import Sample, log_lik, parameters, slopes
from mixloo_core.comparison.search.terms import INTERCEPT, Term
from mixloo_core.model.build import DEFAULT_SPREAD
from mixloo_core.model.families.base import Family

_MOST_STEPS = 40
_CONVERGED = 0.5  # the squared length of the last step, in posterior sds
_DIFFERENCE = 1e-3
_CORRELATION_VARIANCE = 0.2  # under the LKJ(2) prior
_CREEP = 4  # how much further than its step a fixed point may lie


def mean_sd(term: Term, family: Family) -> float:
    """The mean of the exponential prior of a term's own sd."""
    return family.unit * (DEFAULT_SPREAD if term.bend else 1)


class Layout:
    """Where each term's weights lie."""

    def __init__(self, sample: Sample, terms: Sequence[Term], family: Family) -> None:
        own = terms if family.has_cut_points else (INTERCEPT, *terms)
        self.parts = [[term for term in own if sample.is_blocked(term) == b] for b in (False, True)]
        self.places: dict[Term, tuple[int, slice]] = {}
        for part, some in enumerate(self.parts):
            ends = [0, *accumulate(sample.columns(term).shape[1] for term in some)]
            self.places |= {t: (part, slice(*ends[k : k + 2])) for k, t in enumerate(some)}
        self.slopes = sum(sample.columns(t).shape[1] for t in terms if not t.has_own_sd)
        self.mixing = np.eye(ends[-1])
        """From independent effects to the correlated ones of a blocked group. A fit learns it."""

    def matrices(self, sample: Sample) -> Matrices:
        """In any rows."""
        x, z = map(sample.matrix, self.parts)
        return Matrices(sample, x, z @ self.mixing)

    def of(self, term: Term, weights: Weights) -> Array:
        """A view of the term's own."""
        part, span = self.places[term]
        return weights[part][..., span, :]


@dataclass(frozen=True, eq=False)
class Fit:
    """One candidate, fitted to one sample."""

    terms: tuple[Term, ...]
    family: Family
    layout: Layout
    weights: Weights
    prior: Weights
    """The prior precision of each weight."""
    normal: Normal
    sds: dict[Term, float]
    free: Array
    """The free coordinates of the family's parameters."""
    free_root: Array
    """A square root of their covariance."""
    evidence: float
    """The log marginal likelihood."""


def fit(sample: Sample, terms: Sequence[Term], family: Family, start: Fit | None) -> Fit | None:
    """From an earlier fit in the same family, if there is one. None if the numbers break down."""
    try:
        found = _climb(sample, tuple(terms), family, start)
    except np.linalg.LinAlgError:
        return None
    return found if np.isfinite(found.evidence) else None


def _climb(sample: Sample, terms: tuple[Term, ...], family: Family, start: Fit | None) -> Fit:
    layout = Layout(sample, terms, family)
    if start and start.layout.parts[1] == layout.parts[1][: len(start.layout.parts[1])]:
        known = len(start.layout.mixing)
        layout.mixing[:known, :known] = start.layout.mixing
    matrices, offset, response = layout.matrices(sample), sample.offset(family), sample.response
    weights, prior, sds, free = _starting(layout, matrices, family, start)
    eta = offset + matrices.eta(weights)
    shear = None
    for _ in range(_MOST_STEPS):
        if shear is not None:
            layout.mixing = layout.mixing @ shear
            weights = weights._replace(u=np.linalg.inv(shear) @ weights.u)
            matrices = layout.matrices(sample)
        for term, sd in sds.items():
            layout.of(term, prior)[...] = sd**-2
        params = parameters(family, free)
        score, roots = slopes(family, response, eta, params)
        normal, pull = Normal(matrices, roots, prior), _times(prior, weights)
        own = sample.by_level(matrices.z[:, :, None] * score[:, None]) if normal.blocked else 0
        gradient = Weights(matrices.x.T @ score - pull.beta, own - pull.u)
        step = normal.solve(gradient)
        level = log_lik(family, response, eta, params).sum() - pull.dot(weights) / 2
        left, change = step.dot(gradient), matrices.eta(step)
        for share in (1, 0.3, 0.1, 0.03, 0.01, 1e-3, 1e-4):
            moved = Weights(weights.beta + share * step.beta, weights.u + share * step.u)
            if left < _CONVERGED or level < (
                log_lik(family, response, eta + share * change, params).sum()
                - _times(prior, moved).dot(moved) / 2
            ):
                break
        weights, eta = moved, eta + share * change
        evidence = level + normal.log_volume + sum(np.log(p).sum() for p in prior if p.size) / 2
        free_root = np.empty((0, 0))
        if len(free):
            spread = np.sqrt((normal.loadings(matrices) ** 2).sum(axis=2))
            move, free_root, length, mass = _family_step(sample, family, eta, spread, free)
            free, left, evidence = free + move, left + length, evidence + mass
        evidence += left / 2
        variances = normal.variances() if sds else prior
        for term, sd in sds.items():
            given = layout.of(term, weights), layout.of(term, variances), mean_sd(term, family)
            sds[term], length, mass = _sd_step(sd, *given)
            left, evidence = left + length, evidence + mass
        if len(layout.mixing) > 1:
            shear, length, mass = _correlation_step(
                layout.mixing, weights.u, normal.group_covariance(), prior.u
            )
            left, evidence = left + length, evidence + mass
        if not left > _CONVERGED:
            break
    return Fit(terms, family, layout, weights, prior, normal, sds, free, free_root, float(evidence))


def _times(a: Weights, b: Weights) -> Weights:
    return Weights(a.beta * b.beta, a.u * b.u)


def _starting(
    layout: Layout, matrices: Matrices, family: Family, start: Fit | None
) -> tuple[Weights, Weights, dict[Term, float], Array]:
    sample, x, z = matrices
    groups = sample.space.columns.levels(sample.space.blocked).max() + 1 if z.size else 1
    shapes = (x.shape[1], family.outputs), (groups, z.shape[1], family.outputs)
    weights, usual = Weights(*map(np.zeros, shapes)), (DEFAULT_SPREAD * family.unit) ** -2
    prior = Weights(*(np.full(shape, usual * max(layout.slopes, 1)) for shape in shapes))
    if INTERCEPT in layout.places:
        layout.of(INTERCEPT, prior)[...] = usual
    known = start.sds if start else {}
    sds = {t: known.get(t, family.unit / 3) for t in layout.places if t.has_own_sd}
    if not start:
        return weights, prior, sds, np.array([q.origin for q in family.sampled])
    for term in layout.places.keys() & start.layout.places.keys():
        layout.of(term, weights)[...] = start.layout.of(term, start.weights)
    return weights, prior, sds, start.free


@cache
def _stencil(size: int) -> tuple[Array, Array, Array]:
    """Moves, and what turns a function's values there into its gradient and its Hessian."""
    axes, (i, j) = np.eye(size), np.triu_indices(size, 1)
    moves = np.vstack([np.zeros(size), axes, -axes, axes[i] + axes[j]])
    level, ahead, behind, both = np.split(np.eye(len(moves)), [1, 1 + size, 1 + 2 * size])
    hessian = axes[:, :, None] * (ahead + behind - 2 * level)
    hessian[i, j] = hessian[j, i] = both - ahead[i] - ahead[j] + level
    return _DIFFERENCE * moves, (ahead - behind) / (2 * _DIFFERENCE), hessian / _DIFFERENCE**2


def _family_step(
    sample: Sample, family: Family, eta: Array, spread: Array, free: Array
) -> tuple[Array, Array, float, float]:
    """Newton's step for the family's parameters, their covariance's root, the step's squared
    length, and the log of the prior mass within their posterior's reach.

    Each row's predictor is taken one sd to either side, which is exact for a Gaussian response.
    """
    moves, to_gradient, to_hessian = _stencil(len(free))
    params = parameters(family, (points := free + moves)[:, None])
    sides = np.empty((len(points), 2, *eta.shape))
    sides[:, 0], sides[:, 1] = eta + spread, eta - spread
    prior = np.zeros(len(points))
    for k, q in enumerate(family.sampled):
        prior += q.log_density(params[q.name])[:, 0] + q.log_jacobian(points[:, k])
    values = log_lik(family, sample.response, sides, params).sum(axis=(1, 2)) / 2 + prior
    bends, axes = np.linalg.eigh(-to_hessian @ values)
    bends = np.maximum(np.abs(bends), 0.25)
    root = axes / np.sqrt(bends)
    pull = to_gradient @ values @ root
    step = root @ pull
    mass = prior[0] + np.log(2 * np.pi / bends).sum() / 2
    return step / max(1, np.abs(step).max()), root, float(pull @ pull), float(mass)


def _sd_step(sd: float, u: Array, variances: Array, mean: float) -> tuple[float, float, float]:
    """The same for one sd, by MacKay's (1992) fixed point, with the exponential prior."""
    learnt, ratio = 1 - variances / sd**2, sd / mean
    new = np.sqrt((np.vdot(u, u) + sd**2) / (learnt.sum() + ratio))
    bend = 2 * np.vdot(learnt, learnt) + 1
    mass = np.log(ratio) - ratio + np.log(2 * np.pi / bend) / 2
    return float(new), float(bend * (_CREEP * np.log(new / sd)) ** 2), float(mass)


def _correlation_step(
    mixing: Array, u: Array, covariance: Array, prior: Array
) -> tuple[Array, float, float]:
    """The same for the regression of each of a group's effects on its earlier ones."""
    precision, count = prior[0, :, 0], u[:, 0].size
    squares, learnt = (u @ u.mT).sum(axis=0), count - precision * covariance.diagonal()
    information = np.outer(precision * learnt / count, squares.diagonal())
    # Under LKJ(2), t = ρ / √(1 − ρ²) has the density (1 + t²)^(−5/2).
    t_squared = np.tril((ratios := precision[:, None] / precision) * mixing**2, -1)
    restraint = ratios / (1 + t_squared) / _CORRELATION_VARIANCE
    pull = np.tril(precision[:, None] * (squares + covariance) - restraint * mixing, -1)
    step = pull / (information + restraint)
    known = np.tril(np.outer(learnt, learnt), -1) / count
    spans = np.log1p(_CORRELATION_VARIANCE * known) + np.log1p(t_squared) / _CORRELATION_VARIANCE
    return np.eye(len(step)) + step, float(_CREEP * np.vdot(step, pull)), float(-spans.sum() / 2)
