"""Stan embedded in the process, through stanli: no compiler is needed."""

import numpy as np

from mixloo_core.arrays import Array
from mixloo_core.engines.nuts.base import MAX_DEPTH, REFRESH, Nuts, NutsCall


class EmbeddedStan(Nuts):
    """Samples every family and prior."""

    name = "stan"
    title = "Stan (embedded)"

    def run(self, call: NutsCall) -> tuple[list[str], Array]:
        import stanli  # loads Stan's runtime, which other engines should not pay for

        compiled = stanli.Model(stan_code=call.program, data=call.data)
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
