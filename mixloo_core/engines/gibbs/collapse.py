"""The collapsed likelihood of draws from any engine: their latents are drawn afterwards."""

import numpy as np

from mixloo_core.arrays import Params, pick
from mixloo_core.engines.gibbs.latents import AugmentedModel, Collapsed
from mixloo_core.execution.progress import Report
from mixloo_core.model.regression import Model
from mixloo_core.model.target import Target


def collapse(model: Model, target: Target, chain: Params, seed: int, report: Report) -> Collapsed:
    """For one chain of the posterior, of a mixture, or of the posterior without one row."""
    rng, augmented = np.random.default_rng(seed), AugmentedModel(model)
    rows, log_alpha = target.components(model.n)
    cavities, count = [], len(chain["beta"])
    for draw in range(count):
        params = {name: values[draw].astype(np.float64) for name, values in chain.items()}
        eta, power, left_out = model.eta(params["beta"]), np.ones(model.n), None
        if len(rows):
            left_out = int(rows[pick(log_alpha - model.log_lik_at(eta[rows], params, rows), rng)])
            power[left_out] = 0
        given = augmented.conditional(augmented.draw(params, eta, power, rng), params)
        cavities.append(augmented.cavity(given, params, left_out, rng)[0])
        if draw % 20 == 0:
            report(draw / count)
    return Collapsed.of_chain(model, cavities, chain)
