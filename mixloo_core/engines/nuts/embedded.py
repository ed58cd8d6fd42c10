"""Stan embedded in the process, through stanli: no compiler is needed."""

import warnings

import numpy as np

from mixloo_core.arrays import Array
from mixloo_core.engines.nuts.base import MAX_DEPTH, REFRESH, Nuts, NutsCall
from mixloo_core.engines.nuts.cmdstan import referral
from mixloo_core.model.problem import Problem
from mixloo_core.model.stan_form import DATA_SEED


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
        fit = compiled.sample(
            chains=1,
            seed=call.seed,
            warmup=call.warmup,
            samples=call.draws,
            delta=call.adapt_delta,
            max_depth=MAX_DEPTH,
            metric=call.metric,
            inits=compiled.unconstrain(call.start) if call.start else None,
            refresh=REFRESH,
        )
        values = np.hstack([fit.sampler_stats[0], fit.draws()[0]])
        return [*stanli.SAMPLER_COLUMNS, *fit.names], values
