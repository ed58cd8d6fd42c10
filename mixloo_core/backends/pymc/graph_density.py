"""The density of a PyMC model, from PyTensor's graphs of its terms.

NumPy evaluates batches of points. A Markov chain asks for one point at a time, and gets a function
that Numba compiles. That takes seconds, so it is done only if a chain is needed, or if a graph
holds something that NumPy cannot batch.
"""

import pickle
import uuid
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import prod
from typing import Any
from weakref import WeakValueDictionary

import cloudpickle
import numpy as np
import pytensor

from mixloo_core.arrays import Array, blocks
from mixloo_core.backends.density.probing import probes
from mixloo_core.backends.density.supplied import SuppliedDensity
from mixloo_core.backends.pymc.graphs import Tensor, interpreted
from mixloo_core.backends.pymc.stacked import Stacked, vectorised

_CELLS = 50_000
"""A graph holds several temporary arrays at once, and these should fit the cache together."""
_OUT_OF_RANGE = (ArithmeticError, AssertionError, ValueError)
_IN_THIS_PROCESS: WeakValueDictionary[str, "GraphDensity"] = WeakValueDictionary()


@dataclass(frozen=True)
class Graphs:
    """Functions of a model's free variables, each on its unbounded scale."""

    free: list[Tensor]
    outputs: dict[str, Tensor]
    """By the name of the method of `SuppliedDensity` that returns it."""
    weights: Tensor
    gradient: Tensor
    """With each row's term weighted."""
    start: Array
    rows: int
    parameters: int


class GraphDensity(SuppliedDensity):
    """A point holds the free variables in turn, less the model's initial point."""

    def __init__(self, graphs: Graphs, token: str | None = None) -> None:
        super().__init__(graphs.rows, len(graphs.start))
        self.graphs, self._token = graphs, token or uuid.uuid4().hex
        ends = np.cumsum([0, *(prod(v.type.shape) for v in graphs.free)]).tolist()
        self._layout = [(slice(*ends[k : k + 2]), v.type.shape) for k, v in enumerate(graphs.free)]
        self._ones = np.ones(self.n)
        _IN_THIS_PROCESS[self._token] = self

    def __reduce__(self) -> tuple[Any, ...]:
        """A forked worker has this very object already, with all that has been compiled."""
        return _revived, (self._token, self._pickled)

    @cached_property
    def _pickled(self) -> bytes:
        return bytes(cloudpickle.dumps(self.graphs))

    def _split(self, points: Array) -> list[Array]:
        values, lead = points + self.graphs.start, points.shape[:-1]
        return [values[..., part].reshape(lead + shape) for part, shape in self._layout]

    @cached_property
    @np.errstate(all="ignore")
    def _stacked(self) -> dict[str, Stacked]:
        """The outputs that NumPy can batch, each confirmed by PyTensor's own interpreter."""
        graphs, found = self.graphs, {}
        points = probes(self.dimensions, 0.3, 3)
        with warnings.catch_warnings(action="ignore"), suppress(Exception):  # slower, never wrong
            stacks, outputs = vectorised(graphs.free, list(graphs.outputs.values()))
            plain = interpreted(graphs.free, list(graphs.outputs.values()))
            expected = plain(*self._split(points[-1]))
            for name, output, last in zip(graphs.outputs, outputs, expected, strict=True):
                with suppress(Exception):
                    function = Stacked(stacks, output)
                    if np.allclose(function(*self._split(points))[-1], last, 1e-7, 1e-9, True):
                        found[name] = function
        return found

    @property
    def vectorised(self) -> bool:  # type: ignore[override]
        return self._stacked.keys() == self.graphs.outputs.keys()

    @property
    def work(self) -> int:
        """PyMC checks every argument, so even in batches a term costs about as much as in Stan."""
        return 10 * (100 + self.cost)

    def _compiled(self, *outputs: Tensor) -> Callable[..., Any]:
        with warnings.catch_warnings(action="ignore"):  # that a part runs in Python
            function: Callable[..., Any] = pytensor.function(
                [*self.graphs.free, self.graphs.weights],
                list(outputs),
                mode="NUMBA",
                on_unused_input="ignore",
                trust_input=True,
            )
            function(*self._split(np.zeros(self.dimensions)), self._ones)
        return function

    @cached_property
    def _for_chains(self) -> Callable[..., Any]:
        outputs = self.graphs.outputs
        return self._compiled(outputs["log_prior"], outputs["log_lik"], self.graphs.gradient)

    @cached_property
    def _reporter(self) -> Callable[..., Any]:
        return self._compiled(self.graphs.outputs["parameters"])

    @np.errstate(all="ignore")
    def _batch(
        self, name: str, points: Array, shape: tuple[int, ...], one: Callable[[Array], Any]
    ) -> Array:
        """`one` gives the same at one point, by compiled code."""
        values, function = np.full((len(points), *shape), np.nan), self._stacked.get(name)
        if not function:
            for place, point in enumerate(points):
                values[place] = one(point)
            return values
        waiting = list(blocks(len(points), self.cost, _CELLS))
        for part in waiting:
            try:
                values[part] = function(*self._split(points[part]))
            except _OUT_OF_RANGE:  # one bad point must not spoil the others
                if part.stop - part.start > 1:
                    waiting += [slice(k, k + 1) for k in range(part.start, part.stop)]
        return values

    def log_prior(self, points: Array) -> Array:
        return self._batch("log_prior", points, (), lambda at: self.all_at(at, self._ones)[0])

    def log_lik(self, points: Array) -> Array:
        return self._batch("log_lik", points, (self.n,), self.terms_at)

    def prior_gradient(self, points: Array) -> Array:
        def one(point: Array) -> Array:
            return self.all_at(point, 0 * self._ones)[2]

        return self._batch("prior_gradient", points, (self.dimensions,), one)

    def value_and_gradient(self, points: Array) -> Array:
        def one(point: Array) -> Array:
            log_prior, log_lik, gradient = self.all_at(point, self._ones)
            return np.append(log_prior + log_lik.sum(), gradient)

        return self._batch("value_and_gradient", points, (1 + self.dimensions,), one)

    def parameters(self, points: Array) -> Array:
        def one(point: Array) -> Any:
            with suppress(*_OUT_OF_RANGE):
                return self._reporter(*self._split(point), self._ones)[0]
            return np.nan

        return self._batch("parameters", points, (self.graphs.parameters,), one)

    def terms_at(self, point: Array) -> Array:
        return self.all_at(point, self._ones)[1]

    def all_at(self, point: Array, weights: Array) -> tuple[float, Array, Array]:
        function = self._for_chains
        try:
            log_prior, log_lik, gradient = function(*self._split(point), weights)
        except _OUT_OF_RANGE:
            return np.nan, np.full(self.n, np.nan), np.full(self.dimensions, np.nan)
        return float(log_prior), log_lik, gradient

    @property
    def preparation(self) -> str | None:
        return None if "_for_chains" in vars(self) else "Compiling the model's gradient"

    def prepare(self) -> None:
        self.all_at(np.zeros(self.dimensions), self._ones)


@lru_cache(maxsize=1)
def _revived(token: str, pickled: bytes) -> GraphDensity:
    """In a worker, from its own parent's message. No pickle is ever stored."""
    return _IN_THIS_PROCESS.get(token) or GraphDensity(pickle.loads(pickled), token)
