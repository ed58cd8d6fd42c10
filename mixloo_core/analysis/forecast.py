"""About how much time and memory a run will take, before it starts."""

import math
from dataclasses import dataclass, replace

import psutil

from mixloo_core.analysis.methods import chosen_methods
from mixloo_core.analysis.notable_rows import INFLUENTIAL, SURPRISING, abridged
from mixloo_core.analysis.pace import slowness
from mixloo_core.engines import choose_engine
from mixloo_core.engines.draws import SINGLE_PRECISION_FROM
from mixloo_core.engines.gibbs.latents import collapsible
from mixloo_core.errors import InputError, citing, duration
from mixloo_core.execution.workers import worker_count
from mixloo_core.model.problem import Problem
from mixloo_core.sampling.settings import Settings

_SECONDS_PER_TERM = 8.5e-8  # of one estimator, for one draw of one row, on two cores
_INTERPRETER_BYTES = 250e6


@dataclass(frozen=True)
class Forecast:
    """From sizes and the machine's speed. It foresees no hard rows, and no hand-over to a chain."""

    seconds: float
    memory: float
    """In bytes."""

    def __str__(self) -> str:
        return (
            f"Expect roughly {duration(1 + self.seconds)} and {self.memory / 1e9:.1f} GB of memory."
        )


def forecast(model: Problem, settings: Settings, workers: int | None = None) -> Forecast:
    """Raises InputError if the settings do not suit the model, or this machine's memory."""
    if future := model.future:  # about as many fits as it takes to learn each unknown anew
        names = [method.name for method in chosen_methods(model, settings)]
        whole = forecast(future.model, settings.for_another_model(best_only=True), workers)
        fits = 2 + future.model.p * math.log(future.model.n / future.after)
        fits += future.n * (bool(future.model.effects) / 4 + ("refit" in names))
        return replace(whole, seconds=whole.seconds * (fits + 6 * ("mixture" in names)))
    methods, engine = chosen_methods(model, settings), choose_engine(model, settings.engine)
    targets = {target for method in methods if (target := method.target(model, settings))}
    extra = [method.extra_fits(model, settings) for method in methods]
    size, cores = settings.chains * settings.draws, worker_count(workers)
    iterations = (len(targets) + sum(extra)) * size / min(cores, settings.chains)
    seconds = iterations * engine.seconds_per_draw(model) + 0.03
    # Independent draws come with the best estimate. From chains, it and the checks take passes.
    estimators = sum(bool(method.estimator) for method in methods)
    rows = estimators * (INFLUENTIAL + SURPRISING if abridged(model, settings) else model.n)
    rows += (len(methods) - estimators + 1) * model.n * (not engine.independent)
    seconds += size * (rows + len(targets) * model.width / 6) * _SECONDS_PER_TERM * 2 / cores
    each: float = model.width * (4 if settings.draws * model.width > SINGLE_PRECISION_FROM else 8)
    each += 24 * model.n * bool(collapsible(model)) + 8 * min(model.n, 8e6 / size)
    samples = len(targets) + sum(min(1, fits) for fits in extra) + 1
    memory = _INTERPRETER_BYTES + samples * size * each + 1600 * model.n
    columns = model.regression.p if model.regression else len(model.parameter_names)
    memory += 8 * model.n * columns * (4 + 3 * min(cores, settings.chains))
    if memory > (total := psutil.virtual_memory().total):
        raise InputError(
            citing(
                f"This run would need about {memory / 1e9:,.0f} GB of memory, and the machine has "
                f"{total / 1e9:,.0f} GB. Take fewer draws, chains or methods.",
                "draws",
            )
        )
    return Forecast(seconds * slowness() + (settings.time_limit or 0), memory)
