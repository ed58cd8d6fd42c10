"""From a PyMC model to a problem: its unknowns, its rows, and the graphs of their terms."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.utils import local_check_parameter_to_ninf_switch
from pymc.pytensorf import rewrite_pregrad
from pytensor.gradient import NullTypeGradError
from pytensor.graph import rewrite_graph
from pytensor.graph.rewriting.basic import in2out
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.type import RandomType

from mixloo_core.arrays import Array, digest
from mixloo_core.backends.density.probing import fingerprint, require_sound
from mixloo_core.backends.density.problem import PYMC, DensityModel, Variable
from mixloo_core.backends.pymc import bambi_model, rows
from mixloo_core.backends.pymc.graph_density import GraphDensity, Graphs
from mixloo_core.backends.pymc.graphs import Tensor, frozen, interpreted
from mixloo_core.errors import InputError, listing
from mixloo_core.io.observations import Observations


@np.errstate(all="ignore")
def problem_of(model: Any, name: str | None, observed: Sequence[str] | None) -> DensityModel:
    """See `build_pymc_model`."""
    remarks, restated = [], dict[str, Tensor]()
    if bambi_model.is_bambi(model):
        model, formula, restated = bambi_model.unwrapped(model)
        name = name or formula
    elif not isinstance(model, pm.Model):
        raise InputError(
            f"build_pymc_model needs a pymc.Model or a bambi.Model, not a {type(model).__name__}. "
            "For finished draws, use analyse_log_lik."
        )
    elif bambi_model.ROWS in model.coords and any("Intercept" in v for v in model.named_vars):
        remarks.append(bambi_model.CENTRED)
    choice = rows.choose(model, observed)
    free, idle = _unknowns(model)
    initial, values = model.initial_point(0), [model.rvs_to_values[v] for v in free]
    start = [np.asarray(initial[value.name], np.float64) for value in values]
    inputs = [pt.tensor(shape=each.shape) for each in start]
    given = dict(zip(values, inputs, strict=True))

    log_prior, terms = _terms(model, choice, idle)
    reported = _reported(model, free, idle, restated)
    at_start = interpreted(inputs, frozen([*terms, *reported.values()], given))(*start)
    design = rows.observations(model, choice, [each.shape for each in at_start[: len(terms)]])
    shapes = {key: v.shape for key, v in zip(reported, at_start[len(terms) :], strict=True)}
    variables = tuple(
        Variable(key, rows.axes(model, key, shape))
        for key, shape in shapes.items()
        if model[key] in free or np.prod(shape) < len(design.rows)
    )
    log_lik = _joined(terms)
    parameters = _joined([reported[variable.name] for variable in variables])
    weights = pt.vector(dtype="float64")
    outputs, gradient = _with_gradients(
        frozen([log_prior, log_lik, parameters], given), inputs, weights
    )
    graphs = Graphs(
        inputs,
        outputs,
        weights,
        gradient,
        start=np.concatenate([each.ravel() for each in start]),
        rows=len(design.rows),
        parameters=sum(len(variable.elements) for variable in variables),
    )
    require_sound(density := GraphDensity(graphs), design)
    choice.doubts += _overlaps(model, choice, log_lik, dict(zip(values, start, strict=True)))
    name, text = name or model.name or "model", _listing(model)
    return DensityModel(
        design=design,
        notes=(*choice.notes, *remarks),
        name=name,
        source=PYMC,
        listing=text,
        content=digest(name, text, variables, design.labels, fingerprint(density)),
        variables=variables,
        dimensions=density.dimensions,
        counts=_are_counts(choice, design),
        observed=tuple(choice.rows),
        doubts=tuple(choice.doubts),
        supplied=density,
    )


def _unknowns(model: Any) -> tuple[list[Tensor], list[Tensor]]:
    """Those to sample; and the missing or discrete ones that nothing takes, which sum to one."""
    taken = set().union(*(rows.parents(model, v) for v in (*model.basic_RVs, *model.potentials)))
    discrete = [v for v in model.free_RVs if not v.dtype.startswith("float")]
    missing = [v for v in model.free_RVs if v.name.endswith(rows.UNSEEN)]

    idle = [v for v in (*discrete, *missing) if v not in taken and _alone(v)]
    if names := [v.name for v in discrete if v not in idle]:
        raise InputError(
            f"The model has discrete unknowns: {listing(names)}. They have no gradient. Sum them "
            "out, with pm.Mixture or with marginalize in pymc-extras."
        )
    if not (free := [v for v in model.free_RVs if v not in idle]):
        raise InputError("The model has no unknowns, so leaving a row out changes nothing.")
    if names := [v.name for v in free if model.rvs_to_values[v].dtype != "float64"]:
        raise InputError(
            f"{listing(names)} must have double precision. Set pytensor.config.floatX = 'float64' "
            "before you write the model."
        )
    return free, idle


def _alone(variable: Tensor) -> bool:
    """Whether its term is its own density, and no part of a joint one with observed values."""
    op = variable.owner.op
    return type(op).__name__ != "PartialObservedRV" or not op.ndim_supp


def _plain(graph: Tensor) -> Tensor:
    """An ordinary tensor, where the model has named dimensions."""
    return graph if isinstance(graph, pt.TensorVariable) else graph.values


def _joined(graphs: Sequence[Tensor]) -> Tensor:
    return pt.concatenate([graph.astype("float64").ravel() for graph in graphs])


def _terms(model: Any, choice: rows.Choice, idle: list[Tensor]) -> tuple[Tensor, list[Tensor]]:
    """The log prior with its Jacobian, and each chosen variable's terms."""
    every = [*model.free_RVs, *model.observed_RVs, *model.potentials]
    terms = dict(zip(every, map(_plain, model.logp(every, sum=False)), strict=True))
    if any(isinstance(v.type, RandomType) for v in ancestors(list(terms.values()))):
        raise InputError(
            "The model's density takes random numbers, as with a Simulator or a Minibatch, so it "
            "cannot be evaluated at a point."
        )
    apart = {*choice.rows.values(), *idle}
    log_prior = sum(term.sum() for variable, term in terms.items() if variable not in apart)
    return log_prior, [terms[variable] for variable in choice.rows.values()]


def _reported(
    model: Any, free: list[Tensor], idle: list[Tensor], restated: dict[str, Tensor]
) -> dict[str, Tensor]:
    """The unknowns on their own scales, and the deterministics that follow from them alone."""
    derived = [
        v
        for v in model.deterministics
        if (taken := rows.parents(model, v)) & set(free)
        and not taken & {*idle, *model.observed_RVs}
    ]
    named = {v.name: restated.get(v.name, v) for v in (*free, *derived)}
    graphs = model.replace_rvs_by_values(list(named.values()))
    return {
        name: _plain(graph)
        for name, graph in zip(named, graphs, strict=True)
        if not any(isinstance(v.type, RandomType) for v in ancestors([graph]))
    }


def _with_gradients(
    graphs: list[Tensor], free: list[Tensor], weights: Tensor
) -> tuple[dict[str, Tensor], Tensor]:
    """A parameter out of its range then gives −∞, where it would raise an error."""
    graphs = rewrite_graph(graphs, (), in2out(local_check_parameter_to_ninf_switch))
    log_prior, log_lik, parameters = rewrite_pregrad(graphs)

    def slopes(total: Tensor) -> Tensor:
        return _joined(pt.grad(total, free, disconnected_inputs="ignore"))

    try:
        gradient = slopes(log_prior + (weights * log_lik).sum())
    except (NotImplementedError, NullTypeGradError) as error:
        raise InputError(
            f"PyTensor has no gradient of this model ({str(error).strip() or 'an Op lacks one'}). "
            "build_density_model can do without one."
        ) from None
    total = log_prior + log_lik.sum()
    return {
        "log_prior": log_prior,
        "log_lik": log_lik,
        "parameters": parameters,
        "prior_gradient": slopes(log_prior),
        "value_and_gradient": _joined([total, slopes(total)]),
    }, gradient


def _overlaps(
    model: Any, choice: rows.Choice, terms: Tensor, start: dict[Tensor, Array]
) -> list[str]:
    near = {value: pt.constant(point + 0.1) for value, point in start.items()}
    return [
        f"A value of {name} also enters the terms of other rows, as in an autoregression. Leaving "
        "its own term out does not remove it from the fit."
        for name, variable in choice.rows.items()
        if variable in model.observed_RVs and rows.enters_other_rows(model, variable, terms, near)
    ]


def _listing(model: Any) -> str:
    with suppress(Exception):  # PyMC cannot print every model
        return str(model.str_repr())
    return ""


def _are_counts(choice: rows.Choice, design: Observations) -> bool | None:
    """A custom distribution of counts may be declared as floats, so whole numbers leave it open."""
    if len(whole := {not v.dtype.startswith("float") for v in choice.rows.values()}) > 1:
        return None
    fractions = design.observed is not None and (design.observed % 1 != 0).any()
    return True if whole == {True} else False if fractions else None
