"""A model's unknowns in the user's units: for each unit of a column as the file has it."""

import re
from typing import NamedTuple

import numpy as np

from mixloo_core.arrays import Array, Params
from mixloo_core.errors import number
from mixloo_core.model.problem import Problem
from mixloo_core.model.regression import Model
from mixloo_core.model.scaling import Scaling
from mixloo_core.model.terms.groups import GroupEffects

INTERCEPT, COEFFICIENT, PARAMETER = "intercept", "coefficient", "parameter"
GROUP_SD, CORRELATION, SECOND = "group sd", "correlation", "second formula"
_RATIOS = {"mean": "means", "median": "medians", "scale": "times"}


class Unknown(NamedTuple):
    """One line of a table of estimates."""

    name: str
    kind: str


def at_zero(scaling: Scaling, weights: Array) -> Array:
    """From the modelled columns' weights, on the last axis, to those of the user's columns.

    An intercept becomes the value where all the other columns are zero.
    """
    own = scaling.per_unit(weights)
    if own.shape[-1]:
        own[..., 0] -= own @ scaling.centre
    return own


def coefficient_values(model: Model, beta: Array) -> Array:
    """Shape (draws, p), as `beta` has."""
    assert model.scaling
    if model.family.has_cut_points:  # they take up the centring
        return model.scaling.per_unit(beta)
    classes = model.family.outputs if model.family.by_class else 1
    width = len(model.design.names)
    by_class = beta[:, : width * classes].reshape(len(beta), width, classes).mT
    own = at_zero(model.scaling, by_class).mT.reshape(len(beta), -1)
    if model.design.intercept:
        own[:, 0] += model.location
    if not (second := model.second):
        return own
    return np.hstack(
        [own, at_zero(second.scaling, beta[:, second.span]) + model.centres[second.span]]
    )


def modelled_scales(model: Model) -> list[str]:
    """What each of beta is the effect of."""
    assert model.scaling
    copies = model.family.outputs if model.family.by_class else 1
    words = [word for word in _scales(model.scaling, model.design.intercept) for _ in range(copies)]
    return words + (_scales(model.second.scaling, bool(model.second.first)) if model.second else [])


def _scales(scaling: Scaling, intercept: bool) -> list[str]:
    words = ["one unit" if size == 1 else f"one sd, {number(size)} units" for size in scaling.scale]
    for layer in scaling.projections:
        for place in layer.columns:
            words[place] = "one sd of what it adds to its lower terms"
        for place in layer.below:
            words[place] += ", with the higher terms' straight part" * (
                "straight" not in words[place]
            )
    if intercept:
        words[0] = "at the columns' means" if scaling.centre.any() else "at zero"
    return words


def class_suffix(model: Model, term: GroupEffects) -> str:
    """Names the class that a categorical model's effects are for, or their parameter."""
    if model.second and term.output:
        return f": {model.second.parameter}"
    return f": {model.design.levels[term.output + 1]}" if model.family.by_class else ""


def _pairs(term: GroupEffects) -> list[tuple[int, int]]:
    correlated = len(term.parameters) > term.depth
    return [(j, k) for k in range(term.depth if correlated else 0) for j in range(k)]


def unknowns(problem: Problem) -> list[Unknown]:
    """The coefficients, the family's parameters, and those of the effects; or a program's own."""
    if not (model := problem.regression):
        names = problem.parameter_names if problem.has_parameters else ()
        return [Unknown(name, PARAMETER) for name in names]
    intercepts = model.design.intercept * (model.family.outputs if model.family.by_class else 1)
    found = [
        Unknown(name, INTERCEPT if place < intercepts else COEFFICIENT)
        for place, name in enumerate(model.coefficient_names)
    ]
    if second := model.second:  # the exponential of these is no ratio of the response
        found[second.span] = [Unknown(name, SECOND) for name in second.names]
    own = INTERCEPT if model.family.has_cut_points else PARAMETER
    found += [Unknown(q.label or q.name, own) for q in model.family.sampled]
    for term in model.effects:
        if not isinstance(term, GroupEffects):
            found += [Unknown(q.label, PARAMETER) for q in term.parameters]
            continue
        ending = f" | {term.factor}){class_suffix(model, term)}"
        found += [Unknown(f"sd({name}{ending}", GROUP_SD) for name in term.names]
        found += [
            Unknown(f"cor({term.names[j]}, {term.names[k]}{ending}", CORRELATION)
            for j, k in _pairs(term)
        ]
    return found


def values(problem: Problem, params: Params) -> Array:
    """Those `unknowns` at each draw, shape (draws, unknowns)."""
    beta = params["beta"].astype(np.float64)
    if not (model := problem.regression):
        return beta
    assert model.scaling
    own = coefficient_values(model, beta)
    centring = own @ model.scaling.centre[:, None] if model.family.has_cut_points else 0.0
    columns = [own, *(params[q.name] + centring for q in model.family.sampled)]
    for term in model.effects:
        if not isinstance(term, GroupEffects):
            columns += [params[q.name] for q in term.parameters]
            continue
        root = at_zero(term.scaling, term.root(params).mT)
        covariance = root.mT @ root
        columns.append(sds := np.sqrt(np.einsum("skk->sk", covariance)))
        columns += [
            (covariance[:, j, k] / (sds[:, j] * sds[:, k]))[:, None] for j, k in _pairs(term)
        ]
    return np.hstack(columns)


def ratio_name(model: Model) -> str | None:
    """What the exponential of a coefficient is, if it is anything."""
    family = model.family
    if family.link == "logit":
        return "odds ratio"
    if family.link == "cloglog" and family.bounded:
        return "hazard ratio"
    if model.second and family.link == "log" and family.predicts == "scale":
        return "ratio of scales"
    if family.link == "log":
        return "rate ratio" if family.discrete else f"ratio of {_RATIOS[family.predicts]}"
    logged = re.fullmatch(r"log\((`[^`]+`|[\w.]+)\)", model.design.response)
    return "ratio of medians" if logged and model.design.log_jacobian.any() else None
