"""A model as a Stan program and its data.

One program serves every target, and all numbers are data, so CmdStan compiles it once for each
shape of model. No text of the user's enters it.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from mixloo_core.arrays import Array, Params
from mixloo_core.model.build import root_mean_square
from mixloo_core.model.grouped import Grouped
from mixloo_core.model.positive import PositiveParameter
from mixloo_core.model.regression import Model
from mixloo_core.model.target import Target

_GROUP_MIXTURE = (
    "  vector[groups] terms = log_alpha;",
    "  for (i in 1:n) {",
    "    terms[group[i]] -= log_lik[i];",
    "  }",
    "  target += log_sum_exp(terms);",
)


def program(model: Model, *, grouped: bool = False) -> str:
    """The Stan source. With `grouped`, the mixture leaves out whole groups."""
    times = " * sigma" if model.spec.scale_by_sigma else ""
    scale = "prior_scale" + times
    own = bool(model.first)
    priors = [model.prior.stan_log_density.format(scale=scale)]
    priors += [f"normal_lpdf(alpha | 0, intercept_sd{times})"] * own
    priors += [_log_density(parameter) for parameter in model.sampled]
    sections = {
        "data": [
            "int<lower=1> n;",
            "int<lower=0> p;",
            "matrix[n, p] X;",
            *model.family.stan_data,
            "vector[n] eta0;  // the offset, plus the intercept's prior mean",
            *(f"real<lower=0> {name};" for name in _constants(model)),
            "vector<lower=0>[p] beta_unit;  // helps the sampler; not part of the model",
            *["real<lower=0> alpha_unit;"] * own,
            "real<lower=0, upper=1> power;  // 1, or less for a tempered posterior",
            "int<lower=0, upper=1> mixture;  // 1 samples the leave-one-out mixture",
            *["int<lower=1> groups;", "array[n] int<lower=1, upper=groups> group;"] * grouped,
            f"vector[{'groups' if grouped else 'n'}] log_alpha;  // the mixture's weights",
        ],
        "parameters": [
            *(_declaration(parameter) for parameter in model.sampled),
            *["real<multiplier=alpha_unit> alpha;"] * own,
            model.prior.stan_parameter,
        ],
        "transformed parameters": [s.format(scale=scale) for s in model.prior.stan_transformed],
        "model": [
            f"vector[n] eta = eta0 + {'alpha + ' * own}X * beta;",
            "vector[n] log_lik;",
            "for (i in 1:n) {",
            f"  log_lik[i] = {model.family.stan_log_lik};",
            "}",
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


def _declaration(parameter: PositiveParameter) -> str:
    bound = f"<lower={parameter.lower:g}>"
    return (
        f"{f'vector{bound}[p]' if parameter.per_coefficient else f'real{bound}'} {parameter.name};"
    )


def _log_density(parameter: PositiveParameter) -> str:
    name, law = parameter.name, parameter.law
    shift = f" - {parameter.lower:g}" if parameter.lower else ""
    return (
        f"{law.stan_name}_lpdf({name}{shift} | {', '.join(f'{name}_{a}' for a in law.arguments)})"
    )


def _constants(model: Model) -> dict[str, float]:
    constants = model.family.fixed | model.prior.fixed
    if model.prior.proper:
        constants["prior_scale"] = model.prior.scale
    if model.intercept_sd is not None:
        constants["intercept_sd"] = model.intercept_sd
    for parameter in model.sampled:
        constants |= {f"{parameter.name}_{k}": v for k, v in parameter.law.arguments.items()}
    return {name: float(value) for name, value in constants.items()}


def coefficient_units(model: Model) -> Array:
    """A rough size for each coefficient, so that samplers see numbers near one."""
    typical = {q.name: np.full(model.size(q), q.typical) for q in model.sampled}
    from_data = model.family.unit / ((root_mean_square(model.x) + 1e-100) * np.sqrt(model.p))
    return np.minimum(from_data, np.sqrt(model.prior_variance(typical)))


def data(model: Model, target: Target) -> dict[str, Any]:
    """The program's data. Rows that the target leaves out are simply absent."""
    kept = target.row_weights(model.n) > 0
    units, y = coefficient_units(model), model.design.y[kept]
    return _constants(model) | {
        "n": int(kept.sum()),
        "p": model.p - model.first,
        "X": model.x[kept, model.first :],
        "y": y.astype(np.int64) if model.family.discrete else y,
        "trials": model.trials[kept].astype(np.int64),
        "eta0": model.offset[kept],
        "beta_unit": units[model.first :],
        "alpha_unit": float(units[0]),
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
    beta = params["beta"]
    values: dict[str, Any] = dict(
        model.prior.stan_values(beta[model.first :], model.complete(params))
    )
    if model.first:
        values["alpha"] = float(beta[0])
    for q in model.sampled:
        values[q.name] = params[q.name] if q.per_coefficient else float(params[q.name][0])
    return values


def from_stan(model: Model, columns: list[str], values: Array) -> Params:
    """Parameters from Stan's output table, whose rows are draws."""
    variables = np.array([column.partition("[")[0] for column in columns])
    params = {q.name: values[:, variables == q.name] for q in model.sampled}
    return params | {"beta": values[:, np.isin(variables, ("alpha", "beta"))]}
