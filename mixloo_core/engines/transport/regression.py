"""A built-in regression as the transport engine sees it.

Its latent coordinates are the coefficients and the effects, whose prior is normal. Its scales are
the free coordinates of all other unknowns.
"""

from itertools import product

import numpy as np
import scipy  # its subpackages load on first use

from mixloo_core.arrays import Array, Params, normalise
from mixloo_core.engines.direct.newton import ByDifferences, climb
from mixloo_core.engines.effects.choice import pieces_of
from mixloo_core.engines.transport.landscape import Given, Normals, factor, solved
from mixloo_core.model.families.base import named_etas
from mixloo_core.model.parameter import values_of
from mixloo_core.model.problem import Problem
from mixloo_core.model.regression import Model
from mixloo_core.model.target import Target

_ROUNDS, _NEWTON_STEPS = 3, 30
_LONGEST_STEP = 2.0  # of a linear predictor, in the family's unit
_ADAPTING_POINTS = 64
_SPARSE = 0.1
"""A design with a smaller share of cells that are not zero multiplies faster as a sparse matrix."""


def _design(model: Model, output: int) -> Array:
    """The columns of all latent coordinates in one linear predictor."""
    own = np.zeros(model.p)
    own[model.feeds[output]] = 1
    parts = [model.x * own]
    for term in model.effects:
        columns = np.zeros((model.n, term.depth, len(term.levels)))
        columns[np.arange(model.n), :, term.index] = term.columns * (term.output == output)
        parts.append(columns.reshape(model.n, -1))
    whole = np.hstack(parts)
    return scipy.sparse.csr_array(whole) if np.mean(whole != 0) < _SPARSE else whole


class OfRegression:
    """The likelihood is expanded about one point, so that a normal approximation costs little."""

    def __init__(self, problem: Problem, target: Target) -> None:
        assert problem.regression
        self.model, self.problem, self.pieces = problem.regression, problem, pieces_of(problem)
        model = self.model
        self.designs = [_design(model, output) for output in range(model.family.outputs)]
        self.transposed = [design.T for design in self.designs]
        self.ends = np.cumsum([model.p, *(term.size for term in model.effects)])
        self.powers = target.row_weights(problem.n)[self.pieces]
        self.log_alpha = target.mixture_weights(problem.n) if target.kind == "mixture" else None
        self.widths = np.full(self.ends[-1], 1e6 * model.family.unit)

    def _scales(self, scales: Array) -> Params:
        return values_of(self.model.sampled, list(scales.T[..., None]))

    def params(self, scales: Array, latent: Array) -> Params:
        """The unknowns by name."""
        names = ["beta", *(term.name for term in self.model.effects)]
        parts = np.split(latent, self.ends[:-1], axis=1)
        return self._scales(scales) | dict(zip(names, parts, strict=True))

    def _etas(self, latent: Array) -> list[Array]:
        etas = [np.ascontiguousarray((design @ latent.T).T) for design in self.designs]
        etas[0] += self.model.offset
        return etas

    def _pull(self, scores: list[Array], powers: Array) -> Array:
        pairs = zip(self.transposed, scores, strict=True)
        return np.asarray(sum(design @ (score * powers).T for design, score in pairs)).T

    def _slopes(self, etas: list[Array], params: Params) -> tuple[list[Array], list[list[Array]]]:
        return self.model.family.slopes(self.model.response, etas, self.model.complete(params))

    def _weight(self, bends: list[list[Array]]) -> Array:
        return np.asarray(bends[0][0] @ self.powers)

    def adapt(self, scales: Array, latent: Array) -> None:
        """The mean score and curvature over a sample fit it better than those at its mean."""
        some = slice(None, None, max(1, len(scales) // _ADAPTING_POINTS))
        scales, latent = scales[some], latent[some]
        scores, bends = self._slopes(self._etas(latent), self._scales(scales))
        self.mean, self.middle = latent.mean(axis=0), scales.mean(axis=0, keepdims=True)
        self.curvature = np.zeros((len(self.mean),) * 2)
        for j, k in product(range(len(self.designs)), repeat=2):
            weights = np.nan_to_num(bends[j][k]).mean(axis=0) * self.powers
            self.curvature += self.transposed[j] @ (self.designs[k] * weights[:, None])
        self.etas = self._etas(self.mean[None])
        own, bends = self._slopes(self.etas, self._scales(self.middle))
        self.weight, self.pull = self._weight(bends), self._pull(scores, self.powers).mean(axis=0)
        self.correction = self.pull - self._pull(own, self.powers)

    def _precisions(self, params: Params, count: int) -> Array:
        """The prior's."""
        model, places = self.model, np.arange(self.model.p)
        result = np.zeros((count, self.ends[-1], self.ends[-1]))
        result[:, places, places] = 1 / model.prior_variance(params)
        for term, start in zip(model.effects, self.ends, strict=False):
            inverse = term.inverse_root(params)
            slots = start + np.arange(term.size).reshape(term.depth, -1)
            result[:, slots[:, None], slots] = (inverse.mT @ inverse)[..., None]
        return result

    def normals(self, scales: Array) -> Normals:
        """One Newton step from the point of expansion. For a Gaussian response it is exact."""
        params, count = self._scales(scales), len(scales)
        precisions = self._precisions(params, count if scales.size else 1)
        pulls, weights = self.pull - precisions @ self.mean, np.ones(len(precisions))
        if self.model.family.sampled:
            etas = [eta.repeat(count, axis=0) for eta in self.etas]
            scores, bends = self._slopes(etas, params)
            pulls += self._pull(scores, self.powers) + self.correction - self.pull
            weights = self._weight(bends) / self.weight
        pairs = zip(precisions, weights, strict=True)
        lowers = [factor(prior + weight * self.curvature, self.widths) for prior, weight in pairs]
        centres = self.mean + solved(lowers, solved(lowers, pulls), transposed=True)
        copies = count // len(lowers)
        return Normals(centres.repeat(copies, axis=0), lowers * copies)

    def given(self, scales: Array) -> Given:
        """The target at these scales."""
        model, params = self.model, self._scales(scales)
        roots = [term.inverse_root(params) for term in model.effects]
        tightness, level = 1 / model.prior_variance(params), np.zeros(len(scales))
        for q, free in zip(model.sampled, scales.T, strict=True):
            level += q.log_jacobian(free) + q.log_density(params[q.name])
        level -= sum(term.log_volume(params) for term in model.effects)
        level += np.log(np.where(tightness > 0, tightness, 1)).sum(axis=-1) / 2

        def evaluate(latent: Array, wanted: bool) -> tuple[Array, Array]:
            pushes = [tightness * latent[:, : model.p]]
            for term, root, end in zip(model.effects, roots, self.ends[1:], strict=True):
                effects = term.shaped(latent[:, end - term.size : end])
                pushes.append((root.mT @ (root @ effects)).reshape(len(latent), -1))
            push, etas, powers = np.hstack(pushes), self._etas(latent), self.powers
            height = level - np.vecdot(push, latent) / 2
            if wanted or self.log_alpha is not None:
                terms = model.log_lik_at(etas[0], params | named_etas(etas))
                height += np.where(powers > 0, terms, 0) @ powers
            if self.log_alpha is not None:
                groups = self.problem.grouping
                shares, log_sum = normalise(
                    self.log_alpha - (groups.summed(terms) if groups else terms)
                )
                height, powers = height + log_sum, 1 - shares[:, self.pieces]
            return height, self._pull(self._slopes(etas, params)[0], powers) - push

        return evaluate

    def _settle(self, scales: Array, latent: Array) -> Array:
        """Move the point of expansion to the mode, at one value of the scales."""
        for _ in range(_NEWTON_STEPS):
            self.adapt(scales, latent)
            step = np.nan_to_num(self.normals(scales).centres - latent)
            pairs = zip(self.designs, self.model.family.units, strict=True)
            longest = max(np.abs(design @ step[0]).max() / unit for design, unit in pairs)
            latent = latent + step / max(1, longest / _LONGEST_STEP)
            if longest < 0.05:
                break
        return latent

    def _marginal(self, scales: Array, _: Array) -> Array:
        normals = self.normals(scales)
        heights = self.given(scales)(normals.centres, True)[0] + normals.log_volumes
        return np.where(heights < np.inf, heights, -np.inf)

    def start(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """The scales' mode and a root of their covariance, by Laplace's approximation.

        The search begins at random, so that chains can end in different modes and R-hat tell.
        """
        size = len(self.model.sampled)
        scales = np.array([[q.origin for q in self.model.sampled]]) + rng.uniform(-1, 1, size)
        latent, root = self._settle(scales, np.zeros((1, self.ends[-1]))), np.eye(size) / 4
        for _ in range(_ROUNDS * bool(size)):
            found = climb(ByDifferences(self._marginal, 0), scales, np.ones(1), root, steps=8)
            scales, root, latent = found.points, found.roots[0], self._settle(found.points, latent)
        return scales[0], root
