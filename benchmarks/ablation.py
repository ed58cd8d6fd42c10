"""What each stage and each special rule of `best` is worth: the same run without it."""

import time
from collections.abc import Callable, Hashable, Iterator
from contextlib import AbstractContextManager, nullcontext
from typing import Any
from unittest.mock import patch

import numpy as np

from benchmarks.cases import Case, load
from mixloo_core import Settings
from mixloo_core.analysis.procedures import best
from mixloo_core.best import integrate, mixture, policy, stages
from mixloo_core.best.state import State
from mixloo_core.engines.direct import fit, ratios, sobol
from mixloo_core.engines.direct.engine import Direct
from mixloo_core.estimators import line_directions, warp
from mixloo_core.execution.progress import ProgressTracker
from mixloo_core.sampling.sampler import Sampler

Switch = AbstractContextManager[Any]
OF_CHAINS: dict[str, Switch] = {
    stage[1].__name__: patch.object(stages, name, [s for s in listed if s != stage])
    for name in ("FROM_POSTERIOR", "WITH_MORE_SAMPLES")
    for listed in [getattr(stages, name)]
    for stage in listed
} | {
    "passed by luck": patch.object(policy, "MANY_FAILURES", np.inf),
    "served rows": patch.object(State, "improvable", property(lambda state: state.sharpened)),
    "no lines if wide": patch.object(policy, "LINE_DIMENSIONS", np.inf),
    "lines to the mode": patch.object(line_directions, "APART", np.inf),
    "worth of a row": patch.object(policy, "WORTH_THE_BUDGET", 1e-9),
    "lopsided mixtures": patch.object(mixture, "_is_lopsided", lambda *_: False),
    "few visits": patch.object(mixture, "ENOUGH_DRAWS", 0),
    "warp": patch.object(warp, "MOST_DIMENSIONS", 0),
}
OF_DIRECT: dict[str, Switch] = {
    "matched moments": patch.object(fit.Fit, "adapted", lambda _, pool: pool),
    "other modes": patch.object(fit, "_NEGLIGIBLE_MODE", 1e-9),
    "own proposals if uneven": patch.object(ratios, "_UNEVEN", 0),
    "tails of the scales": patch.object(sobol, "LOG_DEGREES", sobol.DEGREES),
}


class _Memory:
    """Work that two runs have in common is done once, and charged to both."""

    def __init__(self) -> None:
        self.known: dict[Hashable, tuple[Any, float]] = {}
        self.saved = 0.0

    def of(self, owner: Any, name: str, key: Callable[..., Hashable]) -> Switch:
        work = getattr(owner, name)

        def remembered(*arguments: Any, **more: Any) -> Any:
            if (which := key(*arguments)) in self.known:
                self.saved += self.known[which][1]
            else:
                began = time.process_time()
                self.known[which] = work(*arguments, **more), time.process_time() - began
            return self.known[which][0]

        return patch.object(owner, name, remembered)


def _round_key(state: State, form: Any, rows: Any, length: int) -> Hashable:
    what = form.batch.coordinates if hasattr(form, "batch") else []
    what = [term.name for term in form.way.effects] if hasattr(form, "way") else what
    return type(form).__name__, tuple(what), tuple(rows), length, line_directions.APART


def _outcome(case: Case, settings: Settings, memory: _Memory) -> tuple[float, int, int, float]:
    """The MSE of the unflagged rows, the flags, the silent misses, and the CPU seconds."""
    began = time.process_time() + memory.saved
    found = best(Sampler(case.model, settings, 1, ProgressTracker(None, 1)))
    off, sound = np.abs(found.pointwise - case.truth.values), ~found.flagged
    silent = sound & (off > np.maximum(0.1, 4 * found.pointwise_mcse))
    mse = float(np.mean(off[sound] ** 2)) if sound.any() else np.nan
    return (
        mse,
        int(found.flagged.sum()),
        int(silent.sum()),
        time.process_time() + memory.saved - began,
    )


def measure(name: str, seed: int, direct: bool) -> Iterator[dict[str, str]]:
    """One case with everything, and then without each thing that changes its estimates."""
    case, memory, whole = load(name), _Memory(), None
    if case.model.conjugate or case.model.future or (direct and not Direct().serves(case.model)):
        return
    settings = Settings(seed=seed, engine=Direct.name if direct else "auto")
    switches = {"nothing": nullcontext()} | (OF_DIRECT if direct else OF_CHAINS)
    with (
        nullcontext() if direct else patch.object(Direct, "suits", lambda *_: False),
        memory.of(Sampler, "_sample", lambda _, engine, target, *rest: (engine.name, target)),
        memory.of(integrate, "_round", _round_key),
    ):
        for without, switch in switches.items():
            with switch:
                found = _outcome(case, settings, memory)
            if str(found[:3]) != whole:
                figures = f"{found[0]:.1e}", str(found[1]), str(found[2]), f"{found[3]:.1f}"
                heads = "MSE, unflagged", "flagged", "silent", "CPU seconds"
                yield {"case": name, "without": without} | dict(zip(heads, figures, strict=True))
            whole = whole or str(found[:3])
