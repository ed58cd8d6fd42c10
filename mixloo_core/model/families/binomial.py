"""Successes out of trials, with a logit link."""

import numpy as np
from scipy.special import betainc, expit, gammaln

from mixloo_core.arrays import ONE, Array, Mask, Params, softplus
from mixloo_core.errors import InputError
from mixloo_core.formula.design import Design
from mixloo_core.formula.outcome import Response
from mixloo_core.model.families import logistic_normal
from mixloo_core.model.families.base import Family, ScaleMixture, is_count, require
from mixloo_core.model.families.polya_gamma import polya_gamma
from mixloo_core.model.spec import ModelSpec

_MOST_COARSE_TRIALS = 100  # each trial adds the same rounding error


def log_ways(y: Array, trials: Array) -> Array:
    """The log of the binomial coefficient."""
    return gammaln(trials + 1) - gammaln(y + 1) - gammaln(trials - y + 1)


class Logistic(ScaleMixture):
    """What the Bernoulli and the binomial share."""

    link = "logit"
    bounded = True

    def possible(self, response: Response) -> Mask:
        return is_count(response.y) & (response.y <= response.trials)

    def log_lik(self, response: Response, eta: Array, params: Params) -> Array:
        y, trials = response.y, response.trials
        return log_ways(y, trials) + y * eta - trials * softplus(eta)

    def coarse_log_lik(self, response: Response, eta: Array, params: Params) -> Array:
        y, trials = response.y, response.trials
        if trials.max() > _MOST_COARSE_TRIALS:
            return self.log_lik(response, eta, params)
        failures = softplus(eta, coarse=True)
        failures *= trials
        eta *= y
        eta -= failures
        eta += log_ways(y, trials)
        return eta

    def slope(self, response: Response, eta: Array, params: Params) -> tuple[Array, Array]:
        y, trials = response.y, response.trials
        chance = 1 / (1 + np.exp(np.minimum(-eta, 300)))
        mean = trials * chance
        return y - mean, mean * (1 - chance)

    def moments(self, response: Response, eta: Array, params: Params) -> tuple[Array, Array]:
        return response.trials * expit(eta), self.information(response, eta, params)

    def information(self, response: Response, eta: Array, params: Params) -> Array:
        odds = np.exp(-np.abs(eta))
        return response.trials * odds / (1 + odds) ** 2

    def simulate(
        self, response: Response, eta: Array, params: Params, rng: np.random.Generator
    ) -> Array:
        return rng.binomial(response.trials.astype(np.int64), expit(eta)).astype(np.float64)

    def cdf(self, response: Response, eta: Array, params: Params) -> Array:
        y, trials = response.y, response.trials
        if (trials == 1).all():
            return np.where(y == 0, expit(-eta), y > 0)
        inside = betainc(np.maximum(trials - y, 1), np.maximum(y + 1, 1), expit(-eta))
        return np.where(y < 0, 0, np.where(y < trials, inside, 1))

    def vanishes_at_ends(self, response: Response) -> tuple[Mask, Mask]:
        y, trials = response.y, response.trials
        return y > 0, y < trials

    def pseudo_data(
        self,
        response: Response,
        eta: Array,
        params: Params,
        power: Array,
        rng: np.random.Generator,
        memory: Array | None = None,
    ) -> tuple[Array, Array]:
        y, trials = response.y, response.trials
        precision = polya_gamma(power * trials, eta, rng, memory)
        return precision, power * (y - trials / 2) / precision

    def pseudo_datum(
        self,
        response: Response,
        mean: Array,
        variance: Array,
        params: Params,
        rng: np.random.Generator,
    ) -> tuple[Array, Array]:
        y, trials = response.y, response.trials
        eta = logistic_normal.draw_eta(y, trials, mean, variance, rng)
        return self.pseudo_data(response, eta, params, ONE, rng)

    def log_marginal(
        self, response: Response, mean: Array, variance: Array, params: Params
    ) -> Array:
        y, trials = response.y, response.trials
        if (trials == 1).all():
            return logistic_normal.log_success((2 * y - 1) * mean, variance)
        return log_ways(y, trials) + logistic_normal.log_binomial(y, trials, mean, variance)


class Binomial(Logistic):
    """Logistic regression for grouped outcomes."""

    name = "binomial"
    title = "Binomial"
    summary = "Successes out of a known number of trials."
    options, parts = ("trials", "link"), ("trials",)
    latex = r"\text{Binomial}(m_i,\ \text{logit}^{-1}\eta_i)"
    stan_data = (*Family.stan_data, "array[n] int<lower=1> trials;")
    stan_log_lik = "binomial_logit_lpmf(y[i] | trials[i], eta[i])"

    def __init__(self, spec: ModelSpec, design: Design) -> None:
        super().__init__(spec, design)
        if design.trials is None:
            raise InputError("The binomial family needs a column of trials. (--trials)")
        valid = is_count(design.trials) & (design.trials > 0)
        if not valid.all():
            raise InputError(
                f"Trials must be whole numbers from 1 up, but '{design.extras.get('trials')}' is "
                f"{design.trials[~valid][0]:g} in row {design.rows[~valid][0]}."
            )
        valid = self.possible(design.outcome)
        require(design, valid, self.name, "counts up to the trials", "Give successes, not shares.")
