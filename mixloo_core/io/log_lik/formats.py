"""The files in which other tools store pointwise log-likelihoods, each read into variables."""

import io
import itertools
import zipfile
import zlib
from typing import Any

import numpy as np

from mixloo_core.arrays import Array
from mixloo_core.errors import InputError, citing, listing
from mixloo_core.io import limits
from mixloo_core.io.files import statistical, text
from mixloo_core.io.log_lik import text as of_text
from mixloo_core.io.log_lik.axes import oriented
from mixloo_core.io.log_lik.columns import is_likelihood
from mixloo_core.io.log_lik.contents import SOLE, Contents, Variable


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
    return of_text.read(text.decode(content, None)[0])


def _arrays(named: dict[str, Array]) -> Contents:
    """Only the log-likelihoods among them need have a fitting shape."""
    likelihoods = [name for name in named if is_likelihood(name)] or list(named)[: len(named) == 1]
    notes: list[str] = []
    variables = {
        name: Variable(oriented(with_chains(values), notes if name in likelihoods else []))
        for name, values in named.items()
        if name in likelihoods or (values.ndim > 1 and values.size)
    }
    advice = citing(f"Choose among its arrays: {listing(list(variables), 12)}.", "variable")
    return Contents(variables, likelihoods, advice, notes=notes)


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
    numeric = (n for n, v in objects.items() if getattr(v, "dtype", np.dtype("O")).kind == "f")
    return _arrays({str(name) or SOLE: np.asarray(objects[name]) for name in numeric})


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
    if values.dtype.kind not in "fiu":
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
            diverging = groups.get("sample_stats", {}).get("diverging")
            small = diverging is not None and diverging.size <= limits.MOST_LOG_LIK_CELLS
            return Contents(
                variables, list(variables), advice, int(diverging.sum()) if small else 0
            )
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
    term = term.transpose("chain", "draw", ...)
    axes = [[str(value) for value in term[dimension].to_numpy()] for dimension in term.dims[2:]]
    named = any(term[dimension].dtype.kind not in "iu" for dimension in term.dims[2:])
    labels = tuple(map(", ".join, itertools.product(*axes))) if named else None
    values = term.to_numpy().astype(np.float64).reshape(*term.shape[:2], -1)
    matches = (
        observed is not None and observed.dims == term.dims[2:] and observed.dtype.kind in "fiub"
    )
    return Variable(values, labels, observed.to_numpy().astype(float).ravel() if matches else None)
