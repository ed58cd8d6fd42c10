"""Which terms of a PyMC model are rows, and what to call them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np

from mixloo_core.arrays import Array, Mask
from mixloo_core.backends.density.problem import Variable
from mixloo_core.backends.pymc.graphs import Tensor, frozen, interpreted, sources
from mixloo_core.errors import InputError, counted, listing, unknown
from mixloo_core.io.log_lik.contents import position_label
from mixloo_core.io.observations import Observations

SEEN, UNSEEN = "_observed", "_unobserved"
"""PyMC splits a variable with missing values into two with these endings."""
_FEWEST_TO_MATCH = 5


@dataclass
class Choice:
    """The variables and potentials whose terms are rows, by name, and what to say of the rest."""

    rows: dict[str, Tensor]
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)


def _is_partial(model: Any, variable: Tensor) -> bool:
    name = variable.name
    return bool(name.endswith(SEEN) and name.removesuffix(SEEN) + UNSEEN in model.named_vars)


def parents(model: Any, variable: Tensor) -> set[Tensor]:
    """The random variables, the data and the constants that a variable or a potential takes."""
    ends = set(model.basic_RVs)
    return sources(variable.owner.inputs if variable in ends else [variable], ends)


def choose(model: Any, named: Sequence[str] | None) -> Choice:
    """Those that are named; or else each observed variable that no other variable depends on."""
    observed = {
        v.name.removesuffix(SEEN) if _is_partial(model, v) else v.name: v
        for v in model.observed_RVs
    }
    potentials = {v.name: v for v in model.potentials}
    taken = set().union(*(parents(model, v) for v in model.basic_RVs))
    if named is None:
        _require_plain_potentials(model, list(observed))
        named = [name for name, variable in observed.items() if variable not in taken]
    if not named:
        raise InputError("The model has no observed variable, so it has no rows to leave out.")
    for name in named:
        if name not in observed | potentials:
            raise unknown("observed variable", name, [*observed, *potentials])
    choice = Choice({name: (observed | potentials)[name] for name in named})
    for name, variable in choice.rows.items():
        _require_separable(name, variable)
        if variable in taken:
            raise InputError(
                f"Other variables depend on the values of {name}, so leaving its terms out would "
                "not remove those values from the fit."
            )
    if len(choice.rows) > 1:
        choice.notes.append(
            f"Each element of {listing(list(choice.rows))} is a row, and is left out by itself. "
            "Name one of them as observed= to score that one alone."
        )
    if others := [name for name in observed if name not in choice.rows]:
        choice.notes.append(f"These observed variables stay in every fit: {listing(others)}.")
    for name, potential in potentials.items():
        _judge_potential(model, name, potential, choice)
    if len(observed) > 1:
        _judge_repeats(model, observed, choice)
    return choice


def _require_plain_potentials(model: Any, observed: list[str]) -> None:
    """A potential that holds data may be rows of the likelihood, and only its author knows."""
    for potential in model.potentials:
        roots = (v for v in parents(model, potential) if v not in model.free_RVs)
        if not observed or any(v in model.observed_RVs or _is_array(v) for v in roots):
            name = potential.name
            other = f" If it belongs to the prior, pass observed={observed}." if observed else ""
            raise InputError(
                f"The potential {name} may be part of the likelihood. If its elements are the "
                f"log-likelihoods of rows, pass observed={[*observed, name]}.{other}"
            )


def _is_array(root: Tensor) -> bool:
    value = root.get_value() if hasattr(root, "get_value") else getattr(root, "data", None)
    return isinstance(value, np.ndarray) and value.size > 1


def _require_separable(name: str, variable: Tensor) -> None:
    kind = type(variable.owner.op).__name__ if variable.owner else ""
    if kind == "MinibatchRandomVariable":
        raise InputError(f"{name} has a total_size, which scales its terms. Give it all its rows.")
    if kind == "PartialObservedRV" and variable.owner.op.ndim_supp:
        raise InputError(
            f"Some vectors of {name} are partly missing, and PyMC gives no density of their seen "
            "part alone. Drop those rows, or give each of their elements a variable of its own."
        )


def _judge_potential(model: Any, name: str, potential: Tensor, choice: Choice) -> None:
    if name in choice.rows:
        choice.notes.append(
            f"Each element of the potential {name} is taken as a row's log-likelihood. It must "
            "hold all its constants."
        )
        return
    choice.notes.append(f"The potential {name} counts as part of the prior.")
    taken = parents(model, potential)
    for row_name, variable in choice.rows.items():
        if variable in model.observed_RVs and taken & {variable, _data(model, variable)}:
            choice.doubts.append(
                f"The potential {name} takes the values of {row_name}, so a row that is left out "
                f"still bears on the fit. Write it into the distribution of {row_name}."
            )


def _judge_repeats(model: Any, observed: dict[str, Tensor], choice: Choice) -> None:
    """Variables that observe the same data. With few distinct values, that may be chance."""
    by_content: dict[bytes, list[str]] = {}
    for name, variable in observed.items():
        if len(np.unique(values := _values(model, variable))) >= _FEWEST_TO_MATCH:
            by_content.setdefault(values.astype(np.float64).tobytes(), []).append(name)
    choice.doubts += [
        f"The same values are observed in {listing(names)}, so a row that is left out of one still "
        "bears on the fit."
        for names in by_content.values()
        if len(names) > 1 and choice.rows.keys() & names
    ]


def _values(model: Any, variable: Tensor) -> Array:
    return np.asarray(interpreted([], [model.rvs_to_values[variable]])()[0])


def _data(model: Any, variable: Tensor) -> Tensor:
    """The array or the `pm.Data` that is observed, before any change of its type."""
    value = model.rvs_to_values[variable]
    while type(getattr(value.owner and value.owner.op, "scalar_op", None)).__name__ == "Cast":
        value = value.owner.inputs[0]
    return value


def enters_other_rows(model: Any, variable: Tensor, terms: Tensor, at: dict[Tensor, Any]) -> bool:
    """Whether changing one observed value changes several rows' terms, as in an autoregression."""
    roots = sources([model.rvs_to_values[variable]], ()) & parents(model, variable)
    for data in (root for root in roots if hasattr(root, "get_value") and _is_array(root)):
        values, free = data.get_value(), data.type()
        evaluate = interpreted([free], frozen([terms], at | {data: free}))
        (before,) = evaluate(values)
        for place in np.linspace(0, values.size - 1, 5).astype(int):
            changed = values.copy()
            changed.flat[place] = values.flat[np.argmax(values.ravel() != values.flat[place])]
            if (~np.isclose(evaluate(changed)[0], before, 1e-9, 0, True)).sum() > 1:
                return True
    return False


def axes(model: Any, name: str, shape: tuple[int, ...]) -> dict[str, tuple[str, ...]]:
    """The name and the labels of each leading axis of a variable, as ArviZ would have them."""
    found: dict[str, tuple[str, ...]] = {}
    dims = model.named_vars_to_dims.get(name) or ()
    for place, size in enumerate(shape):
        dim = dims[place] if place < len(dims) else None
        if dim is None or dim in found:
            dim = f"{name}_dim_{place}"
        given = model.coords.get(dim)
        labels = given if given is not None and len(given) == size else range(size)
        found[dim] = tuple(str(label).removesuffix(" 00:00:00") for label in labels)
    return found


def _seen(model: Any, name: str, variable: Tensor, shape: tuple[int, ...]) -> Mask:
    """Which of the places in the user's array have terms."""
    if variable not in model.observed_RVs or not _is_partial(model, variable):
        return np.ones(shape, bool)
    start, unseen = model.initial_point(0), model.rvs_to_values[model[name + UNSEEN]].name
    joined = interpreted(model.value_vars, model.replace_rvs_by_values([model[name]]))
    before, after = (joined(**start | {unseen: start[unseen] + step})[0] for step in (0, 1))
    sets = before.shape[: before.ndim - variable.ndim + len(shape)]
    return np.asarray((before == after).reshape(*sets, -1).all(axis=-1))


def _labels(model: Any, name: str, shape: tuple[int, ...], *, alone: bool) -> list[str] | None:
    """None for the plain rows of one variable."""
    along = list(axes(model, name, shape).values())
    if not alone:
        return Variable(name, axes(model, name, shape)).elements
    if not all(
        labels in [tuple(map(str, range(k, k + len(labels)))) for k in (0, 1)] for labels in along
    ):
        return [", ".join(cell) for cell in product(*along)]
    return (
        [position_label(i + 1 for i in cell) for cell in np.ndindex(shape)] if shape[1:] else None
    )


def observations(model: Any, choice: Choice, shapes: list[tuple[int, ...]]) -> Observations:
    """Rows are numbered through the variables in turn. A missing value keeps its number."""
    seen: list[bool] = []
    labels: list[str] = []
    values: list[Array] = []
    for (name, variable), shape in zip(choice.rows.items(), shapes, strict=True):
        mask = _seen(model, name, variable, shape)
        own = _labels(model, name, mask.shape, alone=len(shapes) == 1)
        labels += own or map(str, range(1, mask.size + 1))
        seen += mask.ravel().tolist()
        if missing := mask.size - mask.sum():
            choice.notes.append(f"{name} has {counted(missing, 'missing value')}, not scored.")
        if variable in model.observed_RVs:
            data = _values(model, variable)
            if data.shape == shape:
                values.append(data.astype(np.float64).ravel())
            else:
                choice.notes.append(
                    f"The values of {name} have a joint density in sets of "
                    f"{data.size // mask.sum():,}, so each set is one row."
                )
    places = np.flatnonzero(seen)
    if len(places) < 2:
        raise InputError(
            f"One term holds all the data of {listing(list(choice.rows))}, as in a multivariate "
            "normal, a marginal Gaussian process or a time series. Leaving rows out needs a term "
            "for each of two rows or more."
        )
    return Observations(
        response=", ".join(choice.rows),
        rows=places + 1,
        labels=tuple(labels[place] for place in places),
        observed=np.concatenate(values) if len(values) == len(shapes) else None,
    )
