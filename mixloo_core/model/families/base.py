"""What a family of response distributions must provide."""

from abc import ABC, abstractmethod
from typing import ClassVar, Self

import numpy as np
from scipy.special import ndtri

from mixloo_core.arrays import ONE, Array, Mask, Params
from mixloo_core.data.design import Design
from mixloo_core.errors import InputError
from mixloo_core.model.positive import PositiveParameter
from mixloo_core.model.spec import ModelSpec


class Family(ABC):
    """The distribution of a response y given its linear predictor eta.

    Array arguments broadcast against each other. `trials` is 1 except for the binomial.
    """

    name: ClassVar[str]
    title: ClassVar[str]
    summary: ClassVar[str]
    options: ClassVar[tuple[str, ...]] = ()
    """The fields of ModelSpec that this family reads."""
    discrete: ClassVar[bool] = True
    bounded: ClassVar[bool] = False
    """Whether the response counts successes out of its trials."""
    log_concave: ClassVar[bool] = True
    """Whether the log-likelihood is concave in eta, so that it cannot make a second mode."""
    conjugate: ClassVar[bool] = False
    """Whether the likelihood is Gaussian in eta."""
    robust: ClassVar[str | None] = None
    """The family to try when outliers pull this one about."""
    latex: ClassVar[str]
    stan_data: ClassVar[tuple[str, ...]] = ("array[n] int<lower=0> y;",)
    stan_log_lik: ClassVar[str]

    def __init__(self, spec: ModelSpec, design: Design) -> None:
        self.sampled: list[PositiveParameter] = []
        self.fixed: dict[str, float] = {}
        self.location = 0.0
        """A typical linear predictor: where the intercept's prior is centred."""
        self.unit = 1.0
        """A typical spread of the linear predictor: what default priors are measured in."""

    @classmethod
    def resolved(
        cls, location: float, unit: float, sampled: list[PositiveParameter], fixed: dict[str, float]
    ) -> Self:
        """With every number given, as a run file gives them. No default is worked out."""
        family = cls.__new__(cls)
        family.location, family.unit, family.sampled, family.fixed = location, unit, sampled, fixed
        return family

    @property
    def latent(self) -> "ScaleMixture | None":
        """The family as a mixture of normal likelihoods, if it is one."""
        return None

    @abstractmethod
    def log_lik(self, y: Array, trials: Array, eta: Array, params: Params) -> Array:
        """log p(y | eta), with every constant."""

    def coarse_log_lik(self, y: Array, trials: Array, eta: Array, params: Params) -> Array:
        """The same to 1e-7, for a long table. It may overwrite eta."""
        return self.log_lik(y, trials, eta, params)

    @abstractmethod
    def moments(self, trials: Array, eta: Array, params: Params) -> tuple[Array, Array]:
        """The mean and the variance of y."""

    @abstractmethod
    def information(self, trials: Array, eta: Array, params: Params) -> Array:
        """Fisher's information about eta: the row's working weight."""

    @abstractmethod
    def simulate(
        self, trials: Array, eta: Array, params: Params, rng: np.random.Generator
    ) -> Array:
        """One draw of y for each eta."""

    @abstractmethod
    def cdf(self, y: Array, trials: Array, eta: Array, params: Params) -> Array:
        """P(Y ≤ y). For counts, y may be −1."""

    def replicate(
        self, trials: Array, eta: Array, params: Params, rng: np.random.Generator
    ) -> Array:
        """Like `simulate`, but free to spread the draws along the last axis more evenly."""
        return self.simulate(trials, eta, params, rng)

    def blurred(
        self, eta: Array, variance: Array, params: Params, rng: np.random.Generator
    ) -> tuple[Array, Params]:
        """Values that predict as a normal distribution of eta with this variance does."""
        return eta + np.sqrt(variance) * even_normals(eta.shape, rng), params

    @abstractmethod
    def pins(self, y: Array, trials: Array) -> tuple[Mask, Mask]:
        """Whether each row's likelihood vanishes as eta goes to −∞, and as it goes to +∞."""


class ScaleMixture(Family):
    """A family whose likelihood, given a latent for each row, is that of a normal observation."""

    @property
    def latent(self) -> "ScaleMixture":
        return self

    def precision(self, params: Params) -> Array:
        """The unit of the pseudo-observations' precisions, shape (1,)."""
        return ONE

    @abstractmethod
    def pseudo_data(
        self,
        y: Array,
        trials: Array,
        eta: Array,
        params: Params,
        power: Array,
        rng: np.random.Generator,
        memory: Array | None = None,
    ) -> tuple[Array, Array]:
        """Precisions and values, drawn given eta, for likelihoods raised to `power`.

        `memory` has a slot for each row, which the family may use from one sweep to the next.
        """

    @abstractmethod
    def pseudo_datum(
        self,
        y: Array,
        trials: Array,
        mean: Array,
        variance: Array,
        params: Params,
        rng: np.random.Generator,
    ) -> tuple[Array, Array]:
        """The same for one row, whose eta is known only to have this normal prior."""

    @abstractmethod
    def log_marginal(
        self, y: Array, trials: Array, mean: Array, variance: Array, params: Params
    ) -> Array:
        """log ∫ p(y | eta) N(eta; mean, variance) d eta."""


def even_normals(shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """Evenly spaced normal quantiles, shuffled along the last axis."""
    quantiles = ndtri((np.arange(shape[-1]) + 0.5) / shape[-1])
    return rng.permuted(np.broadcast_to(quantiles, shape), axis=-1)


def require(design: Design, valid: Mask, family: str, expected: str, remedy: str) -> None:
    """Refuse a response that a family cannot have produced, naming its first bad row."""
    if not valid.all():
        first = int(np.argmin(valid))
        raise InputError(
            f"The {family} family needs {expected}, but '{design.response}' is "
            f"{design.y[first]:g} in row {design.rows[first]}. {remedy}"
        )


def is_count(values: Array) -> Mask:
    """Whether each value is a whole number that Stan's integers can hold, from zero up."""
    return (values >= 0) & (values == np.round(values)) & (values < 2**31)
