"""The other estimators of forecasts. Each reweights one sample to the posterior before each row."""

import numpy as np

from mixloo_core.analysis.future.anchors import posterior_draws, sampled_anchor
from mixloo_core.analysis.future.tally import Tally, in_sets
from mixloo_core.arrays import Array, Index, Params, effective_draws, log_sum_exp, normalise
from mixloo_core.engines.direct.pool import SETS, set_shares
from mixloo_core.engines.draws import EVEN, Draws
from mixloo_core.model.future import Future
from mixloo_core.pareto import fit_tail, k_threshold, smooth
from mixloo_core.sampling.sampler import Sampler

_COMPONENTS, _ROUNDS = 6, 200


def _totals(future: Future, params: Params, counts: Index) -> Array:
    """The log-likelihood of so many of the first rows, shape (counts, draws)."""
    model = future.model
    totals = [model.log_total(params, future.powers(count)) for count in counts]
    return np.nan_to_num(totals, nan=-1e100, neginf=-1e100)


def _tally(
    future: Future, params: Params, log_weights: Array, method: str, shifts: Array | None = None
) -> Tally:
    """`log_weights` turn the draws into those of the prior."""
    tally, (first,) = Tally(future, shifts), _totals(future, params, np.array([future.after]))
    for rows, earlier, own in future.onward(params, future.after):
        before = log_weights + first + earlier
        if method == "psis":
            tail = fit_tail(raw := normalise(before)[0])
            before = np.log(smooth(raw, tail))
        tally.record(rows, before, own, method)
        if method == "psis":
            even = effective_draws(raw) > EVEN * raw.shape[1]
            tally.k[rows] = np.fmax(np.where(even, 0, tail.k), tally.k[rows])
    return tally


@np.errstate(all="ignore")
def backwards(future: Future, draws: Draws, method: str) -> Tally:
    """From the posterior of all rows, which may be tempered, by taking the later rows out.

    The further back, the more is taken out. So no row before one that fails is trusted either.
    """
    params = in_sets(draws)
    (total,) = _totals(future, params, np.array([future.model.n]))
    tally = _tally(future, params, -draws.target.power * total, method)
    tally.flagged |= tally.k > (0.5 if method == "classical" else k_threshold(draws.size))
    tally.flagged |= future.known < future.known[tally.flagged].max(initial=0)
    return tally


@np.errstate(all="ignore")
def mixture(future: Future, sampler: Sampler) -> Tally:
    """Silva and Zanella's, over posteriors that end at several times.

    Unweighted, one of those would hold all the mass. So each gives as many draws, and their
    normalising constants are those that make the draws agree with that (Vardi 1985).
    """
    ends = np.append(np.unique(future.known), future.model.n)
    steps = np.geomspace(future.after, future.model.n, _COMPONENTS).round()
    counts = np.unique(ends[ends.searchsorted(steps)])
    found = [posterior_draws(future.past(count), sampler) for count in counts]
    samples = [in_sets(draws) for draws, _ in found]
    params = {name: np.vstack([some[name] for some in samples]) for name in samples[0]}
    totals = _totals(future, params, counts)
    gains = np.diff(totals, axis=0).reshape(len(counts) - 1, len(counts), -1)
    log_z = np.append(0, np.median(gains.diagonal(1), axis=0).cumsum())
    for _ in range(_ROUNDS):
        log_weights = -log_sum_exp(totals - log_z[:, None], axis=0)
        old, log_z = log_z, log_sum_exp(totals + log_weights)
        if settled := np.ptp(log_z - old) < 1e-4:
            break
    # The constants' errors, to first order, move every weight.
    weights = normalise(totals + log_weights)[0]
    claims = weights / weights.sum(axis=0)
    overlap = np.eye(len(counts)) - weights @ claims.T
    errors = np.linalg.pinv(overlap, rtol=1e-3) @ (set_shares(weights) - 1 / SETS)
    tally = _tally(future, params, log_weights, "mixture", claims.T @ errors)
    tally.flagged |= not (settled and all(sound for _, sound in found))
    return tally


@np.errstate(all="ignore")
def refitted(future: Future, sampler: Sampler, rows: Index) -> Tally:
    """Brute force: a fit to the rows before each of these, and the mean of its likelihood."""
    tally, counts = Tally(future), np.unique(future.known[rows])
    report = sampler.tracker.stage("Refitting to the earlier rows", len(counts))
    for place, count in enumerate(counts.tolist()):
        anchor = sampled_anchor(future.past(count), sampler)
        some = rows[future.known[rows] == count]
        own = future.stepwise.log_lik(anchor.params, some).T
        tally.record(some, np.zeros_like(own), own, "refit")
        tally.flagged[some] |= not anchor.sound
        report((place + 1) / len(counts))
    return tally
