"""Whether a program's log_lik is its likelihood, as far as that can be told from outside.

A row's term is right exactly if the density without it no longer depends on the row's response.
So a response is changed, and the density and the terms must change alike.
"""

import json
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mixloo_core.arrays import Array
from mixloo_core.backends.stan import statements, syntax
from mixloo_core.backends.stan.stan_density import StanDensity
from mixloo_core.backends.stan.user_program import StanModel, strict_json
from mixloo_core.errors import InputError, SamplingError, listing

_POINTS, _TRIED_POINTS, _CHANGED_VALUES = 8, 96, 5
SLACK = 0.02
"""Of the change in the terms. A prior that is centred on the data moves by far less."""
_ROUNDING = 1e-7


@dataclass
class Remarks:
    """What to tell the user. A doubt also withholds the verdict that the numbers can be trusted."""

    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class _Move:
    """What a change of one row's response did at each point: to the density, and to each term."""

    row: int
    whole: Array
    by_row: Array

    @property
    def agrees(self) -> bool:
        """Where rows depend on each other, it is the row's own term that must, and not the sum."""
        ways = np.array([self.by_row.sum(axis=1), self.by_row[:, self.row]])
        return bool(np.abs(ways - self.whole).max(axis=1).min() <= SLACK * np.abs(ways).max())


def responses(model: StanModel) -> list[str]:
    """The data whose density the terms take, even by way of transformed data."""
    before = (syntax.block(model.program, f"transformed {part}") for part in ("data", "parameters"))
    code = syntax.Node("section", "", (*before, model.generated))
    needed, data = statements.needed_for(code, {model.variable}), json.loads(model.data)
    first = (node.parts[0] for node in needed.walk() if statements.is_law(node))
    outcomes = {name for part in first for name in statements.subjects(part)}
    origins = [name for name in outcomes if name in data] or statements.sources(code, outcomes)
    arrays = [name for name in data if isinstance(data[name], list)]
    return [name for name in arrays if name in origins] or [n for n in arrays if n in ("y", "Y")]


def inspect(model: StanModel) -> Remarks:
    """Raises InputError where the terms cannot be the rows' log-likelihoods."""
    remarks, names = Remarks(), responses(model)
    check_bounds(model.program, names, remarks)
    agrees = None
    if (density := model.density) and len(points := _points(model, density)) > 2:
        terms = density.log_lik(points)
        check_variation(model.variable, terms, remarks)
        if not remarks.doubts:  # a change of the response would move such a bound
            moves = _moves(model, names, points)
            _check_rows_differ(model, terms, moves, bool(names))
            agrees = _check_agreement(model, names, moves, remarks)
    if agrees is None:
        remarks.notes.append(
            f"MixLOO could not check {model.variable} against the model block. The estimates rest "
            "on your word that it holds each row's term of the likelihood."
        )
    return remarks


def check_bounds(program: str, names: list[str], remarks: Remarks) -> None:
    """Doubt each bound of a parameter that depends on one of these data."""
    derived = syntax.block(program, "transformed data")
    for name, declared in statements.variables(syntax.block(program, "parameters")).items():
        for bound in (b for b in declared.parts[1].parts if b.text in ("lower", "upper")):
            if set(names) & statements.sources(derived, statements.names(bound)):
                remarks.doubts.append(
                    f"The bound {bound} of {name} depends on the response. "
                    "A row that is left out still shapes it, so the rows that set the bound look "
                    "better predicted than they are."
                )


def likely_points(density: StanDensity) -> Array:
    """Where the density is highest, among random points such as Stan starts from."""
    points = np.random.default_rng(0).uniform(-1, 1, (_TRIED_POINTS, density.dimensions))
    heights = density.value_and_gradient(points)[:, 0]
    return points[np.argsort(-heights)[: min(_POINTS, np.isfinite(heights).sum())]]


def _points(model: StanModel, density: StanDensity) -> Array:
    points = likely_points(density)
    unknown = np.isnan(density.log_lik(points))
    if len(points) and 0 < len(rows := np.flatnonzero(unknown.all(axis=0))) < model.n:
        raise InputError(
            f"{model.variable} is not a number in row {listing((rows + 1).tolist())}. Every "
            "element must be assigned: check its size, and the range of its loop."
        )
    return points[np.isfinite(density.log_lik(points)).all(axis=1)]


def check_variation(name: str, terms: Array, remarks: Remarks) -> None:
    """Terms that are the same at all points: refuse if all are, and name any."""
    fixed = np.flatnonzero(np.ptp(terms, axis=0) == 0)
    if len(fixed) == terms.shape[1]:
        raise InputError(
            f"{name} does not depend on the parameters, so it is not the likelihood. Each element "
            "must be log p(y[i] | parameters)."
        )
    if len(fixed):
        remarks.notes.append(
            f"{name} does not depend on the parameters in row {listing((fixed + 1).tolist())}, "
            "which therefore tells nothing about the model."
        )


def changed_at(values: Array, place: int) -> Array | None:
    """With one value moved towards the others, which keeps it within any bounds of theirs."""
    flat, whole = values.ravel().copy(), values.dtype.kind == "i"
    if not len(others := flat[(flat != flat[place]) & np.isfinite(flat)]):
        return None
    if whole:
        flat[place] += -1 if flat[place] > others.min() else 1
    else:
        flat[place] = (flat[place] + np.sort(others)[len(others) // 2]) / 2
    return flat.reshape(values.shape)


@np.errstate(all="ignore")
def _moves(model: StanModel, names: list[str], points: Array) -> list[_Move]:
    exact, data, moves = statements.with_constants(model.plain_program), json.loads(model.data), []

    def measured(changes: dict[str, Any]) -> tuple[Array, Array]:
        changed = json.loads(strict_json(json.dumps(changes, default=np.ndarray.tolist)))
        density = StanDensity((exact or model.plain_program, data | changed), None, model.variable)
        return density.value_and_gradient(points)[:, 0], density.log_lik(points)

    with suppress(SamplingError, ValueError):
        heights, terms = measured({})
        for name in names[:3]:
            values = np.array(data[name])
            values = values.astype(float) if values.dtype.kind == "U" else values  # "Inf", "NaN"
            for place in np.unique(np.linspace(0, values.size - 1, _CHANGED_VALUES).astype(int)):
                with suppress(SamplingError, TypeError, IndexError):
                    new = measured({name: changed_at(values, place)})
                    whole, by_row = new[0] - heights, new[1] - terms
                    if not exact:  # only what varies with the parameters can be compared
                        whole, by_row = whole - whole.mean(), by_row - by_row.mean(axis=0)
                    if _ROUNDING < np.abs(whole).max() + np.abs(by_row).max() < np.inf:
                        moves.append(_Move(place % model.n, whole, by_row))
    return moves


def _check_rows_differ(model: StanModel, terms: Array, moves: list[_Move], tested: bool) -> None:
    """A uniform density is rightly the same in all rows, and no response moves it."""
    if not np.ptp(terms, axis=1).any() and (moves or not tested):
        raise InputError(
            f"{model.variable} is the same in every row. Most likely an index is missing, so that "
            f"each element sums over all rows: write {model.variable}[i] = normal_lpdf(y[i] | "
            "...), with y[i] in place of y."
        )


def _check_agreement(
    model: StanModel, names: list[str], moves: list[_Move], remarks: Remarks
) -> bool | None:
    """None if no response could be changed."""
    if not moves:
        return None
    if not any(move.whole.any() for move in moves):
        raise InputError(
            f"The model block does not use {listing(names)}, so {model.variable} is no part of the "
            "program's density. Add the likelihood to the model block, and turn off any switch "
            "for sampling the prior alone."
        )
    if all(move.agrees for move in moves):
        return True
    remarks.doubts.append(
        f"{model.variable} does not move with the program's density: when a value of "
        f"{listing(names)} is changed, the two change by different amounts. Check that both use "
        "the same distribution, predictors, offset and weights. If you have integrated a "
        f"parameter out of {model.variable} on purpose, the estimates rest on your word."
    )
    return False
