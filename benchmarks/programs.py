"""Multilevel Stan programs on simulated data, each with its truth by quadrature.

The truths share no code with the product. Effects are integrated out in closed form or on a fine
grid, and the few remaining parameters on a grid of their own.
"""

from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import expit, logsumexp

from mixloo_core import build_stan_model
from mixloo_core.arrays import Array, Index
from mixloo_core.model.problem import Problem

Solved = tuple[Problem, Array]
_LOG_SDS = np.arange(-11, 2.6, 0.1)


def _program(
    data: dict[str, Any], declared: str, unknowns: str, term: str, priors: str, derived: str = ""
) -> Problem:
    return build_stan_model(
        f"data {{ int N; {declared} }} parameters {{ {unknowns} }} transformed parameters {{ "
        f"{derived} vector[N] log_lik; for (i in 1:N) log_lik[i] = {term}; }} "
        f"model {{ {priors} target += sum(log_lik); }}",
        data | {"N": len(data["y"])},
    )


def _leave_one_out(log_joint: Array, given_rest: Array) -> Array:
    """From the joint density at each grid point, and each row's density given the other rows."""
    return logsumexp(log_joint) - logsumexp(log_joint[:, None] - given_rest, axis=0)


def _one_effect(log_lik: Callable[[Array], Array], group: Index) -> Array:
    """For effects ~ N(mu, tau), mu ~ N(0, 3) and tau ~ Exponential(1)."""
    effect = np.arange(-45, 45, 0.01)
    terms = log_lik(effect[:, None])
    together = np.stack([terms[:, group == g].sum(axis=1) for g in range(group.max() + 1)], axis=1)
    with_row, without = np.exp(together), np.exp(together[:, group] - np.fmax(terms, -1e5))
    without[:, np.bincount(group)[group] == 1] = 1
    mu, joint, rows = np.arange(-6, 6, 0.08), [], []
    for tau in np.exp(np.arange(-3.5, 2.3, 0.06)):
        law = stats.norm.pdf(effect, mu[:, None], tau)
        groups, others = np.log(law @ with_row + 1e-300), np.log(law @ without + 1e-300)
        joint.append(groups.sum(axis=1) + stats.norm.logpdf(mu, 0, 3) - tau + np.log(tau))
        rows.append(groups[:, group] - others)
    return _leave_one_out(np.concatenate(joint), np.concatenate(rows))


def _gaussian(y: Array, noise: Array, kernels: list[Array]) -> Array:
    """For y ~ N(mu, diag(noise²) + Σ tau_k² kernel_k), with the same priors."""
    joint, rows = [], []
    for logs in product(_LOG_SDS, repeat=len(kernels)):
        taus = np.exp(logs)
        covariance = 9 + np.diag(noise**2) + np.tensordot(taus**2, np.array(kernels), 1)
        inverse = np.linalg.inv(covariance)
        fit = y @ inverse @ y + np.linalg.slogdet(covariance)[1]
        joint.append(sum(logs) - taus.sum() - fit / 2)
        precision = inverse.diagonal()
        rows.append((np.log(precision / (2 * np.pi)) - (inverse @ y) ** 2 / precision) / 2)
    return _leave_one_out(np.array(joint), np.array(rows))


_SHARED, _SHARED_PRIORS = "real mu; real<lower=0> tau;", "mu ~ normal(0, 3); tau ~ exponential(1);"
_NOISY = "vector[N] y; vector[N] s;"


def own_effect_counts(seed: int = 0) -> Solved:
    """Poisson counts with a centred effect for each row. The zeros are the silent ones."""
    rng = np.random.default_rng(seed)
    y = rng.poisson(np.exp(rng.normal(1, 2, 50)))
    priors = f"{_SHARED_PRIORS} a ~ normal(mu, tau);"
    term = "poisson_log_lpmf(y[i] | a[i])"
    model = _program({"y": y}, "array[N] int y;", f"{_SHARED} vector[N] a;", term, priors)
    return model, _one_effect(lambda a: stats.poisson.logpmf(y, np.exp(a)), np.arange(len(y)))


def small_groups(seed: int = 0) -> Solved:
    """Successes out of 1 to 60 trials, in groups of one to four rows."""
    rng = np.random.default_rng(seed)
    group = np.repeat(np.arange(20), rng.integers(1, 5, 20))
    trials = rng.choice([1, 2, 8, 60], len(group))
    y = rng.binomial(trials, expit(rng.normal(-0.5, 2, 20)[group]))
    model = _program(
        {"y": y, "m": trials, "g": group + 1},
        "array[N] int y, m, g;",
        f"{_SHARED} vector[20] z;",
        "binomial_logit_lpmf(y[i] | m[i], mu + tau * z[g[i]])",
        f"{_SHARED_PRIORS} z ~ std_normal();",
    )
    ways = stats.binom.logpmf(y, trials, 0.5) + trials * np.log(2)
    return model, _one_effect(lambda a: ways + y * a - trials * np.logaddexp(0, a), group)


def gamma_rates(seed: int = 0) -> Solved:
    """Each row has a rate of its own from a gamma distribution, so its prior is not normal."""
    rng = np.random.default_rng(seed)
    y = rng.poisson(rng.gamma(1.5, 12, 40))
    model = _program(
        {"y": y},
        "array[N] int y;",
        "real<lower=0> a, b; vector<lower=0>[N] rate;",
        "poisson_lpmf(y[i] | rate[i])",
        "a ~ exponential(1); b ~ exponential(1); rate ~ gamma(a, b);",
    )
    a, b = np.exp(np.mgrid[-3:3:0.03, -7:1:0.03].reshape(2, -1))
    rows = stats.nbinom.logpmf(y, a[:, None], (b / (1 + b))[:, None])
    return model, _leave_one_out(rows.sum(axis=1) - a - b + np.log(a * b), rows)


def _two_terms(
    first: Array, second: Array, noise: float, rng: np.random.Generator, sd: float = 1
) -> Solved:
    y = sum(z @ rng.standard_normal(z.shape[1]) for z in (sd * first, second))
    y, s = y + rng.normal(0, noise, len(first)), np.full(len(first), noise)
    j, k = first.shape[1], second.shape[1]
    model = _program(
        {"y": y, "s": s, "A": first, "B": second},
        f"{_NOISY} matrix[N, {j}] A; matrix[N, {k}] B;",
        f"{_SHARED} real<lower=0> omega; vector[{j}] a; vector[{k}] b;",
        "normal_lpdf(y[i] | eta[i], s[i])",
        f"{_SHARED_PRIORS} omega ~ exponential(1); a ~ normal(0, tau); b ~ normal(0, omega);",
        "vector[N] eta = mu + A * a + B * b;",
    )
    return model, _gaussian(y, s, [first @ first.T, second @ second.T])


def varying_slopes(seed: int = 0) -> Solved:
    """An intercept and a slope for each subject, who has two to four precise measurements."""
    rng = np.random.default_rng(seed)
    subjects = np.repeat(np.eye(14), rng.integers(2, 5, 14), axis=0)
    return _two_terms(subjects, subjects * rng.normal(size=(len(subjects), 1)), 0.15, rng)


def crossed(seed: int = 0) -> Solved:
    """Two crossed factors, many of whose levels occur once or twice."""
    rng = np.random.default_rng(seed)
    return _two_terms(
        np.eye(18)[rng.integers(18, size=45)], np.eye(14)[rng.integers(14, size=45)], 0.2, rng
    )


def crossed_funnel(seed: int = 0) -> Solved:
    """One of two centred factors has no effect, so its sd reaches down to zero."""
    first, second = np.eye(5).repeat(7, axis=0), np.tile(np.eye(7), (5, 1))
    return _two_terms(first, second, 0.5, np.random.default_rng(seed), sd=0)


def _series(seed: int, unknowns: str, priors: str, derived: str) -> Solved:
    rng = np.random.default_rng(seed)
    s, steps = rng.choice([0.1, 0.5, 2.0], 30), np.arange(1, 31)
    y, kernel = rng.normal(rng.normal(0, 0.7, 30).cumsum(), s), np.minimum.outer(steps, steps)
    model = _program(
        {"y": y, "s": s, "K": kernel},
        f"{_NOISY} matrix[N, N] K;",
        f"{_SHARED} {unknowns}",
        "normal_lpdf(y[i] | mu + level[i], s[i])",
        f"{_SHARED_PRIORS} {priors}",
        derived,
    )
    return model, _gaussian(y, s, [kernel])


def random_walk(seed: int = 0) -> Solved:
    """Written by its steps, so that no coordinate belongs to one row, though a direction does."""
    derived = "vector[N] level = tau * cumulative_sum(z);"
    return _series(seed, "vector[N] z;", "z ~ std_normal();", derived)


def coupled_levels(seed: int = 0) -> Solved:
    """The same walk by its levels, each of which is tied to its neighbours in the prior."""
    priors = "level[1] ~ normal(0, tau); level[2:] ~ normal(level[:N - 1], tau);"
    return _series(seed, "vector[N] level;", priors, "")


def funnel(seed: int = 0) -> Solved:
    """Centred effects that the data hardly inform, with one outlier: NUTS diverges here."""
    rng = np.random.default_rng(seed)
    s = rng.uniform(0.8, 1.5, 10)
    y = rng.normal(0, s) + 5 * (np.arange(10) == 0)
    priors, term = f"{_SHARED_PRIORS} a ~ normal(mu, tau);", "normal_lpdf(y[i] | a[i], s[i])"
    model = _program({"y": y, "s": s}, _NOISY, f"{_SHARED} vector[N] a;", term, priors)
    return model, _gaussian(y, s, [np.eye(10)])


PROGRAMS: dict[str, Callable[..., Solved]] = {
    solve.__name__.replace("_", "-"): solve
    for solve in (
        own_effect_counts,
        small_groups,
        gamma_rates,
        varying_slopes,
        crossed,
        random_walk,
        coupled_levels,
        funnel,
        crossed_funnel,
    )
}
