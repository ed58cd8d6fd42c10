"""A model as a Stan program and its data.

One program serves every target, and all numbers are data, so CmdStan compiles it once for each
shape of model. No text of the user's enters it.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mixloo_core.arrays import Array, Index, Params
from mixloo_core.model.equations import Equations
from mixloo_core.model.parameter import Parameter
from mixloo_core.model.stan_form import FUNNEL_ACCEPTANCE, USUAL_ACCEPTANCE, StanForm
from mixloo_core.model.target import Target
from mixloo_core.model.terms.base import Term, gathered

_DENSE_METRIC_UP_TO = 15  # coefficients; a default warm-up cannot estimate a larger covariance
_GROUP_MIXTURE = (
    "  vector[groups] terms = log_alpha;",
    "  for (i in 1:n) {",
    "    terms[group[i]] -= {factors}[i];",
    "  }",
    "  target += log_sum_exp(terms);",
)


def form(model: Equations) -> StanForm:
    """A dense metric removes the correlation of a few coefficients, but no funnel."""
    funnel = bool(model.shrinkage_scales or model.effects)
    return StanForm(
        program=program(model),
        data=partial(data, model),
        start=lambda rng: to_stan(model, model.starting_point(rng)),
        read=partial(from_stan, model),
        adapt_delta=FUNNEL_ACCEPTANCE if funnel else USUAL_ACCEPTANCE,
        metric="dense_e" if model.p <= _DENSE_METRIC_UP_TO and not funnel else "diag_e",
    )


def program(model: Equations, *, grouped: bool = False) -> str:
    """The Stan source. With `grouped`, the mixture leaves out whole groups."""
    parts = [(t.stan_code(), range(t.output, t.output + t.outputs)) for t in model.all_terms]
    codes, etas = [code for code, _ in parts], []
    for k in range(model.family.outputs):
        pieces = " + ".join(code.eta.format(k=k + 1) for code, outputs in parts if k in outputs)
        etas.append(
            f"vector[n] eta{k + 1} = {pieces};" if k else f"vector[n] eta = eta0 + {pieces};"
        )
    priors = [code.log_prior for code in codes]
    priors += [_log_density(parameter) for parameter in model.sampled]
    factors = model.family.stan_factors
    of_groups = [line.replace("{factors}", factors) for line in _GROUP_MIXTURE]
    sections = {
        "data": [
            "int<lower=1> n;",
            *(line for code in codes for line in code.data),
            *model.family.stan_data,
            "vector[n] eta0;  // the offset, plus the intercept's prior mean",
            *(f"real<lower=0> {name};" for name in _constants(model)),
            "real<lower=0, upper=1> power;  // 1, or less for a tempered posterior",
            "int<lower=0, upper=1> mixture;  // 1 samples the leave-one-out mixture",
            *["int<lower=1> groups;", "array[n] int<lower=1, upper=groups> group;"] * grouped,
            f"vector[{'groups' if grouped else 'n'}] log_alpha;  // the mixture's weights",
        ],
        "parameters": [
            *(_declaration(model, parameter) for parameter in model.sampled),
            *(line for code in codes for line in code.parameters),
        ],
        "transformed parameters": [line for code in codes for line in code.transformed],
        "model": [
            *(line for code in codes for line in code.local),
            *etas,
            "vector[n] log_lik;",
            *model.family.stan_lines(),
            *(f"target += {term};" for term in priors if term),
            f"target += power * sum({factors});",
            "if (mixture) {",
            *(of_groups if grouped else ["  target += log_sum_exp(log_alpha - log_lik);"]),
            "}",
        ],
    }
    return "".join(
        f"{name} {{\n" + "".join(f"  {line}\n" for line in lines) + "}\n"
        for name, lines in sections.items()
        if lines
    )


def _declaration(model: Equations, parameter: Parameter) -> str:
    bounds = [f"lower={parameter.after}"] * bool(parameter.after)
    ends = {"lower": parameter.lower, "upper": parameter.upper}
    bounds += [f"{side}={value:g}" for side, value in ends.items() if np.isfinite(value)]
    bound = f"<{', '.join(bounds)}>" if bounds else ""
    if not parameter.per_coefficient:
        return f"real{bound} {parameter.name};"
    return f"vector{bound}[{model.term_of(parameter)[0].stan_code().length}] {parameter.name};"


def _log_density(parameter: Parameter) -> str:
    name, law = parameter.name, parameter.law
    value = name
    if parameter.lower and np.isfinite(parameter.lower):
        value += f" {'-' if parameter.lower > 0 else '+'} {abs(parameter.lower):g}"
    if (span := parameter.upper - parameter.lower) not in (1, np.inf):
        value = f"({value}) / {span:g}"
    return f"{law.stan_name}_lpdf({value} | {', '.join(f'{name}_{a}' for a in law.arguments)})"


def _constants(model: Equations) -> dict[str, float]:
    constants = dict(model.family.fixed)
    for parameter in model.sampled:
        constants |= {f"{parameter.name}_{k}": v for k, v in parameter.law.arguments.items()}
    return {name: float(value) for name, value in constants.items()}


def data(model: Equations, target: Target) -> dict[str, Any]:
    """The program's data. Rows that the target leaves out are simply absent."""
    kept = target.row_weights(model.n) > 0
    units, values = model.coefficient_units, dict[str, Any](_constants(model))
    for term in model.all_terms:
        values |= term.stan_data(kept, units)
    values |= model.family.stan_values(model.response[kept])
    return values | {
        "n": int(kept.sum()),
        "eta0": model.offset[kept],
        "power": target.power,
        "mixture": int(target.kind == "mixture"),
        "log_alpha": log_alpha(target, model.design.log_jacobian)[kept],
    }


def grouped_data(model: Equations, membership: Index, target: Target) -> dict[str, Any]:
    """The same for a target whose rows are the groups that `membership` puts the rows in."""
    absent = np.isin(membership, target.left_out)
    rows = replace(target, left_out=tuple(np.flatnonzero(absent).tolist()), log_alpha=None)
    return data(model, rows) | {
        "groups": int(membership.max()) + 1,
        "group": membership[~absent] + 1,
        "log_alpha": log_alpha(
            target, np.bincount(membership, model.design.log_jacobian).astype(np.float64)
        ),
    }


def log_alpha(target: Target, log_jacobian: Array) -> Array:
    """Stan's log_lik lacks the Jacobian of a transformed response, so the weights take it."""
    return np.maximum(target.mixture_weights(len(log_jacobian)) - log_jacobian, -1e300)


def to_stan(model: Equations, params: Params) -> dict[str, Any]:
    """One point of parameter space, named and shaped as the program declares it."""
    values: dict[str, Any] = {}
    for term in model.all_terms:
        values |= term.stan_values(model.complete(params))
    for q in model.sampled:
        values[q.name] = params[q.name] if q.per_coefficient else float(params[q.name][0])
    return values


def from_stan(model: Equations, columns: list[str], values: Array) -> Params:
    """Parameters from Stan's output table, whose rows are draws."""
    variables = np.array([column.partition("[")[0] for column in columns])
    params = {q.name: values[:, variables == q.name] for q in model.sampled}

    def weights(term: Term) -> Array:
        return term.from_stan(values[:, np.isin(variables, term.stan_code().variables)], params)

    return params | gathered(model.all_terms, weights)
