"""What each term on offer would add to a fit's evidence, for all terms in one pass.

Each column is scored as a rank-one update of the fit's normal approximation. That only ranks the
terms: the best few are then fitted.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from mixloo_core.arrays import Array, log_sum_exp
from mixloo_core.comparison.search.laplace import Fit, mean_sd
from mixloo_core.comparison.search.sample import Sample, parameters, slopes
from mixloo_core.comparison.search.terms import Term
from mixloo_core.model.build import DEFAULT_SPREAD

_SDS = np.geomspace(0.005, 3, 8)[:, None]  # in the prior's mean
_LOG_MASSES = np.log(_SDS) - _SDS - log_sum_exp(np.log(_SDS) - _SDS, axis=0)


class Shelf:
    """Terms of one kind, with their columns side by side. Those of group terms are sparse."""

    def __init__(self, sample: Sample, terms: Iterable[Term]) -> None:
        self.terms, of = list(terms), sample.space.columns.of
        self.x: Any
        if self.terms[0].group:
            from scipy.sparse import hstack

            parts = [
                hstack([sample.members(t.group).T * x[:, None] for x in of(t)[sample.rows].T])
                for t in self.terms
            ]
            self.x = hstack(parts).T.tocsr()
        else:
            parts = list(map(of, self.terms))
            self.x = np.hstack(parts)[sample.rows].T
        self.squares, self.widths = self.x * self.x, np.array([part.shape[1] for part in parts])
        self.starts = self.widths.cumsum() - self.widths


class Working:
    """A fit's scores and curvatures, for each linear predictor.

    The prior treats several predictors alike, so they are turned until they are nearly independent.
    """

    def __init__(self, sample: Sample, fit: Fit) -> None:
        self.fit, matrices, family = fit, fit.layout.matrices(sample), fit.family
        eta = sample.offset(family) + matrices.eta(fit.weights)
        self.score, roots = slopes(family, sample.response, eta, parameters(family, fit.free))
        loadings = fit.normal.loadings(matrices)
        if family.outputs > 1:
            turn = np.linalg.eigh((roots.mT @ roots).sum(axis=0))[1]
            self.score, pulls, roots = self.score @ turn, roots @ loadings, roots @ turn
            pulls = roots.mT @ pulls
        else:
            pulls = roots**2 * loadings
        self.curvature, shared = (roots**2).sum(axis=1), len(fit.normal.white)
        self.taken: list[list[Any]] = [[own[:, :shared]] for own in pulls.transpose(1, 0, 2)]
        """For each predictor, matrices along whose columns the fit can follow a new term."""
        for k, found in enumerate(self.taken if fit.normal.blocked else ()):
            members = sample.members(sample.space.blocked)
            found += [(members * column).T for column in pulls[:, k, shared:].T]

    def gains(self, shelf: Shelf) -> Array:
        """For each of its terms."""
        family, pull = self.fit.family, (shelf.x @ self.score).T[:, None]
        known = [sum(((shelf.x @ each) ** 2).sum(axis=1) for each in some) for some in self.taken]
        information = np.maximum((shelf.squares @ self.curvature).T - known, 0)[:, None]
        if shelf.terms[0].has_own_sd:
            variance = (_SDS * mean_sd(shelf.terms[0], family)) ** 2
        else:
            slopes_then = self.fit.layout.slopes + shelf.widths.repeat(shelf.widths)
            variance = (DEFAULT_SPREAD * family.unit) ** 2 / slopes_then
        ratio = 1 + information * variance
        columns = (pull**2 * variance / ratio - np.log(ratio)).sum(axis=0) / 2
        gains = np.add.reduceat(columns, shelf.starts, axis=1)
        return log_sum_exp(gains + _LOG_MASSES, axis=0) if len(gains) > 1 else gains[0]


def losses(fit: Fit, terms: Iterable[Term]) -> list[float]:
    """What the evidence would lose without each term: its weights' posterior density at zero."""
    variances = fit.normal.variances()
    each = type(variances)(
        *(
            (weight**2 / variance + np.log(variance * prior)) / 2
            for weight, variance, prior in zip(fit.weights, variances, fit.prior, strict=True)
        )
    )
    return [float(fit.layout.of(term, each).sum()) for term in terms]
