"""A graph of one point, evaluated by NumPy on many points at once. Nothing is compiled."""

import operator
from collections.abc import Callable, Sequence
from functools import partial, reduce
from importlib import import_module
from typing import Any

import numpy as np
import pytensor.tensor as pt
import scipy
from pytensor.graph import Constant, rewrite_graph, vectorize_graph
from pytensor.graph.op import HasInnerGraph
from pytensor.graph.traversal import toposort
from pytensor.tensor.elemwise import DimShuffle, Elemwise

from mixloo_core.arrays import Array
from mixloo_core.backends.pymc.graphs import Tensor

_ELEMENTWISE: dict[str, Callable[..., Any]] = {
    "Add": lambda *terms: reduce(operator.add, terms),
    "Mul": lambda *factors: reduce(operator.mul, factors),
    "Cast": lambda x: x,
    "Identity": lambda x: x,
    "Second": lambda like, x: np.broadcast_arrays(like, x)[1],
    "Clip": np.clip,
    "Reciprocal": lambda x: 1 / x,
    "Softplus": lambda x: np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x))),
    "Log1mexp": lambda x: np.where(x < -np.log(2), np.log1p(-np.exp(x)), np.log(-np.expm1(x))),
    "TriGamma": lambda x: scipy.special.polygamma(1, x),
}
"""The operations that PyTensor would apply to one element at a time."""
_UNFIT = (
    "cxx_only",
    "local_pow_to_nested_squaring",
    "local_merge_alloc",
    "local_subtensor_of_alloc",
)
"""Rewrites that need a compiler. And in PyTensor 2, one that forbids a valid broadcast, and one
that takes many minutes on a Cholesky factor."""


def vectorised(points: Sequence[Tensor], outputs: Sequence[Tensor]) -> list[list[Tensor]]:
    """The same inputs and outputs, with a first axis that counts the points."""
    stacks = [pt.tensor(shape=(None, *point.type.shape)) for point in points]
    found = vectorize_graph(list(outputs), dict(zip(points, stacks, strict=True)))
    passes = ("ShapeOpt", "canonicalize", "stabilize", "specialize")
    return [stacks, list(rewrite_graph(found, include=passes, exclude=_UNFIT))]


def _elementwise(scalar: Any) -> Callable[..., Any]:
    if own := _ELEMENTWISE.get(type(scalar).__name__):
        return own
    if not (spec := getattr(scalar, "nfunc_spec", None)):
        raise NotImplementedError(f"NumPy has no {scalar}")
    module, _, name = spec[0].rpartition(".")
    return getattr(import_module(module or "numpy"), name)


def _performed(node: Any, *inputs: Any) -> list[Any]:
    cells: list[list[Any]] = [[None] for _ in node.outputs]
    node.op.perform(node, list(inputs), cells)
    return [cell[0] for cell in cells]


def _step(node: Any) -> Callable[..., list[Any]]:
    op = node.op
    if isinstance(op, Elemwise):
        function, dtype = _elementwise(op.scalar_op), node.outputs[0].dtype
        return lambda *inputs: [np.asarray(function(*inputs), dtype)]
    if isinstance(op, DimShuffle) and not op.drop:
        order, places = op.shuffle, tuple(None if k == "x" else slice(None) for k in op.new_order)
        return lambda x: [x.transpose(order)[places]]
    if isinstance(getattr(op, "core_op", op), HasInnerGraph):
        raise NotImplementedError(f"{op} holds a loop or a graph of its own")
    return partial(_performed, node)


class Stacked:
    """One output of a vectorised graph. Raises NotImplementedError where NumPy would be slow."""

    def __init__(self, inputs: Sequence[Tensor], output: Tensor) -> None:
        nodes = list(toposort([output]))
        used = [v for node in nodes for v in (*node.inputs, *node.outputs)]
        slots = {v: k for k, v in enumerate(dict.fromkeys([*inputs, output, *used]))}
        last_use = {v: node for node in nodes for v in node.inputs if v is not output}
        self._known = [v.data if isinstance(v, Constant) else None for v in slots]
        self._result = slots[output]
        self._steps = [
            (
                _step(node),
                [slots[v] for v in node.inputs],
                [slots[v] for v in node.outputs],
                [slots[v] for v in node.inputs if last_use.get(v) is node],
            )
            for node in nodes
        ]

    def __call__(self, *inputs: Array) -> Array:
        values: list[Any] = [*inputs, *self._known[len(inputs) :]]
        for step, taken, made, spent in self._steps:
            for slot, value in zip(made, step(*[values[k] for k in taken]), strict=True):
                values[slot] = value
            for slot in spent:
                values[slot] = None
        return values[self._result]
