"""The changes that findings propose, as the fields of a `Finding` that describe them."""

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

from mixloo_core.errors import listing
from mixloo_core.formula.tree import ONE, Call, Constant, Name, Node, Part, Sum, text_of, walk
from mixloo_core.model import rewriting
from mixloo_core.model.families import FAMILIES
from mixloo_core.model.regression import Model
from mixloo_core.model.spec import EMPIRICAL_BAYES, ModelSpec

Proposal = dict[str, Any]


def proposing(model: Model, spec: ModelSpec, action: str) -> Proposal:
    """The fields in which the spec differs from the model's."""
    pairs = ((field.name, getattr(spec, field.name)) for field in fields(spec))
    return {"remedy": {k: v for k, v in pairs if v != getattr(model.spec, k)}, "action": action}


def _without_closed_form(spec: ModelSpec) -> ModelSpec:
    """An empirical-Bayes σ needs one, so σ is sampled instead."""
    return replace(spec, sigma=None) if spec.sigma == EMPIRICAL_BAYES else spec


def _with_term(model: Model, term: Node, in_place_of: str = "") -> ModelSpec:
    spec = rewriting.with_term(model.spec, model.design, term, in_place_of)
    plain = getattr(term, "function", ":") in (":", "log", "log1p", "factor")
    return spec if plain else _without_closed_form(spec)


def in_family(spec: ModelSpec, name: str) -> ModelSpec:
    """Without the options that this family does not read."""
    sigma = spec.sigma if "sigma" in FAMILIES[name].options else None
    nu = spec.nu if "nu" in FAMILIES[name].options else None
    spec = _without_closed_form(replace(spec, family=name, sigma=sigma, nu=nu))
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


def replaced(model: Model, variable: str, function: str) -> Proposal:
    """A function of the variable, such as s or log, in place of its straight line."""
    term = Call(function, (rewriting.node(variable, model.design),))
    spec = _with_term(model, term, in_place_of=variable)
    return proposing(model, spec, f"Fit a curve, {term}" if function == "s" else f"Use {term}")


def logged_predictor(model: Model, variable: str, has_zeros: bool) -> Proposal:
    """Its logarithm in its place."""
    return replaced(model, variable, "log1p" if has_zeros else "log")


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
    return _adding(model, rewriting.group_term(model.design, column))


def slopes(model: Model, column: str, variable: str) -> Proposal:
    """One more slope that varies between the column's groups."""
    varying = [*rewriting.grouping(model.spec)[column], variable]
    spec = rewriting.with_groups(model.spec, model.design, column, varying)
    return proposing(model, spec, f"Use {rewriting.group_term(model.design, column, varying)}")


def interaction(model: Model, *variables: str) -> Proposal:
    """Their product."""
    nodes = (rewriting.as_term(rewriting.node(name, model.design)) for name in variables)
    return _adding(model, Call(":", tuple(nodes)))


def added(model: Model, column: str, function: str) -> Proposal:
    """The column, as it stands or inside a function."""
    return _adding(model, Call(function, (Name(column),)) if function else Name(column))


def serial(model: Model, column: str, group: str | None) -> Proposal:
    """AR(1) errors."""
    term = Call("ar", tuple(Name(name) for name in (column, group) if name))
    return _adding(model, term) if model.family.conjugate and not model.spec.scale_by_sigma else {}


def _adding(model: Model, term: Node) -> Proposal:
    return proposing(model, _with_term(model, term), f"Add {term}")


def _sides_without(model: Model, unwanted: Sequence[str]) -> tuple[Node, list[Part]]:
    """The formula takes them out by name, so that no later finding brings them up again."""
    left, parts = rewriting.sides(model.spec, model.design)
    table = model.design.table
    assert table

    def uses(node: Node) -> bool:
        return any(isinstance(n, Name) and table.match(n.text) in unwanted for n in walk(node))

    kept = [part for part in parts if not uses(part[1])] or [("+", ONE)]
    return left, [*kept, *(("-", Name(column)) for column in unwanted)]


def without(model: Model, unwanted: Sequence[str]) -> Proposal:
    """No term that uses one of these columns."""
    spec = rewriting.with_sides(model.spec, *_sides_without(model, unwanted))
    return proposing(model, spec, f"Leave out {listing(unwanted)}")


def _censorable(model: Model, name: str) -> ModelSpec:
    """In this family. A second formula belongs to the old one's parameter, and stays behind."""
    spec = in_family(model.spec, name)
    if model.second and name != model.family.name:
        return rewriting.with_second(spec, model.design, model.second.parameter, [])
    return spec


def limited(model: Model, column: str, ends: dict[int, float]) -> Proposal:
    """Censoring at the lower limit `ends[-1]`, the upper one `ends[1]`, or both."""
    (left, parts), name = rewriting.sides(model.spec, model.design), Name(column)
    tests = {
        side: Call(">=" if side > 0 else "<=", (name, Constant(limit)))
        for side, limit in sorted(ends.items(), reverse=True)
    }
    signed = Sum(tuple(("+" if s > 0 else "-", Call("(", (test,))) for s, test in tests.items()))
    cens = Call("cens", (signed if -1 in ends else tests[1],))
    spec = _censorable(model, model.family.name if "cens" in model.family.parts else "gaussian")
    spec = rewriting.with_sides(spec, rewriting.with_beside(left, [cens]), parts)
    return proposing(model, spec, "Take these rows as censored")


def survival(model: Model, column: str, event: Node) -> Proposal:
    """Times until the event, whose column then predicts nothing."""
    left, parts = _sides_without(model, [column])
    own, plain = model.family.name, isinstance(left, Name)
    name = own if own in ("gamma", "lognormal") or not plain else "weibull"
    spec = _censorable(model, "gaussian" if plain and model.design.y.min() == 0 else name)
    spec = rewriting.with_sides(spec, left := Call("Surv", (left, event)), parts[:-1])
    return proposing(model, spec, f"Model {left}")


def spread(model: Model, forms: dict[str, str]) -> Proposal:
    """A formula for the family's spread. Each variable's form is '', 'log' or a degree.

    A smooth takes the place of a high degree, but not beside other effects, where it is slow.
    """
    spec, design, second = model.spec, model.design, model.second
    names = [second.parameter] if second else [q.name for q in model.family.sampled]
    name = next((name for name in names if name in ("sigma", "shape", "phi")), None)
    ruled_out = model.serial or spec.scale_by_sigma or spec.preset or not model.prior.proper
    if ruled_out or not (name and forms and design.table):
        return {}

    def term(variable: str, form: str) -> str:
        node = rewriting.as_term(rewriting.node(variable, design))
        if form.isdigit() and (form == "2" or model.effects):
            return str(Call("poly", (node, Constant(float(form)))))
        return text_of(Call("s" if form.isdigit() else form, (node,)) if form else node)

    wanted, terms = [term(*pair) for pair in forms.items()], rewriting.second_terms(spec)[1]
    if set(wanted) <= set(terms):
        return {}
    terms = [*(other for other in terms if other not in (*forms, *wanted)), *wanted]
    changed = rewriting.with_second(replace(spec, family=model.family.name), design, name, terms)
    return proposing(model, changed, f"Let {name} follow {' and '.join(forms)}")
