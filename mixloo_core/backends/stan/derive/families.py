"""The built-in family that a derived statement names, which gives each row a distribution."""

from dataclasses import replace

from mixloo_core.backends.stan import statements, syntax
from mixloo_core.backends.stan.derivation import ARGUMENTS, Derivation
from mixloo_core.backends.stan.derive import cells, checking, laws, writing
from mixloo_core.backends.stan.derive.planning import Plan
from mixloo_core.backends.stan.derive.terms import HOLE, Term
from mixloo_core.backends.stan.derive.writing import Piece

FAMILIES: dict[str, tuple[str, dict[str, str]]] = {
    "normal": ("gaussian", {"eta": "{0}", "sigma": "{1}"}),
    "student_t": ("student-t", {"eta": "{1}", "nu": "{0}", "sigma": "{2}"}),
    "lognormal": ("lognormal", {"eta": "{0}", "sigma": "{1}"}),
    "bernoulli": ("bernoulli", {"eta": "logit({0})"}),
    "bernoulli_logit": ("bernoulli", {"eta": "{0}"}),
    "binomial": ("binomial", {"eta": "logit({1})", "trials": "{0}"}),
    "binomial_logit": ("binomial", {"eta": "{1}", "trials": "{0}"}),
    "poisson": ("poisson", {"eta": "log({0})"}),
    "poisson_log": ("poisson", {"eta": "{0}"}),
    "neg_binomial": ("negative-binomial", {"eta": "log({0}) - log({1})", "phi": "{0}"}),
    "neg_binomial_2": ("negative-binomial", {"eta": "log({0})", "phi": "{1}"}),
    "neg_binomial_2_log": ("negative-binomial", {"eta": "{0}", "phi": "{1}"}),
    "gamma": ("gamma", {"eta": "log({0}) - log({1})", "shape": "{0}"}),
    "exponential": ("gamma", {"eta": "-log({0})", "shape": "1"}),
    "weibull": ("weibull", {"eta": "log({1})", "shape": "{0}"}),
    "beta": ("beta", {"eta": "log({0}) - log({1})", "phi": "{0} + {1}"}),
    "beta_proportion": ("beta", {"eta": "logit({0})", "phi": "{1}"}),
}
"""By Stan's name: the family, and its parameters from Stan's arguments."""


def _law(plan: Plan, term: Term) -> str | None:
    """Stan's name for the distribution of a term's value, if the term is that and nothing more."""
    if not (checking.is_density(term) and checking.has_own_value(plan, term)):
        return None
    assert term.cell
    residual = plan.flow.varies(term.core.parts[0]) and not cells.is_completed(
        plan.flow, term.cell.variable
    )
    if term.frame != HOLE or term.cut or residual or plan.flow.called(term.core):
        return None
    return (
        "normal"
        if term.split == "conditionals"
        else laws.family(laws.without_glm(term.core, syntax.NONE))
    )


def _predictors(plan: Plan) -> tuple[str, ...]:
    flow, (name, *others) = plan.flow, plan.axes
    if others or len(flow.sizes(name)) != 1:
        return ()
    arguments = []
    for term in plan.rows:
        eta, given = (
            FAMILIES[str(_law(plan, term))][1]["eta"],
            laws.without_glm(term.core, syntax.NONE).parts[1:],
        )
        arguments += [part for place, part in enumerate(given) if f"{{{place}}}" in eta]
    code = [
        flow.model,
        *(syntax.block(flow.program, f"transformed {b}") for b in ("data", "parameters")),
    ]
    indices = (
        place
        for section in code
        for n in section.walk()
        if n.kind == "index"
        for place in n.parts[1:]
    )
    barred = statements.names(*indices) | plan.responses
    found = flow.arrays_behind(*arguments)
    return tuple(x for x in found if x not in barred and flow.sizes(x)[0] == flow.sizes(name)[0])


def described(derivation: Derivation, plan: Plan, used: list[int] | None) -> Derivation:
    """With the family and its arguments, if the rows have one. Each row must have a single term."""
    named = [FAMILIES.get(_law(plan, term) or "") for term in plan.rows]
    if not (first := named[0]) or any(not each or each[0] != first[0] for each in named):
        return derivation
    names, size = tuple(first[1]), writing.slots(plan)

    def store(piece: Piece) -> list[str]:
        given = [syntax.operand(part) for part in piece.core.parts[1:]]
        own = FAMILIES[laws.family(piece.core)][1]
        return [f"mixloo_{name}[{piece.slot}] = {own[name].format(*given)};" for name in names]

    code = [*(f"vector[{size}] mixloo_{name};" for name in names), writing.repeated(plan, store)]
    if used:
        code += [writing.selection(f"mixloo_{name}_used", f"mixloo_{name}", used) for name in names]
    whole, *rest = (f"mixloo_{name}{'_used' if used else ''}" for name in names)
    for each in rest:
        whole = f"append_row({whole}, {each})"
    declared = f"vector[{len(names)} * ({len(used) if used else size})] {ARGUMENTS};"
    return replace(
        derivation,
        family=first[0],
        arguments=f"{declared} {{ {' '.join(code)} {ARGUMENTS} = {whole}; }}",
        names=names,
        predictors=_predictors(plan),
    )
