"""The files in which other tools store pointwise log-likelihoods, each read into variables."""

import io
import itertools
import re
import zipfile
import zlib
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from mixloo_core.arrays import Array
from mixloo_core.errors import InputError, citing, listing
from mixloo_core.io import limits
from mixloo_core.io.files import statistical, text
from mixloo_core.io.log_lik import columns, sampler
from mixloo_core.io.log_lik import text as of_text
from mixloo_core.io.log_lik.axes import oriented
from mixloo_core.io.log_lik.columns import is_likelihood
from mixloo_core.io.log_lik.contents import SOLE, Contents, Variable, position_label


def read(content: bytes) -> Contents:
    """The format is recognised by the content, whatever the file is called."""
    content = limits.unpacked(content)
    if content.startswith(b"\x89HDF"):
        return _netcdf(content)
    if content.startswith(b"\x93NUMPY"):
        return _arrays({SOLE: _npy(content)})
    if content.startswith(b"PK"):
        return _arrays(_npz(content))
    if statistical.program_of(content) == "R":
        return _from_r(content)
    if content.startswith((b"CDF", b"\x80")):
        raise InputError("This is no CSV, NumPy, R or ArviZ netCDF file. Convert it to one.")
    limits.check_lines(content, limits.MOST_ROWS)
    limits.check_log_lik_cells(content.count(b"\n"))
    return of_text.read(text.decode(content, None)[0])


def _arrays(named: dict[str, Array], whole: bool = True) -> Contents:
    """Only the log-likelihoods need have a fitting shape. `whole`: the file has nothing else."""
    sole = list(named) if whole and len(named) == 1 else []
    likelihoods = [name for name in named if is_likelihood(name)] or sole
    notes: list[str] = []
    variables = {
        name: Variable(oriented(with_chains(values), notes if name in likelihoods else []))
        for name, values in named.items()
        if name in likelihoods or (values.ndim > 1 and values.size)
    }
    advice = citing(f"Choose among its arrays: {listing(list(variables), 12)}.", "variable")
    record = sampler.record({name: v for name, v in named.items() if sampler.is_statistic(name)})
    return Contents(variables, likelihoods, advice, record, notes)


def _npz(content: bytes) -> dict[str, Array]:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            limits.check_unpacked(limits.unpacked_size(archive))
            members = [name for name in archive.namelist() if name.endswith(".npy")]
            found = {name.removesuffix(".npy"): _npy(archive.read(name)) for name in members}
    except (zipfile.BadZipFile, zlib.error, EOFError) as error:
        raise InputError(f"The .npz file cannot be read: {error}.") from None
    if not found:
        raise InputError("This zip archive holds no NumPy array. Unpack or convert it.")
    return found


def _from_r(content: bytes) -> Contents:
    objects = statistical.r_objects(content)
    objects = objects[""] if isinstance(objects.get(""), dict) else objects
    if len(objects) == 1 and hasattr(frame := next(iter(objects.values())), "to_csv"):
        return of_text.read(frame.to_csv(index=False))
    stacked = {str(name) or SOLE: _stacked(item) for name, item in objects.items()}
    arrays = {n: v for n, v in stacked.items() if getattr(v, "dtype", np.dtype("O")).kind in "fib"}
    named = [name for name, values in arrays.items() if _axis_of_names(values)]
    if len(named) == 1 and sum(values.ndim > 1 for values in arrays.values()) == 1:
        return _from_named(arrays[named[0]])
    found = _arrays(
        {n: np.asarray(v, np.float64) for n, v in arrays.items() if n not in named}, not named
    )
    for name in named:  # each matrix with names stands for the log-likelihood among its columns
        with suppress(InputError):
            if len((own := _from_named(arrays[name])).likelihoods) == 1:
                notes = (*own.notes, *own.guesses, *own.variables[own.likelihoods[0]].notes)
                found.variables[name] = replace(own.variables[own.likelihoods[0]], notes=notes)
                found.likelihoods.extend([name] if is_likelihood(name) else [])
                found = replace(found, sampler=found.sampler + own.sampler)
    advice = citing(f"Choose among its arrays: {listing(list(found.variables), 12)}.", "variable")
    return replace(found, advice=advice)


def _stacked(item: Any) -> Any:
    """coda keeps a list with a matrix for each chain."""
    if not (isinstance(item, list) and len({getattr(part, "shape", 0) for part in item}) == 1):
        return item
    if hasattr(item[0], "coords"):
        import xarray  # rdata has imported it

        with suppress(ValueError):
            return xarray.concat(item, "chain", join="exact")
    return np.stack(item) if isinstance(item[0], np.ndarray) else item


def _axis_of_names(array: Any) -> str | None:
    """The axis that names Stan's variables; or else the last, if it has names."""
    axes = [axis for axis in getattr(array, "dims", ()) if array[axis].dtype.kind == "U"]
    if not (axes and array.ndim in (2, 3)):
        return None
    telling = (a for a in axes if any(re.search(r"__$|\[", name) for name in array[a].to_numpy()))
    return next(telling, axes[-1] if axes[-1] == array.dims[-1] else None)


def _from_named(array: Any) -> Contents:
    """As a table of draws. Of two other axes, the shorter holds the chains."""
    axis = _axis_of_names(array)
    values = with_chains(np.moveaxis(np.asarray(array, np.float64), array.dims.index(axis), -1))
    values = values.swapaxes(0, 1) if values.shape[0] > values.shape[1] else values
    chain = np.repeat(np.arange(len(values)), values.shape[1])
    cells = [chain, *values.reshape(len(chain), -1).T]
    names = ["chain", *map(str, array[axis].to_numpy())]
    first = len(values) == 1  # a matrix may have a column of chains of its own
    return columns.contents(names[first:], cells[first:], [])


def with_chains(values: Array) -> Array:
    """From (draws, rows), or (chains, draws, ...), to (chains, draws, rows)."""
    if values.ndim < 2 or not values.size:
        raise InputError(
            f"The shape must be (draws, rows) or (chains, draws, rows), not {values.shape}."
        )
    return values[None] if values.ndim == 2 else values.reshape(*values.shape[:2], -1)


def _npy(content: bytes) -> Array:
    try:
        values = limits.load_array(io.BytesIO(content), len(content))
    except ValueError as error:
        raise InputError(f"The .npy file cannot be read: {error}.") from None
    if values.dtype.kind not in "fiub":
        raise InputError(f"The array holds {values.dtype}, where it should hold real numbers.")
    return values.astype(np.float64, copy=False)


def _netcdf(content: bytes) -> Contents:
    import xarray  # slow to import

    advice = (
        "In PyMC, call pm.compute_log_likelihood(idata) before saving; in Bambi, "
        "model.compute_log_likelihood(idata); for CmdStanPy, name log_likelihood in from_cmdstanpy."
    )
    try:
        _refuse_links(content)
        tree = xarray.open_datatree(
            io.BytesIO(content), engine="h5netcdf", decode_times=False, create_default_indexes=False
        )
        with tree:
            groups: dict[str, Any] = {name: node.dataset for name, node in tree.children.items()}
            terms = dict(groups["log_likelihood"].data_vars) if "log_likelihood" in groups else {}
            limits.check_log_lik_cells(sum(term.size for term in terms.values()))
            variables = {
                str(name): _from_xarray(term, groups.get("observed_data", {}).get(name))
                for name, term in terms.items()
            }
            statistics = groups.get("sample_stats", {})
            limits.check_log_lik_cells(sum(values.size for values in statistics.values()))
            return Contents(variables, list(variables), advice, sampler.record(statistics))
    except InputError:
        raise
    except (OSError, ValueError, KeyError, RuntimeError, TypeError) as error:
        raise InputError(f"The netCDF file cannot be read as ArviZ data: {error}") from None


def _refuse_links(content: bytes) -> None:
    """HDF5 lets a file take its values from other files on this machine."""
    import h5py

    with h5py.File(io.BytesIO(content)) as file:

        def outside(name: str, link: object) -> bool | None:
            if not isinstance(link, h5py.HardLink):
                return True
            item = file[name]
            return (
                bool(isinstance(item, h5py.Dataset) and (item.external or item.is_virtual)) or None
            )

        if file.visititems_links(outside):
            raise InputError("The netCDF file links to other files. Save it as one whole file.")


def _from_xarray(term: Any, observed: Any) -> Variable:
    """A cell that was not observed has the likelihood 1, whatever the file has filled in."""
    term = term.transpose("chain", "draw", ...)
    values, axes = term.to_numpy().astype(np.float64).reshape(*term.shape[:2], -1), term.dims[2:]
    labels, known = _labels(term, axes), None
    if observed is not None and set(observed.dims) == set(axes) and observed.dtype.kind in "fiub":
        limits.check_log_lik_cells(observed.size)
        given = observed.transpose(*axes).to_numpy().astype(float).ravel()
        by_cell = dict(zip(_cells(observed, axes), given, strict=True))
        cells = _cells(term, axes)
        if cells == _cells(observed, axes):
            known = given
        elif len(by_cell) == len(given) and all(cell in by_cell for cell in cells):
            known = np.array([by_cell[cell] for cell in cells])
    if known is not None:
        values[..., np.isnan(known)] = 0
    elif len(axes) > 1:  # as xarray fills the gaps of a grid
        values[..., np.isnan(values).all(axis=(0, 1))] = 0
    return Variable(values, labels, known)


def _cells(array: Any, axes: tuple[str, ...]) -> list[tuple[str, ...]]:
    return list(itertools.product(*(map(str, array[axis].to_numpy()) for axis in axes)))


def _labels(term: Any, axes: tuple[str, ...]) -> tuple[str, ...] | None:
    """A grid's cell has the same label whatever the order of its named dimensions."""
    counters = [
        term[axis].dtype.kind in "iu"
        and any(np.array_equal(term[axis], np.arange(term.sizes[axis]) + k) for k in (0, 1))
        for axis in axes
    ]
    if all(counters) and len(axes) < 2:
        return None
    if all(counters) and all(re.search(r"dim_?\d+$", axis) for axis in axes):
        return tuple(position_label(i + 1 for i in cell) for cell in np.ndindex(term.shape[2:]))
    order = sorted(range(len(axes)), key=axes.__getitem__)
    return tuple(
        ", ".join(f"{axes[k]} {cell[k]}" if all(counters) else cell[k] for k in order)
        for cell in _cells(term, axes)
    )
