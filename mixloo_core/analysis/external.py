"""Results from the log-likelihoods of a model that was fitted elsewhere."""

import time

import numpy as np
from numpy.typing import ArrayLike

from mixloo_core.analysis.methods import estimate
from mixloo_core.analysis.result import Result
from mixloo_core.arrays import digest
from mixloo_core.checks.influence import divergence
from mixloo_core.data.log_lik import LogLikData, from_values
from mixloo_core.engines.draws import Draws
from mixloo_core.errors import InputError, unknown
from mixloo_core.estimators.loglik import LogLik
from mixloo_core.execution.workers import worker_count
from mixloo_core.model.external import ExternalModel
from mixloo_core.model.target import Target
from mixloo_core.sampling.convergence import convergence
from mixloo_core.sampling.settings import LIMITS, Settings
from mixloo_core.threads import threads

METHODS_FOR = {"posterior": ("psis", "classical", "waic"), "mixture": ("mixture",)}


def analyse_log_lik(log_lik: LogLikData | ArrayLike, *, draws_from: str) -> Result:
    """From `read_log_lik`, or an array of shape (chains, draws, rows) or (draws, rows).

    `draws_from` is 'posterior', or 'mixture' for the paper's mixture with equal weights.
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
    model = ExternalModel(
        design=data.observations,
        notes=data.notes,
        description=f"{draws_from.capitalize()} draws from {data.name}: {data.shape}",
        content=digest(values, draws_from, data.name, data.observations.labels),
    )
    params = {"beta": np.sum(values, axis=2, keepdims=True), "log_lik": values}
    draws = Draws(target, "given", params, data.divergences, 0, 0.0)
    estimates, seconds = {}, {}
    with threads(worker_count(None)):
        for method in METHODS_FOR[draws_from]:
            began = time.perf_counter()
            estimates[method] = estimate(method, given)
            seconds[method] = time.perf_counter() - began
        return Result(
            model=model,
            settings=Settings(methods=tuple(estimates), chains=given.chains, draws=given.draws),
            estimates=estimates,
            samples={target: draws},
            seconds=time.perf_counter() - started,
            method_seconds=seconds,
            convergence={target: convergence(model, draws)},
            divergence=divergence(model, [draws], next(iter(estimates.values())).pointwise),
        )
