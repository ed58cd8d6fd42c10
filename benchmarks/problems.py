"""Simulated problems, each hard for leave-one-out in its own way."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from mixloo_core import Model, ModelSpec, build_model
from mixloo_core.arrays import Array


def _predictors(n: int, p: int) -> tuple[Array, np.random.Generator]:
    rng = np.random.default_rng(0)
    return rng.standard_normal((n, p)), rng


def _model(x: Array, y: Any, columns: dict[str, Any] | None = None, **spec: Any) -> Model:
    frame = pd.DataFrame(x).add_prefix("x").assign(y=y, **(columns or {}))
    return build_model(frame, ModelSpec(response="y", **spec))


def binomial_outlier() -> Model:
    """Groups of up to 200 trials, one of them with its outcomes reversed."""
    x, rng = _predictors(30, 2)
    trials = rng.integers(5, 200, 30)
    y = rng.binomial(trials, expit(x @ [1.0, -0.7]))
    y[6] = trials[6] - y[6]
    return _model(x, y, {"m": trials}, family="binomial", trials="m")


def student_t_outlier() -> Model:
    """The noise scale and the degrees of freedom are both sampled."""
    x, rng = _predictors(30, 1)
    x[1] = 6
    y = 2 * x[:, 0] + rng.standard_normal(30)
    y[0] += 25
    return _model(x, y, family="student-t")


def negative_binomial_outlier() -> Model:
    """One count that is a hundred times too large."""
    x, rng = _predictors(40, 2)
    y = rng.poisson(np.exp(1.5 + x @ [0.6, -0.3]) * rng.gamma(5, 0.2, 40))
    y[0] = 500
    return _model(x, y, family="negative-binomial")


def sampled_sigma() -> Model:
    """One row decides σ, and another a slope. The Laplace prior rules out the closed form."""
    x, rng = _predictors(25, 2)
    x[1, 0] = 8
    y = x @ [1.0, 2.0] + rng.standard_normal(25)
    y[0] += 15
    return _model(x, y, family="gaussian", prior="laplace")


def near_separation() -> Model:
    """Without its first row, the classes are apart."""
    x, _ = _predictors(40, 2)
    x[0] = 0.4, 0.3
    y = x.sum(axis=1) > 0
    y[0] = False
    return _model(x, y, family="bernoulli", prior_scale=10)


def masking() -> Model:
    """Three far rows agree with each other, so the robust fit has two modes."""
    x, rng = _predictors(25, 1)
    y = x[:, 0] + 0.5 * rng.standard_normal(25)
    x[:3, 0], y[:3] = [5.8, 6.0, 6.2], [-0.3, 0.2, -0.1]
    return _model(x, y, family="student-t", nu=3)


def masking_counts() -> Model:
    """Three far rows with counts that are much too high."""
    x, rng = _predictors(40, 2)
    y = rng.poisson(np.exp(1 + x @ [0.3, 0.4]))
    x[:3, 0], y[:3] = [4.0, 4.2, 3.9], [90, 120, 70]
    return _model(x, y, family="poisson")


def _lone_category(family: str) -> Model:
    x, rng = _predictors(36, 1)
    site = np.array(["a", "b"] * 18)
    y = (
        rng.poisson(np.exp(2 + 0.5 * x[:, 0]))
        if family == "poisson"
        else x[:, 0] > rng.logistic(size=36)
    )
    site[0], y[0] = "c", 40
    return _model(x, y, {"site": site}, family=family, prior_scale=2.5)


def wide_counts() -> Model:
    """Half as many predictors as rows, in a family that has no collapsed form."""
    x, rng = _predictors(30, 15)
    y = rng.poisson(np.exp(2 + x @ rng.normal(0, 0.25, 15)))
    return _model(x, y, family="poisson", prior_scale=0.5)


def wider_counts() -> Model:
    """More predictors than rows, under the default prior."""
    x, rng = _predictors(100, 150)
    return _model(x, rng.poisson(np.exp(1 + x[:, :10] @ rng.normal(0, 0.2, 10))), family="poisson")


def five_classes() -> Model:
    """Forty-four coefficients."""
    x, rng = _predictors(500, 10)
    y = (x @ rng.normal(0, 0.4, (10, 5)) + rng.gumbel(size=(500, 5))).argmax(axis=1)
    return _model(x, np.array(list("abcde"))[y], family="categorical")


def wide_sampled_sigma(**prior: Any) -> Model:
    """More predictors than rows. With the default prior, this has a closed form."""
    x, rng = _predictors(40, 60)
    y = x @ rng.normal(0, 0.3, 60) + rng.standard_normal(40)
    return _model(x, y, family="gaussian", prior_scale=0.3, **prior)


def many_counts() -> Model:
    """Fifteen coefficients, and three gross outliers."""
    x, rng = _predictors(150, 14)
    y = rng.poisson(np.exp(1.5 + x @ rng.normal(0, 0.2, 14)))
    y[:3] += [60, 90, 150]
    return _model(x, y, family="poisson")


def zero_inflated() -> Model:
    """Thirteen coefficients, the dispersion and the share of extra zeros."""
    x, rng = _predictors(120, 12)
    y = rng.poisson(np.exp(1.5 + x @ rng.normal(0, 0.2, 12)) * rng.gamma(3, 1 / 3, 120))
    return _model(x, y * (rng.random(120) > 0.3), family="zero-inflated-negative-binomial")


def wide_separable() -> Model:
    """Twice as many predictors as rows, under a prior that lets them part the classes widely."""
    return logistic(100, 200, prior_scale=0.7)


def correlated_separable() -> Model:
    """200 rows, which 60 correlated predictors can part without an error, under a wide prior."""
    x, rng = _predictors(200, 60)
    x = x @ np.linalg.cholesky(0.7 ** np.abs(np.subtract.outer(*[range(60)] * 2))).T
    y = rng.random(200) < expit(x @ rng.standard_normal(60))
    return _model(x, y, family="bernoulli", intercept=False, prior_scale=2.0)


def logistic(n: int, p: int, **spec: Any) -> Model:
    """An ordinary logistic regression of any size, with p coefficients."""
    x, rng = _predictors(n, p)
    y = rng.random(n) < expit(x @ rng.normal(0, 2 / np.sqrt(p), p))
    return _model(x, y, family="bernoulli", intercept=False, **spec)


SEPARABLE = {"wide-separable": wide_separable, "correlated-separable": correlated_separable}
SMALL: dict[str, Callable[[], Model]] = {
    "binomial-outlier": binomial_outlier,
    "student-t-outlier": student_t_outlier,
    "negative-binomial-outlier": negative_binomial_outlier,
    "sampled-sigma": sampled_sigma,
    "near-separation": near_separation,
    "masking": masking,
    "masking-counts": masking_counts,
    "lone-category-counts": lambda: _lone_category("poisson"),
    "lone-category-binary": lambda: _lone_category("bernoulli"),
    "wide-counts": wide_counts,
}
