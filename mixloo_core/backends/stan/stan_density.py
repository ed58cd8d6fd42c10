"""The density of a user's Stan program, through BridgeStan's interface to the embedded Stan."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from ctypes import CFUNCTYPE, c_bool, c_int, c_void_p
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from mixloo_core.arrays import Array, Index, Params, blocks
from mixloo_core.errors import SamplingError
from mixloo_core.model.density import SWAMPING, Density
from mixloo_core.model.stan_form import DATA_SEED

# BridgeStan's C functions are called on addresses, since its Python wrappers check each array for
# longer than a small model takes to evaluate. The last argument, for a message, may be null.
_CONSTRAIN = CFUNCTYPE(c_int, c_void_p, c_bool, c_bool, *[c_void_p] * 4)
_GRADIENT = CFUNCTYPE(c_int, c_void_p, c_bool, c_bool, *[c_void_p] * 4)
_DENSITY = CFUNCTYPE(c_int, c_void_p, c_bool, c_bool, *[c_void_p] * 3)
_UNCONSTRAIN = CFUNCTYPE(c_int, *[c_void_p] * 4)


Bound = tuple[str, dict[str, Any]]
"""A program and its data."""


@lru_cache(maxsize=8)
def compiled(program: str) -> str:
    """In the embedded Stan's own form. Raises RuntimeError with the compiler's message."""
    import stanli  # loads Stan's runtime

    return str(stanli.stan_to_mir(program))


@contextmanager
def quiet() -> Iterator[None]:
    """Stan's runtime writes its remarks straight to standard error, even those on a mere trial."""
    kept, void = os.dup(2), os.open(os.devnull, os.O_WRONLY)
    try:
        os.dup2(void, 2)
        yield
    finally:
        os.dup2(kept, 2)
        os.close(kept)
        os.close(void)


def _loaded(bound: Bound) -> Any:
    import stanli

    try:
        with redirect_stdout(None):  # BridgeStan prints Stan's remarks, which would spoil JSON
            return stanli.bridgestan_model(mir=compiled(bound[0]), data=bound[1], seed=DATA_SEED)
    except RuntimeError as error:
        raise SamplingError(f"the program's density is not available: {error}") from None


class StanDensity(Density):
    """`prior` is the program with the likelihood's power set to zero, where that can be had."""

    vectorised = False

    def __init__(self, whole: Bound, prior: Bound | None, variable: str) -> None:
        self._sources, self.gradient_is_whole = (whole, prior or whole), prior is None
        names = self._stan.param_names(include_tp=True, include_gq=True)
        self._width, before = len(names), self._stan.param_num(include_tp=True)
        is_term = np.array([name.partition(".")[0] == variable for name in names])
        self._columns, self._own = np.flatnonzero(is_term), np.flatnonzero(~is_term[:before])
        super().__init__(len(self._columns), self._stan.param_unc_num())

    @cached_property
    def _stan(self) -> Any:
        return _loaded(self._sources[0])

    @cached_property
    def _prior(self) -> Any:
        return _loaded(self._sources[1])

    def __getstate__(self) -> dict[str, Any]:
        """A worker process loads the program for itself."""
        return {k: value for k, value in vars(self).items() if k not in ("_stan", "_prior")}

    def _each(self, call: Callable[[int, int], int], points: Array, width: int) -> Array:
        """`call` reads a point from one address and writes to another. It returns 0, or refuses."""
        points, values = np.ascontiguousarray(points, np.float64), np.empty((len(points), width))
        source, target = points.ctypes.data, values.ctypes.data
        read, written = 8 * points.shape[1], 8 * width
        status = [call(source + i * read, target + i * written) for i in range(len(points))]
        values[np.flatnonzero(status)] = np.nan
        return values

    def points(self, draws: Params) -> Array:
        """Raises SamplingError if the program does not give the draws' own log_lik there."""
        stan = self._stan
        free = _UNCONSTRAIN(("bs_param_unconstrain", stan.stanlib))
        declared = draws["beta"][:, : stan.param_num()]
        points = self._each(
            lambda x, out: free(stan.model, x, out, None), declared, self.dimensions
        )
        ends = [0, -1]  # of different chains
        same = np.allclose(self.log_lik(points[ends]), draws["log_lik"][ends], 1e-3, 1e-3)
        if not (same and np.isfinite(points).all()):
            raise SamplingError("the program does not give the same log_lik twice at one draw")
        return points

    def _evaluated(self, stan: Any, points: Array) -> Array:
        both = _GRADIENT(("bs_log_density_gradient", stan.stanlib))
        model, width = stan.model, 1 + self.dimensions
        return self._each(
            lambda x, out: both(model, True, True, x, out, out + 8, None), points, width
        )

    def value_and_gradient(self, points: Array) -> Array:
        """Of the program's own log density: shape (count, 1 + dimensions)."""
        return self._evaluated(self._stan, points)

    def _value(self, points: Array) -> Array:
        model, value = self._stan.model, _DENSITY(("bs_log_density", self._stan.stanlib))
        return self._each(lambda x, out: value(model, True, True, x, out, None), points, 1)[:, 0]

    def log_prior(self, points: Array) -> Array:
        return self._value(points) - self.log_lik(points).sum(axis=1)

    def prior_gradient(self, points: Array) -> Array:
        return self._evaluated(self._prior, points)[:, 1:]

    def _outputs(self, points: Array) -> Array:
        stan = self._stan
        model, outputs = stan.model, _CONSTRAIN(("bs_param_constrain", stan.stanlib))
        rng = stan.new_rng(DATA_SEED)
        return self._each(
            lambda x, out: outputs(model, True, True, x, out, rng.ptr, None), points, self._width
        )

    def log_lik(self, points: Array) -> Array:
        return self._outputs(points)[:, self._columns]

    def params(self, points: Array) -> Params:
        """The inverse of `points`."""
        values = self._outputs(points)
        return {"beta": values[:, self._own], "log_lik": values[:, self._columns]}

    @np.errstate(all="ignore")
    def without_and_own(self, points: Array, rows: Index) -> tuple[Array, Array]:
        """The first is the program's density minus the second, so a huge term would swamp it."""
        parts = blocks(len(points), self.cost)
        own = np.concatenate([self.log_lik(points[p])[:, rows].sum(axis=1) for p in parts])
        without = self._value(points) - own
        known = (np.abs(own) < SWAMPING) & np.isfinite(without)
        return np.where(known, without, -np.inf), np.nan_to_num(own, nan=-np.inf, neginf=-np.inf)
