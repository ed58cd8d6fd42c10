"""Runs the derived terms beside the rest of the model block, to learn whether they are right."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit

from mixloo_core.arrays import Array, Index
from mixloo_core.backends.stan import source, statements, syntax
from mixloo_core.backends.stan.derive import cells, writing
from mixloo_core.backends.stan.derive.planning import Plan
from mixloo_core.backends.stan.derive.terms import HOLE, Term
from mixloo_core.backends.stan.derive.writing import Piece
from mixloo_core.backends.stan.inspection import changed_at
from mixloo_core.backends.stan.stan_density import StanDensity, quiet
from mixloo_core.errors import SamplingError

_KEPT = ("terms", "hits", "laws", "values", "lines", "excess")
_MOST_VALUES, _NODES = 150, 61
_WELL_PREDICTED = 3.0  # log units below the best point


class Reading(NamedTuple):
    """The density without the rows, shape (points,); then arrays of shape (points, slots)."""

    rest: Array
    terms: Array
    hits: Array
    """How many terms the slot was given."""
    laws: Array
    """How many of those are whole densities of its own value."""
    values: Array
    """The response, on the scale of its density."""
    lines: Array
    """Of the last term."""
    excess: Array
    """What a joint density has beyond the conditionals that stand for it."""
    sizes: Array
    """Of the responses' axes, one after the other."""


class Move(NamedTuple):
    """What changed when one value of the data did."""

    slot: int | None
    """The value's own, where the data are themselves the response."""
    rest: Array
    terms: Array
    excess: Array


def has_own_value(plan: Plan, term: Term) -> bool:
    """Whether the term's row is one number."""
    return bool(term.cell) and len(plan.axes[term.cell.variable]) == len(term.cell.places)  # type: ignore[union-attr]


def is_density(term: Term) -> bool:
    """Whether it is one density of data, with nothing around it but a weight."""
    return statements.is_law(term.core) and bool(term.of("data", tail=False))


def is_transformed(plan: Plan, term: Term) -> bool:
    """Whether it is the density of a function of the data, as in log(y) ~ normal(...)."""
    if not is_density(term) or term.split == "slices":
        return False
    return not (cells.is_plain(variate := term.core.parts[0]) or plan.flow.varies(variate))


def _store(plan: Plan, brief: bool, piece: Piece) -> list[str]:
    term, slot = piece.term, piece.slot
    assert term.cell
    code = [f"mixloo_terms[{slot}] += {piece.value};"]
    if term.split == "conditionals":
        share = f"({plan.flow.element} == 1 ? {term.core} : 0) - {piece.core}"
        code.append(
            f"mixloo_excess[{slot}] += "
            f"{syntax.replaced(term.frame, {HOLE: syntax.name(f'({share})')})};"
        )
    if brief:
        return code
    code += [f"mixloo_hits[{slot}] += 1;", f"mixloo_lines[{slot}] = {term.statement.line};"]
    if not has_own_value(plan, term):
        return code
    if is_density(term):
        code.append(f"mixloo_laws[{slot}] += 1;")
    changing = [each for each in plan.rows if is_transformed(plan, each)]
    if term in changing or not any(
        t.cell and t.cell.variable == term.cell.variable for t in changing
    ):
        value = piece.core.parts[0] if term in changing else term.cell.node
        code.append(f"mixloo_values[{slot}] = {value};")
    return code


class Probe:
    """The program without the rows' terms, which writes them out instead.

    A `brief` one gives only the terms and their excess, and loads faster.
    """

    def __init__(self, plan: Plan, data: dict[str, Any], *, brief: bool = False) -> None:
        self.plan, self.data, size = plan, data, writing.slots(plan)
        sizes = [str(size) for name in plan.axes for size in writing.row_sizes(plan, name)]
        self._axes, output = len(sizes), f"to_vector({{{', '.join([*sizes, '0.0'])}}})"
        for name in reversed(_KEPT):
            output = f"append_row(mixloo_{name}, {output})"
        # Stan would keep a copy of a constant vector for each assignment to it.
        zeros = f"rep_vector(0 * uniform_rng(0, 1), {size})"
        code = "".join(f"vector[{size}] mixloo_{name} = {zeros};" for name in _KEPT)
        code += writing.repeated(plan, partial(_store, plan, brief))
        code = (
            f"vector[{len(_KEPT)} * ({size}) + {len(sizes) + 1}] mixloo_all; "
            f"{{ {code} mixloo_all = {output}; }}"
        )
        self.program = source.with_block(writing.without_rows(plan), source.GENERATED, code)

    def read(self, points: Array, changes: dict[str, Any] | None = None) -> Reading:
        """Raises SamplingError if Stan refuses the program or the data."""
        with quiet():
            density = StanDensity((self.program, self.data | (changes or {})), None, "mixloo_all")
            if not density.n or density.dimensions != points.shape[1]:
                raise SamplingError("Stan cannot evaluate the terms of single rows")
            rest, output = density.value_and_gradient(points)[:, 0], density.log_lik(points)
        found, sizes = np.split(output[:, :-1], [density.n - 1 - self._axes], axis=1)
        return Reading._make([rest, *np.hsplit(found, len(_KEPT)), sizes[0]])


class Layout:
    """Which value of which response each slot stands for."""

    def __init__(self, plan: Plan, sizes: Array) -> None:
        left = iter(map(int, sizes))
        self.shapes = {name: tuple(next(left) for _ in axes) for name, axes in plan.axes.items()}
        self.plan, self.names = plan, list(self.shapes)
        self.starts = np.cumsum([0, *(np.prod(shape, dtype=int) for shape in self.shapes.values())])

    def owners(self, slots: Index) -> list[str]:
        """The response of each."""
        return [self.names[place] for place in np.searchsorted(self.starts, slots, "right") - 1]

    def cell(self, slot: int) -> tuple[str, tuple[int | slice, ...]]:
        """The response, and the slot's place in it from 0."""
        name = self.names[place := int(np.searchsorted(self.starts, slot, "right")) - 1]
        within = np.unravel_index(slot - self.starts[place], self.shapes[name])
        known = dict(zip(self.plan.axes[name], map(int, within), strict=True))
        return name, tuple(
            known.get(a, slice(None)) for a in range(len(self.plan.flow.sizes(name)))
        )

    def label(self, slot: int) -> str:
        """As Stan would write it."""
        name, places = self.cell(slot)
        inside = ", ".join(":" if isinstance(place, slice) else str(place + 1) for place in places)
        return f"{name}[{inside}]" if places else name


def _array(values: Any) -> Array:
    found = np.array(values)
    return found.astype(float) if found.dtype.kind == "U" else found  # "Inf", "NaN"


def _as_data(values: Array) -> Any:
    finite = np.isfinite(values)
    words = np.where(np.isnan(values), "NaN", np.where(values > 0, "Inf", "-Inf"))
    return (
        values if finite.all() else np.where(finite, values.astype(object), words.astype(object))
    ).tolist()


def _given(probe: Probe, name: str) -> Array:
    values = _array(probe.data[name])
    return values if probe.plan.flow.types[name].text == "int" else values.astype(float)


@np.errstate(all="ignore")
def moves(
    probe: Probe, layout: Layout, used: Index, points: Array, before: Reading, count: int
) -> list[Move]:
    """A few values are changed in turn: rows themselves, or data that they are made from."""
    flow, found = probe.plan.flow, []
    for slot in np.random.default_rng(0).permutation(used)[:count]:
        name, places = layout.cell(slot)
        own = name in flow.given
        for given in flow.arrays_behind(syntax.name(name))[:2]:
            with suppress(SamplingError, ValueError, IndexError):
                values = _given(probe, given)
                numbers = np.arange(values.size).reshape(values.shape)
                place = int(np.ravel(numbers[places])[0] if own else slot % values.size)
                if (new := changed_at(values, place)) is None:
                    continue
                after = probe.read(points, {given: _as_data(new)})
                rest, terms = after.rest - before.rest, (after.terms - before.terms)
                if np.isfinite(rest).all() and np.isfinite(terms).all():
                    found.append(
                        Move(
                            slot if own else None,
                            rest,
                            terms,
                            (after.excess - before.excess).sum(axis=1),
                        )
                    )
    return found


def _integral(density: Callable[[float], Array], value: float, width: float) -> Array:
    """By the trapezoid rule, on steps that widen away from a value of this typical spread.

    A density that ends at 0, or at 0 and 1, is taken again on a scale that has no ends.
    """
    steps = np.linspace(-5, 5, _NODES)
    offsets, weights = np.sinh(steps) / 4, np.cosh(steps) / 4 * (steps[1] - steps[0])
    nodes, slopes = value + width * offsets, np.full(_NODES, width)
    heights = np.array([density(node) for node in nodes])
    if value > 0 and nodes[0] < 0 and not heights[nodes < 0].any():
        if value < 1 < nodes[-1] and not heights[nodes > 1].any():
            scale = min(width / (value * (1 - value)), 1)
            slopes = scale * (nodes := expit(logit(value) + scale * offsets)) * (1 - nodes)
        else:
            scale = min(width / value, 1)
            slopes = scale * (nodes := value * np.exp(scale * offsets))
        heights = np.array([density(node) for node in nodes])
    return (weights * slopes) @ heights


@np.errstate(all="ignore")
def total_probability(
    probe: Probe, layout: Layout, slots: Index, points: Array, before: Reading
) -> float | None:
    """What a row's term adds up to over all values of its response: 1, if it is a density.

    It is the worst total among the points that predict the row well. None if it cannot be varied.
    """
    slot = slots[np.median(before.terms[:, slots], axis=0).argsort()[int(0.8 * len(slots))]]
    own = before.terms[:, slot]
    best = np.flatnonzero(own > own.max() - _WELL_PREDICTED)
    name, places = layout.cell(slot)
    if name not in probe.plan.flow.given or any(isinstance(place, slice) for place in places):
        return None
    values = _given(probe, name)
    seen = float(values[places])

    def density(value: float) -> Array:
        values[places] = value
        with suppress(SamplingError):
            after = probe.read(points[best], {name: _as_data(values)})
            return np.nan_to_num(
                np.exp(after.terms[:, slot]) * (after.terms[:, slot] != 0), posinf=0
            )
        return np.zeros(len(best))

    if values.dtype.kind == "i":
        totals = density(0)
        for value in range(1, _MOST_VALUES):
            if (totals > 0.999).all():
                break
            totals += density(value)
    else:
        totals = _integral(density, seen, float(np.exp(-own.max())))
    return float(totals[np.abs(totals - 1).argmax()])
