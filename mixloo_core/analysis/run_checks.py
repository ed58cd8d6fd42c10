"""What a run works out beside its estimates: influence, leverage and predictions."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from mixloo_core.analysis.result import Run
from mixloo_core.arrays import Array
from mixloo_core.checks.direct_predictions import predict_directly
from mixloo_core.checks.influence import DivergenceTally, divergence
from mixloo_core.checks.leverage import is_exact, leverage
from mixloo_core.checks.predictions import Predictions
from mixloo_core.errors import SamplingError
from mixloo_core.estimators.estimate import Estimate
from mixloo_core.model.regression import Model
from mixloo_core.model.target import Target
from mixloo_core.sampling.sampler import Sampler

_ROUGH_REFITS = 3
_DRAWS_WORTH_A_REFIT = 1000  # in a shorter run, rows are rough for want of draws


@dataclass(frozen=True, eq=False)
class Checks:
    """A regression's single rows have the last two, and those of a Stan program may have one."""

    divergence: Array
    leverage: Array | None = None
    predictions: Predictions | None = None


def run_checks(sampler: Sampler, estimates: dict[str, Estimate], earlier: Run | None) -> Checks:
    """`earlier` is a run that is being refined, whose predictions serve unless some are rough."""
    problem, model, best = sampler.model, sampler.model.rowwise, estimates.get("best")
    lead = best or next(iter(estimates.values()))
    samples = sorted(sampler.samples.values(), key=lambda draws: draws.target.kind != "posterior")
    solution = sampler.direct if samples and samples[0].weights else None
    # The direct engine knows each row's divergence, unless a row's own effect must count too.
    known_kl = solution if not (model and model.effects) else None
    tally = (
        DivergenceTally(sampler.log_lik(samples[0].target)) if samples and not known_kl else None
    )
    predictions = None
    known = np.where(best.flagged, np.nan, best.pointwise) if best else np.full(problem.n, np.nan)
    if earlier and not earlier.predictions.rough.any():
        predictions = earlier.predictions
    elif model and solution and not model.is_conjugate:
        predictions = predict_directly(model, solution)
    elif model:
        from mixloo_core.checks.held_out import predict

        predictions = predict(model, samples, sampler.refits, known, tally)
        if best and sampler.settings.chains * sampler.settings.draws >= _DRAWS_WORTH_A_REFIT:
            _refit_rough_rows(model, predictions, sampler)
    elif problem.stan_model:
        from mixloo_core.checks.program_predictions import predict_program

        predictions = predict_program(sampler, samples, known)
    if known_kl and not (model and model.is_conjugate):
        kl = np.maximum(known_kl.ratios.expected - known_kl.ratios.pointwise, 0)
    else:
        kl = divergence(problem, tally, lead.pointwise)
    return Checks(kl, _leverage(model, sampler) if model else None, predictions)


def _refit_rough_rows(model: Model, predictions: Predictions, sampler: Sampler) -> None:
    """A row's density can be known well while the rest of its predictive distribution is not."""
    from mixloo_core.checks.held_out import take_refit

    for row in np.argsort(predictions.effective)[: min(_ROUGH_REFITS, predictions.rough.sum())]:
        target = Target.without([row])
        with suppress(SamplingError):
            draws = sampler.draws(target, like=sampler.draws(Target.posterior()))
            take_refit(model, predictions, draws)
        sampler.forget(target)


def _leverage(model: Model, sampler: Sampler) -> Array:
    """From any draws that there are. Those taken for this alone are no sample of the run's."""
    if is_exact(model):
        return leverage(model, None)
    posterior = Target.posterior()
    if not (draws := sampler.samples.get(posterior) or next(iter(sampler.samples.values()), None)):
        draws = sampler.draws(posterior)
        sampler.spare = sampler.spare | {posterior: sampler.samples.pop(posterior)}
    return leverage(model, draws)
