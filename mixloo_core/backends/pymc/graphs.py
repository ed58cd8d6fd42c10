"""Small operations on PyTensor's graphs."""

from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any

import pytensor
import pytensor.tensor as pt
from pytensor.compile import SharedVariable
from pytensor.compile.mode import Mode
from pytensor.graph import graph_replace
from pytensor.graph.traversal import ancestors
from pytensor.tensor.shape import Shape, Shape_i

Tensor = Any
"""A variable of a graph."""


def interpreted(inputs: Sequence[Tensor], outputs: Sequence[Tensor]) -> Callable[..., Any]:
    """A slow function that is ready at once."""
    mode = Mode("py", "fast_compile")
    return pytensor.function(list(inputs), list(outputs), mode=mode, on_unused_input="ignore")


def frozen(outputs: Sequence[Tensor], given: dict[Tensor, Tensor]) -> list[Tensor]:
    """With these variables replaced, and all other data as constants."""
    shared = (v for v in ancestors(outputs) if isinstance(v, SharedVariable))
    data = {v: pt.constant(v.get_value()) for v in shared if isinstance(v, pt.TensorVariable)}
    return list(graph_replace(list(outputs), data | given, strict=False))


def sources(outputs: Iterable[Tensor], ends: Collection[Tensor]) -> set[Tensor]:
    """The roots and the `ends` whose values these depend on. A shape is no value."""
    found, seen, waiting = set(), set(), list(outputs)
    while waiting:
        if (variable := waiting.pop()) in seen:
            continue
        seen.add(variable)
        if variable in ends or not variable.owner:
            found.add(variable)
        elif not isinstance(variable.owner.op, Shape | Shape_i):
            waiting += variable.owner.inputs
    return found
