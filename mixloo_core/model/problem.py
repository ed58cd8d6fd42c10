"""The one interface of whatever can be cross-validated."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from mixloo_core.arrays import ALL, Array, Index, Params, Rows
from mixloo_core.io.observations import Observations

if TYPE_CHECKING:
    from mixloo_core.backends.density.problem import DensityModel
    from mixloo_core.backends.stan.user_program import StanModel
    from mixloo_core.model.density import Density
    from mixloo_core.model.future import Future
    from mixloo_core.model.grouped import Grouped
    from mixloo_core.model.regression import Model
    from mixloo_core.model.stan_form import StanForm


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem(ABC):
    """A built-in regression, groups of its rows, a Stan program, a density, or imported draws.

    Every problem has pointwise log-likelihoods. What else it can do is in the properties from
    `density` on, each of which is None where it cannot. Callers ask those, never for the class.

    The defaults suit draws that hold their parameters as 'beta', beside their own 'log_lik'.
    """

    kind: ClassVar[str]
    """Its name in a run file."""

    has_parameters: ClassVar[bool] = True
    """Whether its draws hold its unknowns, and not only their log-likelihoods."""

    design: Observations
    notes: tuple[str, ...] = ()

    @property
    def n(self) -> int:
        """The number of rows."""
        return len(self.design.rows)

    @property
    def width(self) -> int:
        """The number of values that are stored for each draw."""
        return len(self.parameter_names) + self.n

    @property
    def discrete(self) -> bool | None:
        """Whether the likelihood is a probability mass, and no density; None if unknown."""
        return None

    @property
    @abstractmethod
    def headline(self) -> str:
        """What this is, in one line."""

    @property
    def formula(self) -> str | None:
        """A regression's terms, for reading: a long list of them is abridged."""
        return None

    @property
    def caption(self) -> str:
        """The line above its results, with whatever tells it from a similar model."""
        return self.headline

    @property
    def question(self) -> str:
        """What its elpd answers."""
        return "How well is a new row predicted?"

    @property
    def cautions(self) -> tuple[str, ...]:
        """Why its log-likelihoods may not be those of the model, however well they are averaged."""
        return ()

    @property
    def title(self) -> str:
        """A short name."""
        return self.headline.partition(":")[0]

    @cached_property
    @abstractmethod
    def digest(self) -> str:
        """A hash of the settings and of every number that the results depend on."""

    @property
    @abstractmethod
    def parameter_names(self) -> tuple[str, ...]:
        """The scalar unknowns, in the order of `trace`."""

    def trace(self, params: Params, position: int) -> Array:
        """One of `parameter_names` over the draws."""
        return params["beta"][..., position].astype(np.float64)

    def log_lik(self, params: Params, rows: Rows = ALL) -> Array:
        """log p(y_i | θ), shape (..., rows)."""
        return params["log_lik"][..., rows]

    def log_lik_by_row(self, draws: Params) -> Callable[[Rows], Array]:
        """A function that gives the same for any rows, with shape (rows, draws)."""
        return lambda rows: self.log_lik(draws, rows).T

    def lean(self) -> Problem:
        """The same, without whatever a worker process has no use for."""
        return self

    def members(self, rows: Sequence[int]) -> Index:
        """The positions in `regression` of the table rows that make up these rows."""
        return np.array(rows, np.intp)

    def check_without(self, rows: Sequence[int]) -> None:  # noqa: B027 - most problems cannot tell
        """Raise InputError if the posterior without these rows is known to be improper."""

    @property
    def density(self) -> Density | None:
        """The log density and its gradient at any point, and not only at the draws."""
        return None

    @property
    def stan_form(self) -> StanForm | None:
        """A Stan program that samples every target."""
        return None

    @property
    def can_refit(self) -> bool:
        """Whether new draws can be had, with all rows or without some."""
        return self.stan_form is not None or self.density is not None

    @property
    def why_no_refit(self) -> str:
        """What to say where `can_refit` is false."""
        return "These draws were made elsewhere, without the model."

    @property
    def portable(self) -> bool:
        """Whether other processes and threads can work on it."""
        return True

    @property
    def posterior_only(self) -> str | None:
        """Why no mixture, tempered posterior or refit can be sampled, though the posterior can."""
        return None

    @property
    def stan_model(self) -> StanModel | None:
        """The user's Stan program whose rows these are."""
        return None

    @property
    def density_model(self) -> DensityModel | None:
        """The PyMC model, or the user's own functions, whose rows these are."""
        return None

    @property
    def regression(self) -> Model | None:
        """The built-in regression whose likelihood this is, row by row or group by group."""
        return None

    @property
    def rowwise(self) -> Model | None:
        """That regression, if its rows are left out one by one: the basis of predictions."""
        return None

    @property
    def conjugate(self) -> Model | None:
        """That regression, if its evidence has a closed form for any subset of its rows."""
        model = self.regression
        return model if model and model.is_conjugate else None

    @property
    def scale_mixture(self) -> Model | None:
        """`rowwise`, if latent scales make it Gaussian, so its coefficients integrate out."""
        model = self.rowwise
        return model if model and model.plain and model.family.latent else None

    @property
    def grouping(self) -> Grouped | None:
        """How the table's rows are left out together, if they are."""
        return None

    @property
    def future(self) -> Future | None:
        """The order in time, if each row is predicted from the earlier ones alone."""
        return None

    @property
    def user_program(self) -> str | None:
        """The user's own Stan code. Sampling runs it, which a shared server may forbid."""
        return None
