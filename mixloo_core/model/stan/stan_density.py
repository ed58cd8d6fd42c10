"""The density of a user's Stan program, through BridgeStan's interface to the embedded Stan."""

from collections.abc import Callable
from ctypes import CFUNCTYPE, c_bool, c_int, c_void_p
from functools import cached_property
from typing import Any

import numpy as np

from mixloo_core.arrays import Array, Index, Params
from mixloo_core.errors import SamplingError
from mixloo_core.model.density import SWAMPING, Density

# BridgeStan's C functions are called on addresses, since its Python wrappers check each array for
# longer than a small model takes to evaluate. The last argument, for a message, may be null.
_CONSTRAIN = CFUNCTYPE(c_int, c_void_p, c_bool, c_bool, *[c_void_p] * 4)
_GRADIENT = CFUNCTYPE(c_int, c_void_p, c_bool, c_bool, *[c_void_p] * 4)
_UNCONSTRAIN = CFUNCTYPE(c_int, *[c_void_p] * 4)


class StanDensity(Density):
    """`program` and `data` must give the density with the likelihood's power set to zero."""

    vectorised = False

    def __init__(self, program: str, data: dict[str, Any], n: int) -> None:
        self._source = program, data
        names = self._stan.param_names(include_tp=True)
        self._width = len(names)
        self._columns = np.flatnonzero([name.partition(".")[0] == "log_lik" for name in names])
        super().__init__(n, self._stan.param_unc_num())

    @cached_property
    def _stan(self) -> Any:
        import stanli  # loads Stan's runtime

        try:
            return stanli.bridgestan_model(stan_code=self._source[0], data=self._source[1])
        except RuntimeError as error:
            raise SamplingError(f"the program's density is not available: {error}") from None

    def __getstate__(self) -> dict[str, Any]:
        """A worker process loads the program for itself."""
        return {name: value for name, value in vars(self).items() if name != "_stan"}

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

    def _value_and_gradient(self, points: Array) -> Array:
        model, both = self._stan.model, _GRADIENT(("bs_log_density_gradient", self._stan.stanlib))
        return self._each(
            lambda x, out: both(model, True, True, x, out, out + 8, None),
            points,
            1 + self.dimensions,
        )

    def log_prior(self, points: Array) -> Array:
        return self._value_and_gradient(points)[:, 0]

    def prior_gradient(self, points: Array) -> Array:
        return self._value_and_gradient(points)[:, 1:]

    def log_lik(self, points: Array) -> Array:
        model, outputs = self._stan.model, _CONSTRAIN(("bs_param_constrain", self._stan.stanlib))
        values = self._each(
            lambda x, out: outputs(model, True, False, x, out, None, None), points, self._width
        )
        return values[:, self._columns]

    def without_and_own(self, points: Array, rows: Index) -> tuple[Array, Array]:
        """The prior is the program's density minus Σ log_lik, so a huge term would swamp it."""
        without, own = super().without_and_own(points, rows)
        return np.where(np.abs(own) < SWAMPING, without, -np.inf), own
