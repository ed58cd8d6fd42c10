"""Log-likelihoods of a model that was fitted elsewhere: one file, or one for each chain."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from mixloo_core.arrays import Array
from mixloo_core.errors import InputError, citing, counted, listing, lookup, unknown
from mixloo_core.io import limits
from mixloo_core.io.log_lik import doubts, formats, rows
from mixloo_core.io.log_lik.contents import SOLE, Contents, Variable
from mixloo_core.io.log_lik.sampler import SamplerRecord
from mixloo_core.io.observations import Observations, numbered

COMBINATIONS = ("sum", "join")


@dataclass(frozen=True, eq=False)
class LogLikData:
    """What was read. Make one with `read_log_lik`."""

    values: Array
    """Shape (chains, draws, rows)."""
    observations: Observations
    name: str
    divergences: int = 0
    notes: tuple[str, ...] = ()
    flattened: bool = False
    """Whether the chains came as one matrix. They are checked apart, and estimated from as one
    series, so that the estimates are those of the same matrix with its chains stacked."""
    columns: tuple[str, ...] = ()
    """The columns that were taken as the rows' terms, where the files have columns."""
    doubts: tuple[str, ...] = ()
    """Why these may not be log-likelihoods at draws from the posterior."""

    @property
    def shape(self) -> str:
        """In words."""
        return " × ".join(map(counted, self.values.shape, ("chain", "draw", "row")))


def read_log_lik(
    files: str | Path | Sequence[str | Path] | Mapping[str, bytes],
    *,
    variables: str | Sequence[str] | None = None,
    combine: str | None = None,
    columns: Sequence[str] | None = None,
    keep_all: bool = False,
    skip_draws: int = 0,
) -> LogLikData:
    """Read log-likelihoods from Stan's CSV, ArviZ netCDF, NumPy's or R's files, or a plain CSV.

    Parameters
    ----------
    files
        One path, a path for each chain, or a mapping from names to the files' bytes.
    variables
        Which likelihood to take, where the files hold several.
    combine
        What to do with several: 'sum' adds them row by row, and 'join' sets their rows side by
        side.
    columns
        In place of `variables`: exactly which columns of a table of draws are the rows' terms.
    keep_all
        Count every term as a row, even the total of the others, or one that is 0 in every draw.
    skip_draws
        How many draws to skip at the start of each chain: warm-up that the file does not mark.

    Returns
    -------
    LogLikData
        To pass to `analyse_log_lik`. Its `shape` says what was read.

    Raises
    ------
    InputError
        A file cannot be read, holds no log-likelihood, or does not match the others.

    Examples
    --------
    >>> np.save("draws.npy", np.random.default_rng(0).normal(-1, 0.1, (2, 100, 9)))
    >>> ml.read_log_lik("draws.npy").shape
    '2 chains × 100 draws × 9 rows'
    """
    return select(read_files(files), variables, combine, columns, keep_all, skip_draws)


def read_files(
    files: str | Path | Sequence[str | Path] | Mapping[str, bytes],
) -> dict[str, Contents]:
    """Everything in each file, by its name."""
    paths = [files] if isinstance(files, str | Path) else list(files)
    if not paths or len(set(map(str, paths))) < len(paths):
        raise InputError("Give at least one file, and none twice.")
    found = {}
    for path in map(str, paths):
        content = limits.file_bytes(files[path] if isinstance(files, Mapping) else path)
        try:
            found[path] = formats.read(content)
        except InputError as error:
            raise InputError(f"{Path(path).name}: {error}") from None
    return found


def select(
    files: dict[str, Contents],
    variables: str | Sequence[str] | None,
    combine: str | None,
    columns: Sequence[str] | None = None,
    keep_all: bool = False,
    skip_draws: int = 0,
) -> LogLikData:
    """The second half of `read_log_lik`."""
    (name, first), *others = files.items()
    notes = [note for file in files.values() for note in file.notes]
    if columns:
        if variables or combine:
            message = "Choose either columns, or variables and how to combine them, not both."
            raise InputError(citing(message, "columns", "variable", "combine"))
        picked = [columns] if isinstance(columns, str) else list(columns)
        chosen, parts = [SOLE], [_picked(path, file, picked) for path, file in files.items()]
    else:
        chosen = _chosen(name, first, variables, combine)
        parts = [
            _combined({v: lookup("variable", v, file.variables) for v in chosen}, combine)
            for file in files.values()
        ]
        notes += [guess for file in files.values() for guess in file.guesses]
    whole = _chains(list(files), parts)
    if skip_draws:
        if not 0 < skip_draws < whole.values.shape[1]:
            message = f"Cannot skip {skip_draws:,} of each chain's {whole.values.shape[1]:,} draws."
            raise InputError(citing(message, "skip_draws"))
        whole = replace(whole, values=whole.values[:, skip_draws:])
        notes.append(f"Skipped the first {counted(skip_draws, 'draw')} of each chain.")
    whole = whole if keep_all or columns else rows.without_strays(whole)
    if whole.columns and not (columns or variables or first.guesses) and first.columns:
        taken = f"{len(whole.columns):,} of {counted(len(first.columns), 'column')}"
        note = f"Took {taken} of values as the rows' terms: {listing(whole.columns, 3)}."
        notes.append(citing(note, "columns"))
    values, record = whole.values, sum((file.sampler for file in files.values()), SamplerRecord())
    if values.shape[2] > values.shape[0] * values.shape[1]:
        notes.append("There are more rows than draws: check that the file is not transposed.")
    labels = whole.labels or tuple(map(str, whole.numbers))
    observations = numbered(", ".join(chosen), len(labels), labels, whole.observed)
    return _checked(
        LogLikData(
            values,
            replace(observations, rows=whole.numbers),
            Path(name).name + (f" and {len(others)} more" if others else ""),
            record.divergences,
            tuple(dict.fromkeys([*notes, *whole.notes])),
            first.flattened,
            whole.columns,
            record.doubts,
        )
    )


def _chains(files: list[str], parts: list[Variable]) -> Variable:
    """The chains of all the files."""
    if len({(part.values.shape[1], *part.identity) for part in parts}) > 1:
        shapes = [
            f"{Path(file).name} has {part.values.shape[1]:,} draws of {part.values.shape[2]:,} rows"
            for file, part in zip(files, parts, strict=True)
        ]
        raise InputError(f"Chains must have the same length and rows, but {listing(shapes)}.")
    if len(set(parts[0].numbers.tolist())) < len(parts[0].numbers):
        message = "Several columns have the same index, so a row would count twice."
        raise InputError(citing(message, "columns"))
    values = np.concatenate([part.values for part in parts]) if parts[1:] else parts[0].values
    return replace(parts[0], values=values, notes=tuple(n for part in parts for n in part.notes))


def _chosen(
    name: str, file: Contents, variables: str | Sequence[str] | None, combine: str | None
) -> list[str]:
    chosen = [variables] if isinstance(variables, str) else list(variables or file.likelihoods)
    if combine not in (None, *COMBINATIONS):
        raise unknown("way to combine", str(combine), COMBINATIONS)
    if not chosen:
        raise InputError(f"{Path(name).name} holds no log-likelihood. {file.advice}")
    if len(chosen) > 1 and not combine:
        message = (
            f"There are several log-likelihoods: {listing(chosen)}. Choose one, or combine them: "
            "'sum' adds them row by row, and 'join' sets their rows side by side."
        )
        raise InputError(citing(message, "variable", "combine"))
    return chosen


def _picked(name: str, file: Contents, columns: list[str]) -> Variable:
    """Rows are named after their columns, unless those are one variable's from its first on."""
    if not file.table:
        message = f"{Path(name).name} holds arrays, which have no columns to pick."
        raise InputError(citing(message, "columns", "variable"))
    places = {column: place for place, column in enumerate(file.columns)}
    picked = tuple(dict.fromkeys(columns))
    if absent := [column for column in picked if column not in places]:
        error = unknown("column of values", absent[0], places)
        raise InputError(citing(f"{Path(name).name}: {error}", "columns"))
    plain = (v for v in file.variables.values() if not v.labels and v.numbers[-1] == len(v.numbers))
    leading = (variable.columns[: len(picked)] for variable in plain)
    values = file.table.values[..., [places[column] for column in picked]]
    return Variable(values, None if picked in leading else picked, columns=picked)


def from_values(values: ArrayLike) -> LogLikData:
    """From an array."""
    array = formats.with_chains(np.asarray(values, dtype=np.float64))
    sums = [f"Row {i + 1} is the total of the others. Leave it out." for i in rows.totals(array)]
    observations = numbered("log_lik", array.shape[2])
    return _checked(LogLikData(array, observations, "an array", doubts=tuple(sums)))


def _combined(chosen: dict[str, Variable], combine: str | None) -> Variable:
    parts = list(chosen.values())
    if len(parts) == 1:
        return parts[0]
    columns = tuple(column for part in parts for column in part.columns)
    notes = tuple(note for part in parts for note in part.notes)
    if combine == "join":
        labels = [
            f"{name}[{label}]"
            for name, part in chosen.items()
            for label in part.labels or part.numbers
        ]
        values = np.concatenate([part.values for part in parts], axis=2)
        return Variable(values, tuple(labels), columns=columns, notes=notes)
    if len({(part.values.shape, *part.identity) for part in parts}) > 1:
        sizes = [f"{name} has {part.values.shape[2]:,}" for name, part in chosen.items()]
        raise InputError(f"A sum needs the same rows in each, but {listing(sizes)}. Join them.")
    total = np.sum([part.values for part in parts], axis=0)
    return Variable(total, parts[0].labels, rows=parts[0].rows, notes=notes)


def _checked(data: LogLikData) -> LogLikData:
    if data.values.shape[2] < 2:
        raise InputError(
            f"Read {data.shape}. Leave-one-out needs a log-likelihood for each row of the data, "
            "and not their sum: an array of draws × rows, with at least two rows."
        )
    counts = (~np.isfinite(data.values)).sum(axis=(0, 1))
    if len(broken := np.flatnonzero(counts)):
        (row,) = data.observations.name_rows(broken[:1])
        more = f" So it is in {counted(len(broken) - 1, 'other row')}." * (len(broken) > 1)
        raise InputError(
            f"Read {data.shape}. The log-likelihood of row {row} is NaN or infinite in "
            f"{counted(int(counts[broken[0]]), 'draw')}.{more}"
        )
    return replace(data, doubts=(*data.doubts, *doubts.about(data.values)))
