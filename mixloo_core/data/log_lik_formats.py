"""The files in which other tools store pointwise log-likelihoods, each read into variables."""

import csv
import io
import itertools
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from mixloo_core.arrays import Array
from mixloo_core.data import limits, text
from mixloo_core.errors import InputError, listing

_BOOKKEEPING = re.compile(r"|\.?(chain|iteration|draw)|Unnamed: 0", re.IGNORECASE)
_ELEMENT = re.compile(r"(.+?)(?:\.\d+)+|(.+?)\[.*\]")
_LIKELIHOOD = re.compile(r"log[_.]?lik|(^|_)ll(_|$)", re.IGNORECASE)
SOLE = "log_lik"


@dataclass(frozen=True, eq=False)
class Variable:
    """Shape (chains, draws, rows), with whatever the file says about the rows."""

    values: Array
    labels: tuple[str, ...] | None = None
    observed: Array | None = None


@dataclass(frozen=True, eq=False)
class Contents:
    """One file."""

    variables: dict[str, Variable]
    likelihoods: list[str]
    """The variables that are, or are named like, log-likelihoods."""
    advice: str = ""
    """How to add one."""
    divergences: int = 0
    notes: list[str] = field(default_factory=list)


def read(content: bytes) -> Contents:
    """The format is recognised by the content, whatever the file is called."""
    if content.startswith(b"\x89HDF"):
        return _netcdf(content)
    if content.startswith(b"\x93NUMPY"):
        return Contents({SOLE: Variable(_npy(content))}, [SOLE])
    if content.startswith((b"CDF", b"PK", b"\x1f\x8b", b"\x80")):
        raise InputError("This is no CSV, .npy or ArviZ netCDF file. Unpack or convert it.")
    return _delimited(text.decode(content, None)[0])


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
    return with_chains(values.astype(np.float64, copy=False))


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


def _delimited(source: str) -> Contents:
    lines = [line for line in source.splitlines() if line.strip()]
    body = [line for line in lines if not line.startswith("#")]
    if len(body) < 2:
        raise InputError("The file holds no draws.")
    mark = next((mark for mark in "\t;," if mark in body[1]), " ")
    first = [
        cell.strip() for cell in next(csv.reader(body[:1], delimiter=mark, skipinitialspace=True))
    ]
    limits.check_log_lik_cells(len(first) * len(body))
    headed = _is_header(first)
    frame = _numbers(body[headed:], mark, headed)
    names = first if headed else [""] * frame.shape[1]
    if headed and len(names) == frame.shape[1] - 1:  # R's row names have no heading
        names = ["", *names]
    if len(names) != frame.shape[1]:
        raise InputError(f"The header has {len(names)} cells, but the draws have {frame.shape[1]}.")
    notes = []
    if "lp__" in names and re.search(r"save_warmup = (1|true)", source):
        end = next((i for i, line in enumerate(lines) if "Adaptation terminated" in line), 0)
        warmup = max(0, sum(not line.startswith("#") for line in lines[:end]) - 1)
        frame, notes = frame.iloc[warmup:], [f"Skipped {warmup:,} warm-up draws."]
    return _variables(names, frame.to_numpy(), headed, notes)


def _is_header(cells: list[str]) -> bool:
    """pandas and R head unnamed columns with their numbers, from 0 or 1."""
    counting = ([str(k + start) for k in range(len(cells))] for start in (0, 1))
    numeric = pd.to_numeric(pd.Series(cells).str.replace(",", "."), errors="coerce").notna()
    absent = pd.Series(cells).str.lower().isin(["nan", "na"])
    return cells in counting or not (numeric | absent).all()


def _numbers(lines: list[str], mark: str, skipped: int) -> pd.DataFrame:
    decimal = "," if mark != "," and "," in lines[0] else "."
    try:
        frame = pd.read_csv(
            io.StringIO("\n".join(lines)),
            sep=r"\s+" if mark == " " else mark,
            header=None,
            decimal=decimal,
            low_memory=False,
        )
    except pd.errors.ParserError as error:
        raise InputError(f"The lines differ in length: {str(error).strip()}") from None
    for column in frame.select_dtypes(exclude="number"):
        converted = pd.to_numeric(frame[column].astype(str).str.replace(",", "."), errors="coerce")
        if len(stray := frame.index[converted.isna() & frame[column].notna()]):
            raise InputError(
                f"Line {stray[0] + 1 + skipped}, column {column + 1} says "
                f"'{frame[column][stray[0]]}', which is no number."
            )
        frame[column] = converted
    return frame.astype(np.float64)


def _variables(names: list[str], table: Array, headed: bool, notes: list[str]) -> Contents:
    columns: dict[str, list[int]] = {}
    for place, name in enumerate(names):
        if not headed or not (_BOOKKEEPING.fullmatch(name) or name.endswith("__")):
            found = _ELEMENT.fullmatch(name)
            columns.setdefault(found[1] or found[2] if found else name, []).append(place)
    chain = next((table[:, i] for i, name in enumerate(names) if name.strip("._") == "chain"), None)
    values = table[None] if chain is None else _by_chain(table, chain)
    likelihoods = [name for name in columns if _LIKELIHOOD.search(name)]
    vectors = [name for name in likelihoods if len(columns[name]) > 1]
    if not vectors and "lp__" not in names:  # a bare matrix, as brms and rstanarm give
        places = sorted(place for some in columns.values() for place in some)
        own = [names[place] for place in places]
        labels = None if all(re.fullmatch(r"[VX]?\d*", name) for name in own) else tuple(own)
        return Contents({SOLE: Variable(values[..., places], labels)}, [SOLE], notes=notes)
    advice = (
        "Add it to the Stan program, as in: generated quantities { vector[N] log_lik; for (i in "
        "1:N) log_lik[i] = normal_lpdf(y[i] | mu[i], sigma); }. Or, if it has another name, choose "
        f"among: {listing(list(columns), 12)}."
    )
    variables = {name: Variable(values[..., places]) for name, places in columns.items()}
    divergences = (
        int(np.nansum(table[:, names.index("divergent__")])) if "divergent__" in names else 0
    )
    return Contents(variables, vectors or likelihoods, advice, divergences, notes)


def _by_chain(table: Array, chain: Array) -> Array:
    counts = np.unique(chain, return_counts=True)[1]
    if np.ptp(counts):
        raise InputError(f"The chains differ in length: {listing(counts.tolist())} draws.")
    return table[np.argsort(chain, kind="stable")].reshape(len(counts), counts[0], -1)
