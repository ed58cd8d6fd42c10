"""The changes that findings propose, as the fields of a `Finding` that describe them."""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from mixloo_core.formula.expressions import evaluate
from mixloo_core.formula.tree import Call
from mixloo_core.model import rewriting
from mixloo_core.model.families import FAMILIES
from mixloo_core.model.regression import Model
from mixloo_core.model.spec import EMPIRICAL_BAYES, ModelSpec

Proposal = dict[str, Any]
_CURVED_FROM = 10  # distinct values


def proposing(model: Model, spec: ModelSpec, action: str) -> Proposal:
    """The fields in which the spec differs from the model's."""
    pairs = ((field.name, getattr(spec, field.name)) for field in fields(spec))
    return {"remedy": {k: v for k, v in pairs if v != getattr(model.spec, k)}, "action": action}


def in_family(spec: ModelSpec, name: str) -> ModelSpec:
    """Without the options that this family does not read."""
    sigma = spec.sigma if "sigma" in FAMILIES[name].options else None
    spec = replace(spec, family=name, sigma=None if sigma == EMPIRICAL_BAYES else sigma)
    if spec.scale_by_sigma:  # only the Gaussian family can do that
        spec = replace(spec, scale_by_sigma=False, prior_scale=None)
    return spec


def family(model: Model, name: str | None) -> Proposal:
    """Nothing, if no family is named."""
    if not name:
        return {}
    title = FAMILIES[name].title
    title = title if name == "student-t" else title[0].lower() + title[1:]
    return proposing(model, in_family(model.spec, name), f"Use the {title} family")


def smooth(model: Model, factor: str) -> Proposal:
    """A curve in place of the factor's straight line."""
    spec = rewriting.with_term(
        model.spec, model.design, Call("s", (rewriting.node(factor, model.design),)), factor
    )
    return proposing(model, spec, f"Fit a curve, s({factor})")


def logged_predictor(model: Model, factor: str, has_zeros: bool) -> Proposal:
    """The factor's logarithm in its place."""
    term = Call("log1p" if has_zeros else "log", (rewriting.node(factor, model.design),))
    spec = rewriting.with_term(model.spec, model.design, term, in_place_of=factor)
    return proposing(model, spec, f"Use {term}")


def logged_response(model: Model) -> Proposal:
    """Scales that were given in the response's units no longer apply."""
    left, parts = rewriting.sides(model.spec, model.design)
    left = Call("log1p" if model.design.y.min() == 0 else "log", (left,))
    spec = replace(
        rewriting.with_sides(model.spec, left, parts),
        family=model.family.name,
        sigma=None,
        prior_scale=None,
        slab_scale=None,
        group_scale=None,
    )
    return proposing(model, spec, f"Model {left}")


def groups(model: Model, column: str) -> Proposal:
    """An intercept for each of the column's groups."""
    term = rewriting.group_term(model.design, column)
    return proposing(model, rewriting.with_term(model.spec, model.design, term), f"Add {term}")


def spread(model: Model, column: str | None) -> Proposal:
    """A formula for the family's spread along the column, if the model can take one."""
    spec, design, second = model.spec, model.design, model.second
    names = [second.parameter] if second else [q.name for q in model.family.sampled]
    name = next((name for name in names if name in ("sigma", "shape", "phi")), None)
    if not (name and column and design.table and model.prior.proper):
        return {}
    value, terms = evaluate(column, design.table), rewriting.second_terms(spec)[1]
    bends = not value.has_levels and len(np.unique(value.numbers[design.rows - 1])) >= _CURVED_FROM
    term = f"s({column})" if bends and (model.n >= 100 or column in terms) else column
    if spec.scale_by_sigma or spec.preset or term in terms:
        return {}
    terms = [*(other for other in terms if other != column), term]
    changed = rewriting.with_second(replace(spec, family=model.family.name), design, name, terms)
    slow = ", which is slow to fit" if term != column and model.effects else ""
    return proposing(model, changed, f"Let {name} follow {column}{slow}")
