"""A model as a Stan program and its data.

One program serves every target, and all numbers are data, so CmdStan compiles it once for each
shape of model. No text of the user's enters it.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from mixloo_core.arrays import Array, Params
from mixloo_core.model.parameter import Parameter
from mixloo_core.model.stan_form import FUNNEL_ACCEPTANCE, USUAL_ACCEPTANCE, StanForm
from mixloo_core.model.target import Target

if TYPE_CHECKING:
    from mixloo_core.model.grouped import Grouped
    from mixloo_core.model.regression import Model

_DENSE_METRIC_UP_TO = 15  # coefficients; a default warm-up cannot estimate a larger covariance
_GROUP_MIXTURE = (
    "  vector[groups] terms = log_alpha;",
    "  for (i in 1:n) {",
    "    terms[group[i]] -= log_lik[i];",
    "  }",
    "  target += log_sum_exp(terms);",
)


def form(model: Model) -> StanForm:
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


def grouped_form(grouped: Grouped) -> StanForm:
    """The same for a regression whose rows are left out a group at a time."""
    plain = form(grouped.regression)
    return replace(
        plain,
        program=program(grouped.regression, grouped=True),
        data=partial(grouped_data, grouped),
        read=lambda columns, values: grouped.with_log_lik(plain.read(columns, values)),
    )


def program(model: Model, *, grouped: bool = False) -> str:
    """The Stan source. With `grouped`, the mixture leaves out whole groups."""
    parts = [(term.stan_code(), range(model.family.outputs)) for term, _ in model.terms]
    parts += [(e.stan_code(), range(e.output, e.output + 1)) for e in model.effects]
    codes, etas = [code for code, _ in parts], []
    for k in range(model.family.outputs):
        pieces = " + ".join(code.eta.format(k=k + 1) for code, outputs in parts if k in outputs)
        etas.append(f"vector[n] eta{k + 1 if k else ''} = eta0 + {pieces};")
    priors = [code.log_prior for code in codes]
    priors += [_log_density(parameter) for parameter in model.sampled]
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
            "target += power * sum(log_lik);",
            "if (mixture) {",
            *(_GROUP_MIXTURE if grouped else ["  target += log_sum_exp(log_alpha - log_lik);"]),
            "}",
        ],
    }
    return "".join(
        f"{name} {{\n" + "".join(f"  {line}\n" for line in lines) + "}\n"
        for name, lines in sections.items()
        if lines
    )


def _declaration(model: Model, parameter: Parameter) -> str:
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


def _constants(model: Model) -> dict[str, float]:
    constants = dict(model.family.fixed)
    for parameter in model.sampled:
        constants |= {f"{parameter.name}_{k}": v for k, v in parameter.law.arguments.items()}
    return {name: float(value) for name, value in constants.items()}


def data(model: Model, target: Target) -> dict[str, Any]:
    """The program's data. Rows that the target leaves out are simply absent."""
    kept = target.row_weights(model.n) > 0
    units, y = model.coefficient_units, model.design.y[kept]
    values: dict[str, Any] = _constants(model)
    for term, span in model.terms:
        values |= term.stan_data(kept, units[span])
    for effects in model.effects:
        values |= effects.stan_data(kept)
    return values | {
        "n": int(kept.sum()),
        "y": y.astype(np.int64) if model.family.discrete else y,
        "trials": model.trials[kept].astype(np.int64),
        "eta0": model.offset[kept],
        "power": target.power,
        "mixture": int(target.kind == "mixture"),
        "log_alpha": log_alpha(target, model.design.log_jacobian)[kept],
    }


def grouped_data(grouped: Grouped, target: Target) -> dict[str, Any]:
    """The same for a target whose rows are groups."""
    model = grouped.regression
    left_out = tuple(grouped.members(target.left_out).tolist())
    return data(model, replace(target, left_out=left_out, log_alpha=None)) | {
        "groups": grouped.n,
        "group": np.delete(grouped.membership, np.array(left_out, np.intp)) + 1,
        "log_alpha": log_alpha(target, grouped.summed(model.design.log_jacobian)),
    }


def log_alpha(target: Target, log_jacobian: Array) -> Array:
    """Stan's log_lik lacks the Jacobian of a transformed response, so the weights take it."""
    return np.maximum(target.mixture_weights(len(log_jacobian)) - log_jacobian, -1e300)


def to_stan(model: Model, params: Params) -> dict[str, Any]:
    """One point of parameter space, named and shaped as the program declares it."""
    values: dict[str, Any] = {}
    for term, span in model.terms:
        values |= term.stan_values(params["beta"][span], model.complete(params))
    for effects in model.effects:
        values |= effects.stan_values(effects.to_standard(params))
    for q in model.sampled:
        values[q.name] = params[q.name] if q.per_coefficient else float(params[q.name][0])
    return values


def from_stan(model: Model, columns: list[str], values: Array) -> Params:
    """Parameters from Stan's output table, whose rows are draws."""
    variables = np.array([column.partition("[")[0] for column in columns])
    params = {q.name: values[:, variables == q.name] for q in model.sampled}
    for effects in model.effects:
        names = list(effects.stan_values(np.zeros(effects.size)))
        params[effects.name] = effects.from_standard(values[:, np.isin(variables, names)], params)
    parts = [values[:, variables == term.stan_code().variable] for term, _ in model.terms]
    return params | {"beta": np.hstack(parts)}
