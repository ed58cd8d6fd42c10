"""Stan embedded in the process, through stanli: no compiler is needed."""

import warnings
from typing import Any

import numpy as np

from mixloo_core.arrays import Array
from mixloo_core.engines.nuts.base import MAX_DEPTH, REFRESH, Nuts, NutsCall
from mixloo_core.engines.nuts.cmdstan import referral
from mixloo_core.model.problem import Problem
from mixloo_core.model.stan_form import DATA_SEED

_WARM_UP = 100
"""With under 150 iterations, Stan adapts the step alone, and keeps the metric that it is given."""
_DRAWS_AN_UNKNOWN = 20
"""Fewer give too noisy a covariance for a dense metric."""


def _warm(points: Array) -> dict[str, Any]:
    variance = points.var(axis=0) + 1e-12
    dense = len(points) >= _DRAWS_AN_UNKNOWN * len(variance)
    inverse = np.atleast_2d(np.cov(points.T)) + 1e-6 * np.diag(variance) if dense else variance
    metric = "dense_e" if dense else "diag_e"
    return {"warmup": _WARM_UP, "metric": metric, "inv_metric": inverse, "inits": points[-1]}


class EmbeddedStan(Nuts):
    """Samples every family and prior."""

    name = "stan"
    title = "Stan (embedded)"

    def obstacle(self, model: Problem) -> str | None:
        lacking = model.stan_model and model.stan_model.unsupported
        return referral(lacking) if lacking else super().obstacle(model)

    def run(self, call: NutsCall) -> tuple[list[str], Array]:
        import stanli  # loads Stan's runtime, which other engines should not pay for

        with warnings.catch_warnings(action="ignore"):  # that it interprets a part, more slowly
            compiled = stanli.Model(stan_code=call.program, data=call.data, seed=DATA_SEED)
        compiled._prepare_run = lambda *_: None  # which would draw random data anew for each chain
        start = compiled.unconstrain(call.start) if call.start else None
        cold = {"warmup": call.warmup, "metric": call.metric, "inits": start}
        fit = compiled.sample(
            chains=1,
            seed=call.seed,
            samples=call.draws,
            delta=call.adapt_delta,
            max_depth=MAX_DEPTH,
            refresh=REFRESH,
            **(cold if call.near is None else _warm(call.near)),
        )
        values = np.hstack([fit.sampler_stats[0], fit.draws()[0]])
        return [*stanli.SAMPLER_COLUMNS, *fit.names], values
