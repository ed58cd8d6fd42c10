"""A run as the netCDF file that ArviZ opens."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from mixloo_core.analysis.result import Result, checked
from mixloo_core.backends.density.problem import DensityModel
from mixloo_core.engines.draws import Draws
from mixloo_core.errors import InputError
from mixloo_core.io.limits import MOST_LOG_LIK_CELLS
from mixloo_core.model import units
from mixloo_core.model.problem import Problem
from mixloo_core.model.regression import Model
from mixloo_core.model.target import Target
from mixloo_core.model.terms.groups import GroupEffects
from mixloo_core.model.terms.smooth import Smooth
from mixloo_core.sampling.sampler import sample
from mixloo_core.storage import atomic
from mixloo_core.storage.run_file import library_versions

_DRAWS = ("chain", "draw")


def export_netcdf(run: Result, path: str | Path) -> None:
    """Write a run as a netCDF file that ArviZ opens.

    Parameters
    ----------
    run
        Its posterior, its log-likelihood, any draws of the mixture and its estimates are written.
        For a regression, `estimate` holds the lines of `coefficients`, in the user's units. The
        other variables are as modelled, which is standardised, and their descriptions say so.
    path
        Where to write.

    Returns
    -------
    None
        The file appears whole or not at all.

    Raises
    ------
    InputError
        The matrix of log-likelihoods would be over the limit.
    StorageError
        The file cannot be written. Any older file of that name is left whole.

    Examples
    --------
    >>> table = ml.read_table("assets/examples/hills.csv")
    >>> model = ml.build_model(table, ml.ModelSpec(response="time"))
    >>> run = ml.analyse(model, ml.Settings(methods=["best"]))
    >>> ml.export_netcdf(run, "hills.nc")
    >>> ml.read_log_lik("hills.nc").shape
    '4 chains × 1,000 draws × 35 rows'
    """
    content = netcdf_bytes(checked(run, "export_netcdf"))
    with atomic.writing(path) as file:
        file.write(content)


def fits(run: Result) -> bool:
    """Whether the whole log-likelihood matrix, which ArviZ needs, is there and within the limit."""
    cells = run.settings.chains * run.settings.draws * run.model.n
    return not run.draws_dropped and cells <= MOST_LOG_LIK_CELLS


def netcdf_bytes(run: Result) -> bytes:
    """Mixture draws go into groups of their own: ArviZ would take them for the posterior's."""
    import xarray  # slow to import

    model, design, samples = run.model, run.model.design, dict(run.samples)
    if run.draws_dropped:
        raise InputError("The draws of this run were dropped to save space. Sample it again.")
    if not fits(run):
        raise InputError(f"The log-likelihood would have over {MOST_LOG_LIK_CELLS:,} values.")
    if not samples and model.rowwise:  # the closed form needed none
        samples[Target.posterior()] = sample(model, Target.posterior(), run.settings, workers=1)
    unique = design.has_ids and len(set(design.labels)) == model.n
    rows = {"row": list(design.labels) if unique else design.rows}
    groups: dict[str, Any] = {}
    for target, names in (
        (Target.posterior(), ("posterior", "log_likelihood")),
        (Target.mixture(), ("mixture", "mixture_log_likelihood")),
    ):
        if draws := samples.get(target):
            steps = {name: np.arange(size) for name, size in zip(_DRAWS, draws.shape, strict=True)}
            variables, coordinates = _parameters(model, draws)
            groups[names[0]] = xarray.Dataset(variables, steps | coordinates)
            log_lik = {"y": ((*_DRAWS, "row"), model.log_lik(draws.params))}
            groups[names[1]] = xarray.Dataset(log_lik, steps | rows)
    if design.observed is not None:
        groups["observed_data"] = xarray.Dataset({"y": ("row", design.observed)}, rows)
    estimates = {
        f"{name}{suffix}": ("row", values)
        for name, e in run.estimates.items()
        for suffix, values in (
            ("", e.pointwise),
            ("_mcse", e.pointwise_mcse),
            ("_flagged", e.flagged),
        )
    }
    groups["mixloo"] = xarray.Dataset(
        estimates, rows, {"model": model.headline} | library_versions()
    )
    return bytes(xarray.DataTree.from_dict(groups).to_netcdf(engine="h5netcdf"))


def _parameters(model: Problem, draws: Draws) -> tuple[dict[str, Any], dict[str, Any]]:
    if supplied := model.density_model:
        return _by_variable(supplied, draws)
    count = draws.beta.shape[2]
    names = model.parameter_names
    vector, axis = ("beta", "coefficient") if model.regression else ("theta", "parameter")
    values = draws.beta.copy()
    if count:
        for k in {
            0,
            *(
                [model.regression.second.start]
                if model.regression and model.regression.second
                else []
            ),
        }:
            values[..., k] = model.trace(draws.params, k)
    variables: dict[str, Any] = {vector: ((*_DRAWS, axis), values)} if count else {}
    coordinates: dict[str, Any] = {axis: list(names[:count])} if count else {}
    for k in range(count, len(names)):
        variables[_safe(names[k])] = _DRAWS, model.trace(draws.params, k)
    for term in model.regression.effects if model.regression else ():
        shaped, name = term.shaped(draws.params[term.name]), _safe(f"{term.name} {term.factor}")
        if isinstance(term, GroupEffects):
            axes = {f"{name} effect": list(term.names), f"{name} level": list(term.levels)}
        else:  # the curve's departure from its straight line
            assert isinstance(term, Smooth)
            shaped, axes = shaped[..., 0] @ term.basis.T, {f"{name} at": term.grid.tolist()}
        variables[name], coordinates = ((*_DRAWS, *axes), shaped), coordinates | axes
    if regression := model.regression:
        return _with_own_units(regression, draws, variables, coordinates)
    return variables, coordinates


def _by_variable(model: DensityModel, draws: Draws) -> tuple[dict[str, Any], dict[str, Any]]:
    """With the model's own names, shapes and coordinates, as PyMC would export them."""
    ends = np.cumsum([len(variable.elements) for variable in model.variables])
    variables, coordinates = {}, dict[str, Any]()
    for variable, values in zip(model.variables, np.split(draws.beta, ends[:-1], 2), strict=True):
        axes = {_safe(axis): _as_written(labels) for axis, labels in variable.axes.items()}
        shape = *draws.shape, *map(len, axes.values())
        variables[_safe(variable.name)] = (*_DRAWS, *axes), values.reshape(shape)
        coordinates |= axes
    return variables, coordinates


def _as_written(labels: tuple[str, ...]) -> list[str] | list[int]:
    """Whole numbers, where they all are."""
    whole = all(re.fullmatch(r"0|-?[1-9]\d{0,17}", label) for label in labels)
    return list(map(int, labels)) if whole else list(labels)


def _with_own_units(
    model: Model, draws: Draws, modelled: dict[str, Any], coordinates: dict[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Those come first, and each of the others says what it is."""
    own = units.values(model, draws.flat()).reshape(*draws.shape, -1)
    about = {"description": "For each unit of a column as the file has it."}
    variables: dict[str, Any] = {"estimate": ((*_DRAWS, "term"), own, about)}
    coordinates = coordinates | {"term": [unknown.name for unknown in units.unknowns(model)]}
    for term in (term for term in model.effects if isinstance(term, GroupEffects)):
        axes, values = modelled[name := _safe(f"{term.name} {term.factor}")]
        variables[f"{name} per unit"] = axes, units.at_zero(term.scaling, values.mT).mT, about
    if model.p:
        coordinates["coefficient_scale"] = "coefficient", units.modelled_scales(model)
    words = {"description": "As modelled: any column is centred and scaled. Report 'estimate'."}
    return variables | {name: (*parts, words) for name, parts in modelled.items()}, coordinates


def _safe(name: str) -> str:
    """HDF5 takes a slash for a folder."""
    return name.replace("/", "_")
