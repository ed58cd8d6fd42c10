"""The posterior predictive distribution of rows that a model was not fitted to."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from mixloo_core.arrays import Array, Mask, Params, blocks, effective_draws, normalise
from mixloo_core.checks.predictions import particle_inputs
from mixloo_core.engines.draws import Draws
from mixloo_core.engines.exact.sigma_grid import sigma_grid
from mixloo_core.estimators.autocorrelation import mean_error
from mixloo_core.estimators.importance import starved
from mixloo_core.formula.outcome import Response
from mixloo_core.model.conjugate import Conjugate
from mixloo_core.model.families.base import Family, even_normals
from mixloo_core.model.laws import normal_log_density
from mixloo_core.model.regression import Model
from mixloo_core.pareto import fit_tail

_MOST_NODES = 4000
_NEWTON_STEPS, _WIDER = 25, 1.3


@dataclass(frozen=True, eq=False)
class Predictive:
    """The last axis counts the rows."""

    mean: Array
    quantiles: Array
    log_density: Array
    error: Array
    """The Monte Carlo error of the log density."""
    flagged: Mask
    """Whether too few draws come near the response for that error to hold."""
    chances: Array
    """Of each class, if the response has some."""

    @classmethod
    def blank(cls, rows: Model, levels: Array) -> "Predictive":
        """To be filled."""
        n = rows.n
        return cls(
            np.zeros(n),
            np.zeros((len(levels), n)),
            np.zeros(n),
            np.zeros(n),
            np.zeros(n, bool),
            np.zeros((rows.family.classes, n)),
        )


def exactly(model: Model, rows: Model, levels: Array) -> Predictive:
    """For the conjugate model: given σ it is normal, and σ is integrated out on a grid."""
    fit, found = Conjugate(model), Predictive.blank(rows, levels)
    grid = sigma_grid(fit, cover_loo=False)
    sigma, log_mass = grid.sigma, grid.log_mass
    if len(sigma) > 1:  # a far response is explained by a σ beyond the posterior's own
        usual = sigma[log_mass.argmax()]
        errors = rows.design.y - rows.offset - fit.at_new_rows(np.array([usual]), rows.x)[0][0]
        top = sigma.max() * np.hypot(
            1, np.abs(errors).max() / usual / np.sqrt(max(1, model.n - model.p))
        )
        count = min(int(np.log(top / sigma.min()) / grid.spacing) + 1, _MOST_NODES)
        sigma = sigma.min() * np.exp(grid.spacing * np.arange(count))
        log_mass = fit.log_evidence(sigma) + model.family.sampled[0].log_density_of_log(sigma)
        log_mass -= normalise(log_mass)[1]
    mass = np.exp(log_mass)
    likely = mass > 1e-12
    for part in blocks(rows.n, len(sigma) * len(levels)):
        means, sds = fit.at_new_rows(sigma, rows.x[part])
        means += rows.offset[part]
        found.mean[part] = mass @ means
        found.quantiles[:, part] = mixture_quantiles(
            mass[likely], means[likely], sds[likely], levels
        )
        terms = log_mass + normal_log_density(rows.design.y[part] - means, sds).T
        weights, found.log_density[part] = normalise(terms)
        found.flagged[part] = (weights[:, -1] > 1e-4) & (len(sigma) > 1)
    return found


def mixture_quantiles(mass: Array, means: Array, sds: Array, levels: Array) -> Array:
    """Of a mixture of normals, by bisection."""
    low, high = (means - 9 * sds).min(axis=0), (means + 9 * sds).max(axis=0)
    for _ in range(45):
        middle = (low + high) / 2 + np.zeros((len(levels), 1))
        below = mass @ ndtr((middle[:, None] - means) / sds) < levels[:, None]
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return (low + high) / 2


@np.errstate(all="ignore")
def from_draws(rows: Model, draws: Draws, levels: Array, rng: np.random.Generator) -> Predictive:
    """A new group's effects are drawn from their prior, once for each draw."""
    family, params, found = rows.family, draws.flat(), Predictive.blank(rows, levels)
    known = (replace(t, columns=t.columns * (t.index >= 0)[:, None]) for t in rows.effects)
    of_known, count = replace(rows, effects=tuple(known)), len(params["beta"])
    for part in blocks(rows.n, count * max(1, family.classes)):
        places = np.arange(part.start, part.stop)
        (centre, given), response = (
            particle_inputs(of_known, params, places),
            rows.response[places, None],
        )
        variances = np.zeros((family.outputs, *centre.shape))
        for term in rows.effects:
            if (new := term.index[part] < 0).any():
                spread = np.einsum("rk,skj->rsj", term.columns[part][new], term.root(params))
                variances[term.output, new] += (spread**2).sum(axis=2)
        shifts = (
            np.sqrt(variances) * even_normals(variances.shape, rng)
            if variances.any()
            else variances
        )
        eta = centre + shifts[0]
        given |= {f"eta{k}": given[f"eta{k}"] + shift for k, shift in enumerate(shifts[1:], 2)}
        found.mean[part] = family.moments(response, eta, given)[0].mean(axis=1)
        if family.labelled:
            found.chances[:, part] = chances = family.chances(eta, given).mean(axis=2)
            found.quantiles[:, part] = 1 + (
                chances.cumsum(axis=0)[:-1] < levels[:, None, None]
            ).sum(axis=1)
        else:
            replicates = family.replicate(response, eta, given, rng)
            found.quantiles[:, part] = np.quantile(
                replicates, levels, axis=1, method="inverted_cdf"
            )
        terms = family.log_lik(response, eta, given)
        if (new := variances[0].all(axis=1)).any():
            some = {k: np.broadcast_to(v, eta.shape)[new] for k, v in given.items()}
            terms[new] = _over_new_effects(
                family, response[new], centre[new], variances[0, new], some, rng
            )
        weights, log_sum = normalise(terms)
        found.log_density[part] = log_sum - np.log(count)
        found.error[part] = mean_error(count * weights, draws.shape[0])
        found.flagged[part] = starved(fit_tail(weights).k, effective_draws(weights), count)
    return found


def _over_new_effects(
    family: Family,
    response: Response,
    centre: Array,
    variance: Array,
    params: Params,
    rng: np.random.Generator,
) -> Array:
    """Log importance weights for the density. Half the effects are drawn near the response."""
    mode = np.zeros_like(centre)
    for _ in range(_NEWTON_STEPS):
        score, curvature = family.slope(response, centre + mode, params)
        precision = curvature + 1 / variance
        mode += np.clip((score - mode / variance) / precision, -2 * family.unit, 2 * family.unit)
    prior_sd, own_sd, noise = (
        np.sqrt(variance),
        _WIDER / np.sqrt(precision),
        even_normals(centre.shape, rng),
    )
    effect = np.where(np.arange(centre.shape[1]) % 2, mode + own_sd * noise, prior_sd * noise)
    ratio = normal_log_density(effect - mode, own_sd) - normal_log_density(effect, prior_sd)
    return family.log_lik(response, centre + effect, params) + np.log(2) - np.logaddexp(0, ratio)
