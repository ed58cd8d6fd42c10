"""Whether chains have converged: R-hat, effective sample sizes and divergences, in plain words."""

from dataclasses import dataclass

import numpy as np
from arviz_stats.base import array_stats

from mixloo_core.arrays import Array, blocks
from mixloo_core.engines import ENGINES
from mixloo_core.engines.draws import Draws
from mixloo_core.errors import counted
from mixloo_core.estimators.autocorrelation import relative_ess
from mixloo_core.models.model import Model

LARGEST_RHAT = 1.05
SMALLEST_ESS = 100
_COEFFICIENTS_CHECKED = 20


@dataclass(frozen=True, eq=False)
class Convergence:
    """Rank-normalised split R-hat and bulk and tail ESS (Vehtari et al. 2021), by parameter."""

    names: tuple[str, ...]
    rhat: Array
    ess_bulk: Array
    ess_tail: Array
    divergences: int
    problems: tuple[str, ...]
    """What is wrong and what to do about it; empty if all is well."""


def parameter_names(model: Model) -> list[str]:
    """The scalar unknowns, in the order of `trace`: coefficients, then the others."""
    return [*model.design.names, *(q.name for q in model.sampled if not q.per_coefficient)]


def trace(model: Model, draws: Draws, position: int) -> Array:
    """One of `parameter_names` over the draws, shape (chains, draws)."""
    if position >= model.p:
        return draws.params[parameter_names(model)[position]][..., 0]
    centre = model.location if position == 0 and model.design.intercept else 0.0
    return draws.beta[..., position].astype(np.float64) + centre


def convergence(model: Model, draws: Draws) -> Convergence:
    """Check every scale parameter, and the coefficients that mix the most slowly."""
    everything = parameter_names(model)
    positions = [*_slowest(draws), *range(model.p, len(everything))]
    names = tuple(everything[position] for position in positions)
    values = np.stack([trace(model, draws, position) for position in positions])
    if draws.shape[0] == 1:  # compare the two halves of a lone chain
        values = values[..., : draws.shape[1] // 2 * 2].reshape(len(values), 2, -1)
    with np.errstate(all="ignore"):
        rhat = np.nan_to_num(array_stats.rhat(values), nan=np.inf, posinf=np.inf)
        bulk = array_stats.ess(values, method="bulk")
        tail = array_stats.ess(values, method="tail", prob=(0.05, 0.95))
    problems = _problems(draws, names, rhat, np.minimum(bulk, tail))
    return Convergence(names, rhat, bulk, tail, draws.divergences, tuple(problems))


def _slowest(draws: Draws) -> list[int]:
    """A plain ESS screens all coefficients quickly; it also falls when chains disagree."""
    by_coefficient = draws.beta.reshape(-1, draws.beta.shape[2]).T
    if ENGINES[draws.engine].independent:
        return list(range(min(len(by_coefficient), _COEFFICIENTS_CHECKED)))
    ess = [
        relative_ess(np.ascontiguousarray(by_coefficient[part], np.float64), draws.shape[0])
        for part in blocks(*by_coefficient.shape)
    ]
    return sorted(np.argsort(np.concatenate(ess))[:_COEFFICIENTS_CHECKED].tolist())


def _problems(draws: Draws, names: tuple[str, ...], rhat: Array, ess: Array) -> list[str]:
    if ENGINES[draws.engine].independent:
        return []
    total, problems = draws.shape[0] * draws.shape[1], []
    if rhat.max() > LARGEST_RHAT:
        problems.append(
            f"The chains of the {draws.target} disagree about {names[rhat.argmax()]} (R-hat "
            f"{rhat.max():.2f}; it should be near 1). They have not explored the same region, so "
            "estimates from them may be wrong. Take more draws, or use a tighter prior."
        )
    elif ess.min() < SMALLEST_ESS:
        problems.append(
            f"The {total:,} draws of the {draws.target} are worth only {ess.min():.0f} independent "
            f"ones for {names[ess.argmin()]}, so even the error bars are rough. Take more draws."
        )
    if draws.divergences:
        problems.append(
            f"Sampling the {draws.target} had {counted(draws.divergences, 'divergence')} in "
            f"{total:,} draws: the sampler met a region too sharply curved to follow, and may "
            "have missed part of it. Raise the target acceptance rate (--adapt-delta) to 0.99."
        )
    if draws.saturated > total / 10:
        problems.append(
            f"Sampling the {draws.target} reached its limit on steps in "
            f"{draws.saturated / total:.0%}"
            " of draws. That is slow but not biased; strongly correlated predictors often cause it."
        )
    return problems
