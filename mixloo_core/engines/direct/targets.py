"""Plain draws of any target, resampled from weighted points."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mixloo_core.arrays import COARSE_FROM, Array, blocks, log_sum_exp, normalise
from mixloo_core.engines.direct.fit import Fit
from mixloo_core.engines.direct.pool import SETS, Weighted
from mixloo_core.engines.direct.ratios import Ratios
from mixloo_core.engines.draws import Draws
from mixloo_core.model.target import Target
from mixloo_core.threads import mapped

_USUAL_DRAWS = 4000
_MOST_POINTS = 16
"""For each draw. Weights that need more are poor, and their check says so."""


@dataclass(frozen=True, eq=False)
class _Mixture(Weighted):
    log_sum: Array
    """The mixture's log density beyond the posterior's, at each point."""


def resampled(
    fit: Fit,
    weighted: Callable[[int], Weighted],
    target: Target,
    shape: tuple[int, int],
    rng: np.random.Generator,
) -> Draws:
    """The pool grows until it is worth as many draws as are wanted, so their errors are honest.

    With effects, and on a long table, points are too dear for that. Each then gives several draws.
    """
    size = shape[0] * shape[1]
    if fit.integrates or len(fit.powers) > COARSE_FROM:
        pool = weighted(fit.each << ((size - 1) // _USUAL_DRAWS).bit_length())
    else:
        each = 1 << max(4, (size // SETS).bit_length())
        while (pool := weighted(each)).effective < size and 2 * each * SETS <= _MOST_POINTS * size:
            each *= 2
    params = fit.draws_at(pool, picks := pool.resampled(size, rng), target, rng)
    if groups := fit.problem.grouping:
        params = groups.with_log_lik(params)
    by_chain = {name: values.reshape(*shape, -1) for name, values in params.items()}
    known = -pool.log_sum[picks] if isinstance(pool, _Mixture) and not fit.integrates else None
    return Draws(target, "direct", by_chain, 0, 0, 0.0, weights=pool.check(), to_posterior=known)


@np.errstate(all="ignore")
def mixture_points(fit: Fit, found: Ratios, target: Target, each: int) -> Weighted:
    """Every proposal gets points by its share of the mixture, and weighs each of the others' too.

    The known leave-one-out values only steer the points. The weights are the mixture's own.
    """
    log_alpha = target.mixture_weights(fit.problem.n)
    shares = normalise(log_alpha - np.nan_to_num(found.pointwise, nan=np.inf))[0]
    counts = {row: round(each * SETS * shares[row]) for row in found.own}
    counts = {row: count for row, count in counts.items() if count}
    shared = fit.pool.first(each if sum(counts.values()) < each * SETS / 2 else each // 2)
    standard = fit.standard.first(each)
    proposals = [(found.own[row][0].proposal, count) for row, count in counts.items()]
    # Each takes its own stretch of the standard points, so that their draws are unrelated.
    parts = np.split(
        np.resize(standard, (sum(counts.values()), standard.shape[1])),
        np.cumsum(list(counts.values()), dtype=int),
    )
    more = [proposal.points(part) for (proposal, _), part in zip(proposals, parts, strict=False)]
    points = np.vstack([shared.points, *more])
    log_posterior = shared.log_weights + fit.pool.proposal.log_density(shared.points)
    if more:
        log_posterior = np.append(log_posterior, fit.log_posterior(np.vstack(more), fit.powers))
    log_proposal = np.full(len(points), -np.inf)
    for proposal, count in [(fit.pool.proposal, len(shared.points)), *proposals]:
        log_proposal = np.logaddexp(log_proposal, np.log(count) + proposal.log_density(points))
    pool = Weighted(points, log_posterior - log_proposal)
    log_sum = _log_sum(fit, pool, target)
    return _Mixture(points, pool.log_weights + log_sum, log_sum)


def _log_sum(fit: Fit, pool: Weighted, target: Target) -> Array:
    """log Σ_i α_i / p(y_i | θ) at each point."""
    (rows, log_alpha), by_row = target.components(fit.problem.n), fit.rows_at(pool)
    total = np.full(len(pool.points), -np.inf)

    def partial(part: slice) -> Array:
        terms = log_alpha[part, None] - by_row(rows[part])
        return log_sum_exp(terms, axis=0, coarse=len(rows) > COARSE_FROM)

    for some in mapped(partial, blocks(len(rows), len(total))):
        total = np.logaddexp(total, some)
    return total
