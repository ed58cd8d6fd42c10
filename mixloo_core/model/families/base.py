"""What a family of response distributions must provide."""

from abc import ABC, abstractmethod
from typing import Self

import numpy as np
from scipy.special import ndtri

from mixloo_core.arrays import ONE, Array, Index, Mask, Params
from mixloo_core.errors import InputError, listing
from mixloo_core.formula.design import Design
from mixloo_core.formula.outcome import Response
from mixloo_core.model.parameter import Parameter
from mixloo_core.model.spec import ModelSpec


class Family(ABC):
    """The distribution of a response y given its linear predictor eta.

    Array arguments broadcast against each other, and against those of the `Response`. A further
    linear predictor, such as one for σ, comes among the `params`, as `named_etas` names it.
    """

    name: str
    title: str
    summary: str
    options: tuple[str, ...] = ()
    """The fields of ModelSpec that this family reads."""
    parts: tuple[str, ...] = ()
    """The parts that its response may have. `adapted` makes it read them."""
    link: str
    """Of its first linear predictor. Under 'log', an offset is a log exposure."""
    predicts: str = "mean"
    """What of the response that linear predictor gives."""
    discrete: bool = True
    bounded: bool = False
    """Whether the response counts successes out of its trials."""
    log_concave: bool = True
    """Whether the log-likelihood is concave in eta, so that it cannot make a second mode."""
    conjugate: bool = False
    """Whether the likelihood is Gaussian in eta."""
    robust: str | None = None
    """The family to try when outliers pull this one about."""
    labelled: bool = False
    """Whether the response is one of `classes` labels, which are numbered from 1."""
    by_class: bool = False
    """Whether every class but the first has a linear predictor, with the same terms."""
    has_cut_points: bool = False
    """Whether parameters of its own stand in for the intercept."""
    latex: str
    stan_data: tuple[str, ...] = ("array[n] int<lower=0> y;",)
    stan_log_lik: str
    stan_factors = "log_lik"
    """The Stan vector that adds up to the log-likelihood."""
    stan_log_tails: tuple[str, ...] = ()
    """For a family that can be censored: the log probabilities below and above y[i]."""
    classes = 0

    def __init__(self, spec: ModelSpec, design: Design) -> None:
        self.sampled: list[Parameter] = []
        self.fixed: dict[str, float] = {}
        self.location = 0.0
        """A typical linear predictor: where the intercept's prior is centred."""
        self.unit = 1.0
        """A typical spread of the linear predictor: what default priors are measured in."""

    @classmethod
    def resolved(
        cls,
        location: float,
        unit: float,
        sampled: list[Parameter],
        fixed: dict[str, float],
        classes: int = 0,
    ) -> Self:
        """With every number given, as a run file gives them. No default is worked out."""
        family = cls.__new__(cls)
        family.location, family.unit, family.sampled, family.fixed = location, unit, sampled, fixed
        family.classes = classes
        return family

    @classmethod
    def recode(cls, design: Design, spec: ModelSpec, notes: list[str]) -> Design:
        """The design with its response as this family numbers it."""
        if len(design.levels) > 2:
            raise InputError(
                f"The {cls.name} family cannot model '{design.response}', which holds the labels "
                f"{listing(design.levels)}. Use --family categorical or, if the labels have an "
                "order, --family ordinal with --levels."
            )
        return design

    @property
    def outputs(self) -> int:
        """How many linear predictors it takes. Those after the first come among `params`."""
        return 1

    @property
    def units(self) -> list[float]:
        """A typical spread of each linear predictor."""
        return [self.unit] * self.outputs

    def stan_values(self, response: Response) -> dict[str, Array | Index]:
        """What `stan_data` declares."""
        values = {"y": response.y} | response.parts
        return {k: v.astype(np.intp) if self.discrete else v for k, v in values.items()}

    def possible(self, response: Response) -> Mask:
        """Which of these responses it can produce."""
        return is_count(response.y) if self.discrete else np.isfinite(response.y)

    def stan_lines(self) -> list[str]:
        """The statements that fill log_lik."""
        return ["for (i in 1:n) {", f"  log_lik[i] = {self.stan_log_lik};", "}"]

    def chances(self, eta: Array, params: Params) -> Array:
        """For a labelled response: the probability of each class, along a new first axis."""
        raise NotImplementedError(f"the {self.name} family has no classes")

    @property
    def latent(self) -> "ScaleMixture | None":
        """The family as a mixture of normal likelihoods, if it is one."""
        return None

    @abstractmethod
    def log_lik(self, response: Response, eta: Array, params: Params) -> Array:
        """log p(y | eta), with every constant."""

    def log_tail(self, response: Response, eta: Array, params: Params) -> Array:
        """For censored rows: the log probability of the side of y that they lie on."""
        raise NotImplementedError(f"the {self.name} family cannot be censored")

    def coarse_log_lik(self, response: Response, eta: Array, params: Params) -> Array:
        """The same to 1e-7 for each trial, where there are very many. It may overwrite eta."""
        return self.log_lik(response, eta, params)

    @abstractmethod
    def slope(self, response: Response, eta: Array, params: Params) -> tuple[Array, Array]:
        """The derivative of `log_lik` in eta, and a positive curvature for Newton's method."""

    def slopes(
        self, response: Response, etas: list[Array], params: Params
    ) -> tuple[list[Array], list[list[Array]]]:
        """The same for all of its linear predictors: a gradient and a matrix."""
        score, curvature = self.slope(response, etas[0], params)
        return [score], [[curvature]]

    @abstractmethod
    def moments(self, response: Response, eta: Array, params: Params) -> tuple[Array, Array]:
        """The mean and the variance of y."""

    @abstractmethod
    def information(self, response: Response, eta: Array, params: Params) -> Array:
        """Fisher's information about eta: the row's working weight."""

    @abstractmethod
    def simulate(
        self, response: Response, eta: Array, params: Params, rng: np.random.Generator
    ) -> Array:
        """One draw of y for each eta."""

    @abstractmethod
    def cdf(self, response: Response, eta: Array, params: Params) -> Array:
        """P(Y ≤ y). For counts, y may be −1."""

    def replicate(
        self, response: Response, eta: Array, params: Params, rng: np.random.Generator
    ) -> Array:
        """Like `simulate`, but free to spread the draws along the last axis more evenly."""
        return self.simulate(response, eta, params, rng)

    def blurred(
        self, eta: Array, variance: Array, params: Params, rng: np.random.Generator
    ) -> tuple[Array, Params]:
        """Values that predict as a normal distribution of eta with this variance does."""
        return eta + np.sqrt(variance) * even_normals(eta.shape, rng), params

    @abstractmethod
    def vanishes_at_ends(self, response: Response) -> tuple[Mask, Mask]:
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
        response: Response,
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
        response: Response,
        mean: Array,
        variance: Array,
        params: Params,
        rng: np.random.Generator,
    ) -> tuple[Array, Array]:
        """The same for one row, whose eta is known only to have this normal prior."""

    @abstractmethod
    def log_marginal(
        self, response: Response, mean: Array, variance: Array, params: Params
    ) -> Array:
        """log ∫ p(y | eta) N(eta; mean, variance) d eta."""


def named_etas(etas: list[Array]) -> Params:
    """The linear predictors after the first, as a family takes them among its parameters."""
    return {f"eta{number}": eta for number, eta in enumerate(etas[1:], 2)}


def log_of_tail(tail: Array, log_density: Array) -> Array:
    """Where the tail is too small to hold, it falls as the density does."""
    return np.where(tail > 1e-300, np.log(np.maximum(tail, 1e-300)), np.minimum(log_density, -691))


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


def require_variation(design: Design) -> None:
    """Refuse a response that is the same in every row."""
    if design.y.min() == design.y.max():
        raise InputError(f"The response '{design.response}' is {design.y[0]:g} in every row.")
