"""What studies and lessons share: models from arrays, and estimates without their diagnostics."""

from typing import Any

import numpy as np
import pandas as pd

from mixloo_core.analysis.methods import METHODS
from mixloo_core.arrays import Array, log_sum_exp
from mixloo_core.engines.exact.engine import loo_log_density
from mixloo_core.estimators.estimate import Estimate
from mixloo_core.estimators.importance import posterior_log_weights
from mixloo_core.estimators.loglik import LogLik
from mixloo_core.estimators.mixture import mixture_pointwise
from mixloo_core.estimators.psis import smoothed_weights
from mixloo_core.estimators.tempered import bronze_power
from mixloo_core.execution.progress import ProgressTracker
from mixloo_core.formula.design import Design
from mixloo_core.model.build import model_from_design
from mixloo_core.model.regression import Model
from mixloo_core.model.spec import ModelSpec
from mixloo_core.model.target import Target
from mixloo_core.sampling.sampler import Sampler
from mixloo_core.sampling.settings import Settings


def array_model(x: Array, y: Array, **spec: Any) -> Model:
    """x is the design matrix as it stands: nothing is added, centred or scaled."""
    rows = np.arange(1, len(y) + 1)
    design = Design(
        response="y",
        rows=rows,
        labels=tuple(map(str, rows)),
        y=y,
        x=x,
        names=tuple(f"x{j}" for j in range(x.shape[1])),
        intercept=False,
        offset=None,
        log_jacobian=np.zeros(len(y)),
        notes=(),
    )
    return model_from_design(design, ModelSpec(intercept=False, standardize=False, **spec))


def standardised(values: Array) -> Array:
    """Each column with mean zero and variance one. A constant column becomes ones."""
    varies = np.ptp(values, axis=0) > 0
    return np.where(varies, (values - values.mean(axis=0)) / (values.std(axis=0) + ~varies), 1.0)


def synthetic(n: int, p: int, variance: float, seed: int) -> Model:
    """The paper's Gaussian data: an intercept, normal predictors, θ from the prior, and σ = 1."""
    rng = np.random.default_rng([seed, 1])
    x = np.column_stack([np.ones(n), rng.standard_normal((n, p - 1))])
    y = x @ rng.normal(0, variance**0.5, p) + rng.standard_normal(n)
    return array_model(x, y, family="gaussian", sigma=1.0, prior_scale=variance**0.5)


def kernel_truth(model: Model) -> Array:
    """Leave-one-out values for a fixed σ, by the n × n covariance and not as `best` finds them."""
    noise = model.family.fixed["sigma"] ** 2
    covariance = model.x * model.prior_variance({}) @ model.x.T + noise * np.eye(model.n)
    inverse = np.linalg.inv(covariance)
    precision = inverse.diagonal()
    return 0.5 * (np.log(precision / (2 * np.pi)) - (inverse @ model.design.y) ** 2 / precision)


def reweighted(log_lik: LogLik) -> Array:
    """Point estimates from a posterior or a tempered one."""
    log_weights = posterior_log_weights(log_lik)
    return log_sum_exp(log_weights) - log_sum_exp(log_weights - log_lik.fetch(slice(None)))


def smoothed(log_lik: LogLik) -> tuple[Array, Array]:
    """PSIS's point estimates, and Pareto k."""
    values = log_lik.fetch(slice(None))
    weights, k = smoothed_weights(values, log_lik.chains)
    return log_sum_exp(np.log(weights + 1e-300) + values), k


class Replicate:
    """One replicate: a model, and a sampler that stays in this process."""

    def __init__(
        self, model: Model, seed: int, draws: int, chains: int = 1, **settings: Any
    ) -> None:
        self.model = model
        chosen = Settings(seed=seed, draws=draws, chains=chains, **settings)
        self.sampler = Sampler(model, chosen, 1, ProgressTracker(None, 1))

    def tempered(self, power: float) -> Array:
        """The tempered estimator's values."""
        return reweighted(self.sampler.log_lik(Target.tempered(power)))

    def mixture(self) -> Array:
        """The paper's estimator."""
        return mixture_pointwise(self.sampler.log_lik(Target.mixture()).fetch(slice(None)).T)

    def method(self, name: str) -> Estimate:
        """Any method, with its errors."""
        return METHODS[name].compute(self.sampler)

    def estimates(self, *, bronze: bool = False) -> tuple[dict[str, Array], float]:
        """The paper's methods and `best`; and the share of rows with k above 0.7."""
        posterior = self.sampler.log_lik(Target.posterior())
        psis, k = smoothed(posterior)
        exact = self.model.is_conjugate
        found = {
            "best": loo_log_density(self.model) if exact else self.method("best").pointwise,
            "mixture": self.mixture(),
            "psis": psis,
            "classical": reweighted(posterior),
        }
        if bronze:
            found["bronze"] = self.tempered(bronze_power(self.model.n))
        return found, float(np.mean(k > 0.7))


def beside(
    ours: pd.DataFrame, keys: list[str], published: list[tuple[Any, ...]], columns: list[str]
) -> pd.DataFrame:
    """With the paper's numbers, whose lines begin with the keys."""
    paper = pd.DataFrame(published, columns=[*keys, *(f"paper: {name}" for name in columns)])
    return ours.merge(paper, on=keys, how="left")
