"""One run as one file: a zip archive of JSON and .npy arrays. docs/files.md has the format."""

import io
import json
import platform
import shutil
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import IO, Any

import numpy as np

from mixloo_core.analysis.methods import METHODS
from mixloo_core.analysis.result import Result
from mixloo_core.analysis.summary import run_json
from mixloo_core.analysis.verdict import verdict
from mixloo_core.arrays import digest
from mixloo_core.data import limits
from mixloo_core.data.expressions import evaluate
from mixloo_core.errors import InputError, StorageError, counted, listing
from mixloo_core.model.grouped import Grouped
from mixloo_core.model.problem import Problem
from mixloo_core.model.regression import Model
from mixloo_core.storage import atomic, codec
from mixloo_core.version import __version__

FORMAT, VERSION, SUFFIX = "mixloo-run", 1, ".mixloo"
_MANIFEST, _CONTENT = "manifest.json", "content.json"
_LIBRARIES = ("numpy", "scipy", "pandas", "formulaic", "stanli", "cmdstanpy", "arviz-stats")
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError, StopIteration),
    *(LookupError, TypeError, ValueError, AttributeError, AssertionError, OSError),
)
Source = str | Path | bytes


@dataclass(frozen=True, kw_only=True)
class Manifest:
    """What can be said of a file without reading its arrays."""

    name: str
    saved: str
    """In ISO 8601."""
    description: str
    table: str
    problem: str
    """Equal for runs that set out to predict the same response in the same table."""
    model: str
    """The model's digest when it was saved."""
    elpd: float
    se: float
    trusted: bool
    versions: dict[str, str]


def default_name(run: Result) -> str:
    """Short, and different for the models that people compare."""
    model = run.model.regression if isinstance(run.model, Grouped) else run.model
    if not isinstance(model, Model):
        return model.headline.partition(":")[0].partition(",")[0]
    spec, names = model.spec, model.design.names[model.design.intercept :]
    terms = " + ".join(names) or "1"
    formula = (
        f"{model.design.response[:30]} ~ "
        f"{terms if len(terms) < 40 else counted(len(names), 'predictor')}"
    )
    parts = [model.family.title]
    parts += [f"{model.prior.name} prior"] * (spec.prior != "normal")
    parts += [f"scale {spec.prior_scale or 0:.3g}"] * bool(spec.prior_scale)
    parts += [f"without {listing(spec.drop_rows, 3)}"] * bool(spec.drop_rows)
    parts += [run.model.scheme] if isinstance(run.model, Grouped) else []
    return f"{formula} ({', '.join(parts)})"


def library_versions() -> dict[str, str]:
    """Of everything that the numbers depend on."""
    own = {"mixloo": __version__, "python": platform.python_version()}
    return own | {name: metadata.version(name) for name in _LIBRARIES}


def save_run(run: Result, path: str | Path, name: str | None = None) -> None:
    """Write the data, the settings, the draws and the results. The write is atomic."""
    with atomic.writing(path) as file:
        write(run, file, name or default_name(run))


def write(run: Result, file: IO[bytes], name: str) -> None:
    """Draws do not compress, so nothing is compressed."""
    lead, table = run.estimates[run.lead], run.model.design.table
    manifest = Manifest(
        name=name,
        saved=datetime.now(UTC).isoformat(),
        description=run.model.headline,
        table=table.name if table else "",
        problem=_problem(run.model),
        model=run.model.digest,
        elpd=lead.elpd,
        se=lead.se,
        trusted=verdict(run).trusted,
        versions=library_versions(),
    )
    with zipfile.ZipFile(file, "w") as archive:

        def store(array: np.ndarray) -> str:
            member = f"arrays/{len(archive.namelist())}.npy"
            with archive.open(member, "w", force_zip64=True) as stream:
                np.lib.format.write_array(stream, array, allow_pickle=False)
            return member

        archive.writestr(_MANIFEST, _manifest_text(manifest))
        archive.writestr(_CONTENT, json.dumps(codec.encode(run, store)))


def _problem(model: Problem) -> str:
    if isinstance(model, Grouped):
        return digest(_problem(model.regression), model.scheme)
    if isinstance(model, Model) and (table := model.design.table):
        column = evaluate(model.design.response, table).sources
        return digest(table.digest, column, model.discrete, model.spec.drop_rows)
    return digest(model.n, model.design.observed)


def _manifest_text(manifest: Manifest) -> str:
    return json.dumps({"format": FORMAT, "version": VERSION} | vars(manifest), indent=1)


@contextmanager
def _opened(source: Source) -> Iterator[tuple[zipfile.ZipFile, Manifest]]:
    called = "This file" if isinstance(source, bytes) else Path(source).name
    try:
        file = io.BytesIO(source) if isinstance(source, bytes) else Path(source).open("rb")  # noqa: SIM115
    except OSError as error:
        raise InputError(f"Cannot read {called}: {error.strerror}.") from None
    try:
        with file, zipfile.ZipFile(file) as archive:
            if (size := limits.unpacked_size(archive)) > file.seek(0, io.SEEK_END):
                limits.check_unpacked(size)  # someone has compressed it
            about = json.loads(archive.read(_MANIFEST))
            if about.pop("format") != FORMAT:
                raise ValueError("its format is another")
            if (version := about.pop("version")) <= VERSION:
                yield archive, _typed(about)
                return
    except _DAMAGE as error:
        raise InputError(f"{called} is damaged, or is no MixLOO run ({error}).") from None
    raise InputError(
        f"{called} has format version {version}, and this MixLOO reads up to {VERSION}. "
        "Upgrade MixLOO to open it."
    )


def _typed(about: dict[str, Any]) -> Manifest:
    about |= {key: str(about[key]) for key in ("name", "description", "table", "problem", "model")}
    about |= {key: float(about[key]) for key in ("elpd", "se")}
    about["saved"] = datetime.fromisoformat(about["saved"]).astimezone(UTC).isoformat()
    about["versions"] = {str(k): str(v) for k, v in about["versions"].items()}
    return Manifest(**about)


def read_manifest(source: Source) -> Manifest:
    """Raises InputError for a damaged or newer file."""
    with _opened(source) as (_, manifest):
        return manifest


def load_run(source: Source) -> Result:
    """Open a saved run, from its path or its bytes. A built-in regression comes back as a `Run`."""
    with _opened(source) as (archive, _):

        def fetch(member: str) -> np.ndarray:
            with archive.open(member) as stream:
                return limits.load_array(stream, archive.getinfo(member).file_size)

        run = codec.decode(json.loads(archive.read(_CONTENT)), fetch)
        if not isinstance(run, Result) or not set(run.estimates) <= set(METHODS):
            raise ValueError("it holds something else")
        if any(len(e.pointwise) != run.model.n for e in run.estimates.values()):
            raise ValueError("its results do not fit its rows")
        run_json(run)  # touches every part
        return run


def copy_renamed(source: Source, path: Path, name: str) -> None:
    """The same run under another name. `path` may be the source itself."""
    with atomic.writing(path) as file, zipfile.ZipFile(file, "w") as copy:  # noqa: SIM117
        with _opened(source) as (archive, manifest):
            members = [m for m in archive.namelist() if m != _MANIFEST]
            try:
                copy.writestr(_MANIFEST, _manifest_text(replace(manifest, name=name)))
                for member in members:
                    with (
                        archive.open(member) as old,
                        copy.open(member, "w", force_zip64=True) as new,
                    ):
                        shutil.copyfileobj(old, new)
            except OSError as error:  # the fault is the disk's, and not the source's
                raise StorageError(f"Cannot write the run: {error.strerror}.") from None
