"""Whether chains have converged: R-hat, effective sample sizes and divergences, in plain words."""

from dataclasses import dataclass

import numpy as np

from mixloo_core.arrays import Array, blocks
from mixloo_core.engines import ENGINES
from mixloo_core.engines.draws import Draws
from mixloo_core.errors import counted
from mixloo_core.estimators.autocorrelation import mean_error
from mixloo_core.model.problem import Problem
from mixloo_core.model.regression import Model
from mixloo_core.sampling.rank_diagnostics import rank_diagnostics
from mixloo_core.threads import mapped

LARGEST_RHAT = 1.05
SMALLEST_ESS = 100
POOR_MIXING, _FAIR_MIXING = 0.025, 0.05
"""Effective draws for each actual draw. NUTS is dear, so it gives way below the second already."""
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
    too_short: bool = False
    """Whether more draws would help with one of the problems."""


def convergence(model: Problem, draws: Draws) -> Convergence:
    """Check every scale parameter, and the coefficients that mix the most slowly."""
    everything = model.parameter_names
    positions = [*_slowest(draws), *range(draws.beta.shape[2], len(everything))]
    traces = [(everything[place], model.trace(draws.params, place)) for place in positions]
    # A user's Stan program may list constants among its transformed parameters.
    if not (varying := [(name, values) for name, values in traces if np.ptp(values) > 0]):
        return _without_variation(everything[:1], draws)
    names, values = tuple(name for name, _ in varying), np.stack([v for _, v in varying])
    rhat, bulk, tail = rank_diagnostics(values)
    if draws.weights:  # resampling cannot add to what the weighted points are worth
        bulk, tail = (np.minimum(ess, draws.weights.effective) for ess in (bulk, tail))
    ess = np.minimum(bulk, tail)
    problems = tuple(_problems(draws, names, rhat, ess))
    too_short = (
        bool(problems)
        and not draws.weights
        and bool(rhat.max() > LARGEST_RHAT or ess.min() < SMALLEST_ESS)
    )
    return Convergence(names, rhat, bulk, tail, draws.divergences, problems, too_short)


def _without_variation(names: tuple[str, ...], draws: Draws) -> Convergence:
    """Independent draws of a constant are sound. A chain that shows nothing else is stuck."""
    stuck = draws.divergences > 0 or (draws.engine in ENGINES and not _independent(draws))
    size = np.full(1, 1.0 if stuck else draws.size)
    problems = (f"The chains of the {draws.target} never moved.",) if stuck and names else ()
    return Convergence(names, np.ones(1), size, size, draws.divergences, problems)


def _quick_ess(values: Array) -> Array:
    """A plain ESS for shape (chains, draws, parameters). It also falls when chains disagree."""
    by_parameter = values.reshape(-1, values.shape[2]).T

    def ess(part: slice) -> Array:
        series = np.ascontiguousarray(by_parameter[part], np.float64)
        sizes = series.var(axis=1) / np.maximum(mean_error(series, len(values)) ** 2, 1e-300)
        return np.where(np.ptp(series, axis=1) > 0, sizes, np.inf)

    return np.concatenate(list(mapped(ess, blocks(*by_parameter.shape))))


def _independent(draws: Draws) -> bool:
    return draws.engine in ENGINES and ENGINES[draws.engine].independent


def _slowest(draws: Draws) -> list[int]:
    if _independent(draws) or not draws.beta.size:
        return list(range(min(draws.beta.shape[2], _COEFFICIENTS_CHECKED)))
    return sorted(np.argsort(_quick_ess(draws.beta))[:_COEFFICIENTS_CHECKED].tolist())


def mixes_poorly(model: Model, draws: Draws) -> bool:
    """Whether some parameter has so few effective draws that another engine is worth its time.

    In a focused mixture the effects count too: they alone may tell its components apart.
    """
    scalars = [q.free(draws.params) for q in model.sampled if not q.per_coefficient]
    effects = [draws.params[term.name] for term in model.effects if draws.target.focused]
    least = min(_quick_ess(values).min() for values in [draws.beta, *scalars, *effects])
    return not least > min(POOR_MIXING * np.prod(draws.shape), 10 * SMALLEST_ESS)


def _worth(check: Convergence) -> float:
    return float(min(check.ess_bulk.min(), check.ess_tail.min()))


def struggled(model: Problem, draws: Draws) -> bool:
    """Whether NUTS diverged, or mixed so poorly that another engine is worth its time."""
    return bool(draws.divergences or _worth(convergence(model, draws)) < _FAIR_MIXING * draws.size)


def replaces(model: Problem, new: Draws, old: Draws) -> bool:
    """Whether a second sample of one target is the healthier, and went wherever the first did.

    Chains that disagreed may have found separate modes, which the second sample must not hide.
    """
    centres, flat = np.median(old.beta, axis=1), new.flat()["beta"]
    covers = ((flat.min(axis=0) <= centres) & (centres <= flat.max(axis=0))).all()
    enough = min(_worth(convergence(model, old)), _FAIR_MIXING * old.size)
    healthier = new.divergences <= old.divergences and _worth(convergence(model, new)) >= enough
    return bool(covers and healthier)


def _problems(draws: Draws, names: tuple[str, ...], rhat: Array, ess: Array) -> list[str]:
    if draws.weights and (why := draws.weights.problem):
        return [f"The direct engine does not cover the {draws.target}: {why}. Use --engine stan."]
    if _independent(draws):
        return []
    total, problems = draws.shape[0] * draws.shape[1], []
    if draws.modes:
        problems.append(
            f"The posterior has {len(draws.modes.shares)} separate modes, and Markov chains seldom "
            f"pass between such modes. The draws of the {draws.target} may all come from one of "
            "them, whatever R-hat says."
        )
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
            "have missed part of it. Raise the target acceptance rate to 0.99. (--adapt-delta)"
        )
    if draws.saturated > total / 10:
        problems.append(
            f"Sampling the {draws.target} reached its limit on steps in "
            f"{draws.saturated / total:.0%}"
            " of draws. That is slow but not biased; strongly correlated predictors often cause it."
        )
    return problems
