"""Enough draws of a posterior for a summary, and no more."""

from dataclasses import replace

from mixloo_core.engines.draws import Draws
from mixloo_core.model.regression import Model
from mixloo_core.model.target import Target
from mixloo_core.sampling.sampler import sample
from mixloo_core.sampling.settings import Settings

_CELLS, _FEWEST, _USUAL = 20_000_000, 400, 4000


def _affordable(cost: int) -> int:
    return max(_FEWEST, _CELLS // max(cost, 1))


def thinned(draws: Draws, cost: int) -> Draws:
    """Few enough for a pass that takes `cost` cells at each draw."""
    step = max(1, draws.size // _affordable(cost))
    return replace(draws, params={name: v[:, ::step] for name, v in draws.params.items()})


def exact_draws(model: Model, seed: int) -> Draws:
    """Of a conjugate model, whose runs need hold none."""
    settings = Settings(
        engine="exact", draws=min(_affordable(10 * model.p), _USUAL) // 4, seed=seed
    )
    return sample(model, Target.posterior(), settings, workers=1)
