"""Results from the log-likelihoods of a model that was fitted elsewhere."""

import time
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from mixloo_core.analysis.methods import estimate
from mixloo_core.analysis.result import Result
from mixloo_core.arrays import Array, digest
from mixloo_core.backends.external import ExternalModel
from mixloo_core.best import evidence
from mixloo_core.checks.influence import DivergenceTally, divergence
from mixloo_core.engines.draws import Draws
from mixloo_core.errors import InputError, counted, unknown
from mixloo_core.estimators.estimate import Estimate
from mixloo_core.estimators.loglik import LogLik
from mixloo_core.execution.workers import worker_count
from mixloo_core.io.log_lik.reader import LogLikData, from_values
from mixloo_core.model.target import Target
from mixloo_core.sampling.convergence import convergence
from mixloo_core.sampling.settings import LIMITS, Settings
from mixloo_core.threads import threads

METHODS_FOR = {"posterior": ("psis", "classical", "waic"), "mixture": ("mixture",)}
_FEWEST_MOVES = 10


def analyse_log_lik(log_lik: LogLikData | ArrayLike, *, draws_from: str) -> Result:
    """Estimate every row from the log-likelihoods of a model that was fitted elsewhere.

    Parameters
    ----------
    log_lik
        From `read_log_lik`, or an array of shape (chains, draws, rows) or (draws, rows).
    draws_from
        'posterior', or 'mixture' for the paper's mixture with equal weights.

    Returns
    -------
    Result
        With `psis`, `classical` and `waic` for posterior draws, and `mixture` for the others.

    Raises
    ------
    InputError
        The shape is wrong, a chain is too short, or a value is not finite.

    Examples
    --------
    >>> values = np.random.default_rng(0).normal(-1, 0.1, (4, 500, 6))
    >>> result = ml.analyse_log_lik(values, draws_from="posterior")
    >>> round(result.estimates["psis"].elpd, 1)
    -6.0
    """
    if draws_from not in METHODS_FOR:
        raise unknown("kind of draws", draws_from, METHODS_FOR)
    data = log_lik if isinstance(log_lik, LogLikData) else from_values(log_lik)
    target, values, started = Target(draws_from), data.values, time.perf_counter()
    given = LogLik.from_array(values, target)
    if given.chains > LIMITS["chains"][1]:
        raise InputError(
            f"These are {data.shape}, over the limit of {LIMITS['chains'][1]} chains. "
            "The axes must be in that order."
        )
    warnings = filter(None, [data.divergences, data.doubts])
    model = ExternalModel(
        design=data.observations,
        notes=data.notes,
        description=f"{draws_from.capitalize()} draws from {data.name}: {data.shape}",
        content=digest(values, draws_from, data.name, data.observations.labels, *warnings),
        doubts=data.doubts,
    )
    params = {"beta": np.sum(values, axis=2, keepdims=True), "log_lik": values}
    draws = Draws(target, "given", params, data.divergences, 0, 0.0)
    estimates, seconds = {}, {}
    series = replace(given, chains=1, draws=given.size) if data.flattened else given
    with threads(worker_count(None)):
        for method in METHODS_FOR[draws_from]:
            began = time.perf_counter()
            estimates[method] = estimate(method, series)
            seconds[method] = time.perf_counter() - began
        check, (lead, first) = convergence(model, draws), next(iter(estimates.items()))
        stuck = _stuck(values)
        tainted = bool(stuck) or evidence.unhealthy(check, draws)
        check = replace(check, problems=(*stuck, *check.problems))
        estimates[lead] = _with_evidence(first, given, tainted)
        return Result(
            model=model,
            settings=Settings(methods=tuple(estimates), chains=given.chains, draws=given.draws),
            estimates=estimates,
            samples={target: draws},
            seconds=time.perf_counter() - started,
            method_seconds=seconds,
            convergence={target: check},
            divergence=divergence(model, DivergenceTally(given), first.pointwise),
        )


def _stuck(values: Array) -> list[str]:
    """R-hat and effective sizes need values that vary, so they miss a chain that hardly moves."""
    moves = np.array([np.any(chain[1:] != chain[:-1], axis=1).sum() for chain in values])
    if moves.min() >= _FEWEST_MOVES:
        return []
    return [
        f"Chain {moves.argmin() + 1} moved {counted(int(moves.min()), 'time')} in "
        f"{values.shape[1]:,} draws, so it has not explored the distribution. Sample again, from "
        "other starting values or with shorter steps."
    ]


def _with_evidence(estimate: Estimate, log_lik: LogLik, tainted: bool) -> Estimate:
    """No better method can follow here, so the quoted one also flags what `best` would doubt."""
    spread = np.concatenate([part for _, part in log_lik.mapped(lambda block: block.std(axis=1))])
    lucky = evidence.passed_by_luck(estimate.flagged, spread) & ~estimate.flagged
    notes = []
    if lucky.any():
        notes.append(
            f"That count includes {counted(int(lucky.sum()), 'row')} that passed the check, but "
            "probably by luck, since so many similar rows failed it."
        )
    if tainted:
        notes = ["Every row is flagged, because the draws diverged or their chains did not mix."]
    flagged = estimate.flagged | lucky | tainted
    return replace(estimate, flagged=flagged, notes=tuple(notes))
