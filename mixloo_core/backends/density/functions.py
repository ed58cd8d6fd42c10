"""A problem from a user's own Python functions."""

import pickle
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import cloudpickle
import numpy as np
from numpy.typing import ArrayLike

from mixloo_core.arrays import Array, blocks, digest
from mixloo_core.backends.density.probing import fingerprint, probes, require_sound
from mixloo_core.backends.density.problem import FUNCTIONS, DensityModel, Variable
from mixloo_core.backends.density.supplied import SuppliedDensity
from mixloo_core.errors import InputError
from mixloo_core.io.observations import numbered
from mixloo_core.model.density import by_differences

Function = Callable[..., Any]
_OUT_OF_RANGE = (ArithmeticError, ValueError)  # as from math.log, or a Cholesky factor
_STEPS = (1e-3, 1e-5, 1e-7, 1e-9)  # one of them suits a coordinate in almost any unit
_GRADIENT_ERROR = 1e-3


class FunctionDensity(SuppliedDensity):
    """A point is θ less its starting value."""

    def __init__(
        self, functions: tuple[Function, Function, Function | None], start: Array, vectorised: bool
    ) -> None:
        self.start, self.vectorised, self.portable = start, vectorised, False
        # These libraries hang in a forked process, and lose their precision in a fresh one.
        if not {"jax", "torch"} & sys.modules.keys():
            with suppress(pickle.PickleError, TypeError, ValueError):
                functions, self.portable = pickle.loads(cloudpickle.dumps(functions)), True
        self._log_prior, self._log_lik, self._gradient = functions
        super().__init__(self._rows(), len(start))

    def _rows(self) -> int:
        """Count them, and check the shape of all that the functions return."""
        lead = (len(self.start) + 1,) if self.vectorised else ()
        theta = np.tile(self.start, (*lead, 1))
        terms = np.asarray(self._log_lik(theta))
        if terms.shape[:-1] != lead or terms.ndim != len(lead) + 1 or terms.shape[-1] < 2:
            raise InputError(
                "log_lik must return one term for each row, with two rows or more, and not their "
                f"sum. For θ of shape {theta.shape}, it returned shape {terms.shape}."
            )
        if terms.dtype != np.float64:
            raise InputError(
                f"log_lik returns {terms.dtype}, and must return float64. In JAX, first call "
                "jax.config.update('jax_enable_x64', True)."
            )
        returned = {"log_prior": (np.shape(self._log_prior(theta)), lead)}
        if self._gradient:
            slopes = self._gradient(theta, np.ones(terms.shape[-1]))
            returned["gradient"] = np.shape(slopes), theta.shape
        for name, (shape, wanted) in returned.items():
            if shape != wanted:
                raise InputError(
                    f"For θ of shape {theta.shape}, {name} must return shape {wanted}, not {shape}."
                )
        return int(terms.shape[-1])

    @np.errstate(all="ignore")
    def _each(self, function: Function, points: Array, shape: tuple[int, ...], *more: Any) -> Array:
        values, theta = np.full((len(points), *shape), np.nan), points + self.start
        for part in blocks(len(points), self.cost) if self.vectorised else range(len(points)):
            with suppress(*_OUT_OF_RANGE):
                values[part] = function(theta[part], *more)
        return values

    def _one(self, function: Function, point: Array, shape: tuple[int, ...], *more: Any) -> Array:
        if self.vectorised:
            return self._each(function, point[None], shape, *more)[0]
        try:
            return np.asarray(function(point + self.start, *more))
        except _OUT_OF_RANGE:
            return np.full(shape, np.nan)

    def log_prior(self, points: Array) -> Array:
        return self._each(self._log_prior, points, ())

    def log_lik(self, points: Array) -> Array:
        return self._each(self._log_lik, points, (self.n,))

    def weighted(self, weights: Array) -> Callable[[Array], Array]:
        """The function whose gradient `gradient` gives."""
        if not len(rows := np.flatnonzero(weights)):
            return self.log_prior
        return lambda points: self.log_prior(points) + self.log_lik(points)[:, rows] @ weights[rows]

    @np.errstate(all="ignore")
    def gradient(self, points: Array, weights: Array) -> Array:
        """Of log prior + Σ_i weights_i log p(y_i | θ), shape (count, dimensions)."""
        if not self._gradient:
            return by_differences(self.weighted(weights), points)
        return self._each(self._gradient, points, (self.dimensions,), weights)

    def prior_gradient(self, points: Array) -> Array:
        return self.gradient(points, np.zeros(self.n))

    @np.errstate(all="ignore")
    def value_and_gradient(self, points: Array) -> Array:
        ones = np.ones(self.n)
        return np.column_stack([self.weighted(ones)(points), self.gradient(points, ones)])

    def parameters(self, points: Array) -> Array:
        return points + self.start

    def terms_at(self, point: Array) -> Array:
        return self._one(self._log_lik, point, (self.n,))

    def all_at(self, point: Array, weights: Array) -> tuple[float, Array, Array]:
        gradient = (
            self._one(self._gradient, point, point.shape, weights)
            if self._gradient
            else self.gradient(point[None], weights)[0]
        )
        return float(self._one(self._log_prior, point, ())), self.terms_at(point), gradient


def build_density_model(
    log_prior: Function,
    log_lik: Function,
    gradient: Function | None = None,
    *,
    start: ArrayLike,
    names: Sequence[str] | None = None,
    response: ArrayLike | None = None,
    labels: Sequence[str] | None = None,
    name: str = "model",
    vectorised: bool = False,
) -> DensityModel:
    """Make a model from your own functions of a vector θ, in NumPy, JAX or anything else.

    Parameters
    ----------
    log_prior
        θ → a number, up to a constant. θ has no bounds: put a scale on the log scale, and add the
        Jacobian here.
    log_lik
        θ → log p(y_i | θ) for each row, with all its constants.
    gradient
        (θ, weights) → the gradient of `log_prior(θ) + weights @ log_lik(θ)`. It is checked against
        differences. Without it, differences take its place, which is slow for many unknowns.
    start
        A θ at which the density is finite.
    names
        One for each element of θ.
    response
        Each row's observed value. `compare` matches the rows of two models by it.
    labels
        A name for each row.
    name
        What results call the model.
    vectorised
        Whether the functions take many θ at once, with shape (count, unknowns), and return a
        result for each. That is many times faster. `weights` keeps the shape (rows,).

    Returns
    -------
    DensityModel
        To pass to `analyse` or `sample`.

    Raises
    ------
    InputError
        A function returns the wrong shape, the density is not finite at the start, or the gradient
        is not that of the other two.

    Examples
    --------
    >>> import numpy as np
    >>> y = np.array([0.3, -0.4, 1.1, 2.5])
    >>> model = ml.build_density_model(
    ...     lambda theta: -(theta[0] ** 2) / 2,
    ...     lambda theta: -((y - theta[0]) ** 2 + np.log(2 * np.pi)) / 2,
    ...     start=[0.0],
    ... )
    >>> round(ml.analyse(model).estimates["best"].elpd, 1)
    -7.1
    """
    origin = np.array(start, np.float64, ndmin=1)
    if origin.ndim != 1 or not origin.size or not np.isfinite(origin).all():
        raise InputError("start must be a vector of finite numbers, one for each unknown.")
    density = FunctionDensity((log_prior, log_lik, gradient), origin, vectorised)
    observed = None if response is None else np.array(response, np.float64)
    sizes = {"names": len(origin), "response": density.n, "labels": density.n}
    for (what, size), given in zip(sizes.items(), (names, observed, labels), strict=True):
        if given is not None and np.shape(given) != (size,):
            raise InputError(f"{what} must have {size:,} elements, not shape {np.shape(given)}.")
    variables = [Variable("theta", {"parameter": tuple(map(str, range(len(origin))))})]
    if names is not None:
        if len(set(names)) < len(names):
            raise InputError("names must all differ.")
        variables = [Variable(str(each)) for each in names]
    rows = numbered("y", density.n, labels, observed)
    require_sound(density, rows)
    if vectorised:
        _require_separate(density)
    if gradient:
        _require_gradient(density, [element for v in variables for element in v.elements])
    return DensityModel(
        design=rows,
        name=name,
        source=FUNCTIONS,
        content=digest(name, variables, rows.labels, observed, fingerprint(density)),
        variables=tuple(variables),
        dimensions=len(origin),
        supplied=density,
    )


def _require_separate(density: FunctionDensity) -> None:
    """A sum over the wrong axis mixes the points, and can still have the right shape."""
    points = probes(density.dimensions, 0.1)
    for name, function in (("log_prior", density.log_prior), ("log_lik", density.log_lik)):
        alone = np.concatenate([function(point[None]) for point in points])
        if not np.allclose(function(points), alone, equal_nan=True):
            raise InputError(
                f"{name} gives other values for several θ at once than for each alone. Check the "
                "axes of its sums, or leave out vectorised=True."
            )


@np.errstate(all="ignore")
def _require_gradient(density: FunctionDensity, names: Sequence[str]) -> None:
    """The prior's part must be right by itself, since the local form integrates it."""
    points = probes(density.dimensions, 0.1, 2)
    weights = np.random.default_rng(0).uniform(size=density.n)
    for some, of in ((0 * weights, "log_prior, when all weights are 0"), (weights, "both")):
        function, given = density.weighted(some), density.gradient(points, some)
        measured = np.stack([by_differences(function, points, step) for step in _STEPS])
        rounding = 1e-14 * np.abs(function(points))[:, None] / np.array(_STEPS)[:, None, None]
        right = np.abs(measured - given) <= _GRADIENT_ERROR * (np.abs(measured) + 1e-6)
        right[1] |= np.abs(measured - given)[1] <= rounding[1]
        if len(wrong := np.argwhere(~right.any(axis=0) & np.isfinite(measured[1]))):
            point, place = wrong[0]
            whole = "log_prior(θ) + weights @ log_lik(θ)" if of == "both" else of
            raise InputError(
                f"gradient is not the gradient of {whole}. Near the start it gives "
                f"{given[point, place]:.6g} for {names[place]}, and differences give "
                f"{measured[1, point, place]:.6g}."
            )
