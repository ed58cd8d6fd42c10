"""Leave-one-out values without draws, by expectation propagation (EP; Minka 2001).

The posterior is a product of *sites*, each a function of one variable: a row's likelihood of its
linear predictor, and the prior of each coefficient. EP replaces every site by a normal one. A
variable's *tilted* distribution has its own real site and the others' normal ones, and the normal
sites are fitted until they give each variable the tilted mean and variance. That yields the
evidence, and μ_i is the ratio of the evidences with row i and without.

With many coefficients, the sites act on each other only weakly, and EP is very close. It is still
an approximation, whose error only Monte Carlo estimates can show: see best/approximate.py.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy  # its subpackages load on first use

from mixloo_core.arrays import Array, Mask, normalise
from mixloo_core.model.regression import Model

_LATTICE = np.linspace(-14, 14, 512)
"""In posterior sds. A log-concave density has at most e^-15 of its mass beyond."""
_NODES, _REACH = 14, 5
"""A Gauss rule of so many nodes serves a distribution whose bulk is within so many sds."""
_DAMPING, _MOST_STEPS = 0.8, 60
_SETTLED = 0.005
"""In sds. The evidence is stationary at the solution, so it is off by about the square of this."""


def cost(model: Model) -> float:
    """Of one row, in terms of the likelihood. Infinite unless the sites are log-concave, and beta
    holds all the unknowns."""
    if model.sampled or not (model.plain and model.family.log_concave and model.prior.log_concave):
        return np.inf
    short, sites = min(model.n, model.p), model.n + model.p
    return sites * (short * (12 * short + sites) + 200 * sites) / 100


@dataclass(frozen=True, eq=False)
class Propagation:
    """The sites of the rows, and then those of the coefficients, as weights on some nodes.

    Every variable is in posterior sds from its posterior mean, and `x` leads from the coefficients
    to the rows in those units. A normal site is exp(pull × z − precision × z² / 2).
    """

    x: Array
    nodes: Array
    log_sites: Array
    pull: Array
    precision: Array

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, model: Model, beta: Array) -> "Propagation":
        """The posterior's draws only say where to lay the lattices."""
        eta, full, z = model.eta(beta), model.complete({}), _LATTICE[:, None]
        sd, own = eta.std(axis=0) + 1e-9, beta.mean(axis=0) + z * beta.std(axis=0)
        parts = [model.log_lik_at(eta.mean(axis=0) + z * sd, {}) + np.log(z[1] - z[0])]
        parts += [term.log_density(own[:, span], full) for term, span in model.terms]
        half = np.full(model.n + model.p, 0.5)
        x = model.x * beta.std(axis=0) / sd[:, None]
        rough = cls(x, _LATTICE, np.hstack(parts).T.copy(), 0 * half, half)
        rough, tilted = rough._settled(half > 0, 0.2)
        nodes, log_weights = _gauss_rules(tilted.weights)
        log_sites = log_weights + tilted.log_total[:, None] - tilted.log_cavity(nodes)
        return replace(rough, nodes=nodes, log_sites=log_sites)._settled(half > 0, _SETTLED / 10)[0]

    @cached_property
    def _whole(self) -> tuple[float, Array]:
        tilted = self._settled(np.ones(len(self.pull), bool), _SETTLED)[1]
        return tilted.log_evidence, tilted.skew_terms

    @np.errstate(all="ignore")
    def leave_out(self, row: int) -> tuple[float, float]:
        """log μ_i, and the summed sizes of its corrections, which are the scale of its error.

        NaN where EP does not settle, or the fit without the row lies beyond the nodes' reach.
        """
        with suppress(FloatingPointError, np.linalg.LinAlgError):
            tilted = self._settled(kept := np.arange(len(self.pull)) != row, _SETTLED)[1]
            if (np.abs(tilted.mean) + 2 * np.sqrt(tilted.variance))[kept].max() < _REACH:
                log_evidence, terms = self._whole
                changes = terms - tilted.skew_terms
                return log_evidence - tilted.log_evidence + changes.sum(), np.abs(changes).sum()
        return np.nan, np.nan

    def _settled(self, kept: Mask, tolerance: float) -> tuple["Propagation", "_Tilted"]:
        """All normal sites are updated at once."""
        now = replace(self, pull=self.pull * kept, precision=self.precision * kept)
        for _ in range(_MOST_STEPS):
            tilted = _Tilted(now, kept)
            mean, variance = tilted.mean, tilted.variance
            gaps = (tilted.first - mean) / np.sqrt(variance), tilted.spread / variance - 1
            if (np.abs(gaps)[:, kept] < tolerance).all():
                return now, tilted
            spread = np.maximum(tilted.spread, variance / 10)
            precision = np.maximum(now.precision + _DAMPING * (1 / spread - 1 / variance), 1e-5)
            pull = now.pull + _DAMPING * (tilted.first / spread - mean / variance)
            now = replace(now, pull=np.where(kept, pull, 0), precision=np.where(kept, precision, 0))
        raise FloatingPointError("it did not settle")


class _Tilted:
    """Each variable's `mean` and `variance` under the normal sites, and its tilted distribution."""

    def __init__(self, fit: Propagation, kept: Mask) -> None:
        self.fit, self.kept = fit, kept
        form = _by_rows if fit.x.shape[0] < fit.x.shape[1] else _by_columns
        self.mean, self.variance, self.log_volume, self.covariance = form(fit)
        self.weights, self.log_total = normalise(fit.log_sites + self.log_cavity(fit.nodes))
        self.first = np.vecdot(self.weights, fit.nodes)
        self.spread = np.vecdot(self.weights, fit.nodes**2) - self.first**2

    def log_cavity(self, z: Array) -> Array:
        """The normal distribution of each variable without its own site, up to a constant."""
        pull, precision = self.mean / self.variance - self.fit.pull, 1 / self.variance
        return z * (pull[:, None] - z * (precision - self.fit.precision)[:, None] / 2)

    @property
    def log_evidence(self) -> float:
        """Up to a constant that no row changes."""
        own = (
            self.log_total - (np.log(2 * np.pi * self.variance) + self.mean**2 / self.variance) / 2
        )
        return float(self.log_volume + self.fit.pull @ self.mean / 2 + own[self.kept].sum())

    @property
    def skew_terms(self) -> Array:
        """Each site's part in the leading correction of the log evidence, which comes from the
        pairs of skewed sites (Opper, Paquet and Winther 2013)."""
        z = (self.fit.nodes - self.first[:, None]) / np.sqrt(self.spread[:, None])
        skewness = np.where(self.kept, np.vecdot(self.weights, z * z * z), 0)
        scaled, covariance = skewness / self.variance**1.5, self.covariance()
        return (scaled * ((covariance * covariance * covariance) @ scaled) - skewness**2) / 12


_Normal = tuple[Array, Array, float, Callable[[], Array]]
"""The variables' means and variances, the log of their volume, and their covariance on demand."""


def _by_columns(fit: Propagation) -> _Normal:
    """Through the p × p precision of the coefficients."""
    x, n = fit.x, len(fit.x)
    scaled = x * np.sqrt(fit.precision[:n, None])
    inverse, log_volume = _whitening(scaled.T @ scaled + np.diag(fit.precision[n:]))
    root = np.vstack([x @ inverse.T, inverse.T])
    return root @ (fit.pull @ root), np.vecdot(root, root), log_volume, lambda: root @ root.T


def _by_rows(fit: Propagation) -> _Normal:
    """Through the n × n covariance of the rows, which take root × rootᵀ off the prior's."""
    x, n = fit.x, len(fit.x)
    prior, weights = 1 / fit.precision[n:], np.sqrt(fit.precision[:n])
    scaled = x * np.sqrt(prior)
    with_rows = np.vstack([scaled @ scaled.T, (x * prior).T])
    inverse, log_volume = _whitening(with_rows[:n] * np.outer(weights, weights) + np.eye(n))
    root, own = with_rows @ (inverse * weights).T, np.append(with_rows.diagonal(), prior)
    mean = with_rows @ fit.pull[:n] + np.append(x @ (moved := prior * fit.pull[n:]), moved)
    return (
        mean - root @ (fit.pull @ root),
        own - np.vecdot(root, root),
        log_volume + np.log(prior).sum() / 2,
        lambda: np.hstack([with_rows, np.vstack([x * prior, np.diag(prior)])]) - root @ root.T,
    )


def _whitening(precision: Array) -> tuple[Array, float]:
    """The inverse of its Cholesky factor, and the log determinant of that."""
    inverse = scipy.linalg.lapack.dtrtri(np.linalg.cholesky(precision), lower=1)[0]
    return inverse, float(np.log(inverse.diagonal()).sum())


def _gauss_rules(weights: Array) -> tuple[Array, Array]:
    """A few nodes and log weights that sum as these on the lattice do (Golub and Welsch 1969)."""
    jacobi = np.zeros((len(weights), _NODES + 1, _NODES + 1))
    before, now = np.zeros_like(weights), np.sqrt(weights)
    for k in range(_NODES):
        jacobi[:, k, k] = np.vecdot(now, new := _LATTICE * now)
        new -= jacobi[:, k, k, None] * now + jacobi[:, k, k - 1, None] * before
        jacobi[:, k + 1, k] = np.sqrt(np.vecdot(new, new))
        before, now = now, new / jacobi[:, k + 1, k, None]
    nodes, vectors = np.linalg.eigh(jacobi[:, :-1, :-1])
    return nodes, np.log(vectors[:, 0] ** 2)
