"""One run as one file: a zip archive of JSON and .npy arrays. docs/run-file.md has the format."""

import io
import json
import platform
import shutil
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from datetime import UTC, datetime
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import IO, Any

from mixloo_core.analysis.result import Result, checked
from mixloo_core.arrays import digest
from mixloo_core.errors import InputError, StorageError, listing, number
from mixloo_core.formula.design import Roles
from mixloo_core.formula.expressions import sources
from mixloo_core.io import limits
from mixloo_core.io.types import in_words
from mixloo_core.model.problem import Problem
from mixloo_core.report.summary import summary
from mixloo_core.report.verdict import verdict
from mixloo_core.storage import atomic, format2
from mixloo_core.storage.archive import read_record, write_record
from mixloo_core.storage.schema import needs, results
from mixloo_core.version import __version__

FORMAT, VERSION, SUFFIX = "mixloo-run", 3, ".mixloo"
_MANIFEST = "manifest.json"
_LONGEST_FORMULA = 64
_LIBRARIES = ("numpy", "scipy", "pandas", "stanli", "cmdstanpy")
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError, StopIteration),
    *(LookupError, TypeError, ValueError, AttributeError, AssertionError, OSError),
)
Source = str | Path | bytes


@dataclass(frozen=True, kw_only=True)
class Manifest:
    """What can be said of a file without reading its arrays."""

    version: int = VERSION
    """Of the file's format."""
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
    reliable: bool
    """Whether no row of the elpd is flagged. Format 1 tells only whether the run was trusted."""
    versions: dict[str, str]
    has_draws: bool = True
    needs: Sequence[str] = ()
    """What a release must know to open it."""


def default_name(run: Result) -> str:
    """What a run is called until the user names it."""
    return short_name(run.model)


def short_name(model: Problem) -> str:
    """Different for the models that people compare."""
    if not (regression := model.regression):
        return model.headline.partition(":")[0].partition(",")[0]
    spec, formula = regression.spec, regression.formula
    if len(formula) > _LONGEST_FORMULA:
        formula = f"{formula[: _LONGEST_FORMULA // 2]}…{formula[-_LONGEST_FORMULA // 2 :]}"
    parts = [
        regression.family.title,
        spec.prior != "normal" and f"{regression.prior.name} prior",
        spec.prior_scale and f"scale {number(spec.prior_scale)}",
        spec.types and in_words(spec.types),
        spec.drop_rows and f"without {listing(spec.drop_rows, 3)}",
        model.grouping and model.grouping.scheme,
        model.future and f"forecasts after {model.future.after:,}",
    ]
    return f"{formula} ({', '.join(part for part in parts if isinstance(part, str))})"


@cache
def library_versions() -> dict[str, str]:
    """Of everything that the numbers depend on."""
    own = {"mixloo": __version__, "python": platform.python_version()}
    return own | {name: metadata.version(name) for name in _LIBRARIES}


def save_run(run: Result, path: str | Path, name: str | None = None) -> None:
    """Write a run with its data, its model, its settings and its draws.

    Parameters
    ----------
    run
        From `analyse` or `analyse_log_lik`.
    path
        Where to write.
    name
        What the dashboard lists it as. By default, a short description of the model.

    Returns
    -------
    None
        The file appears whole or not at all.

    Raises
    ------
    StorageError
        The file cannot be written. Any older file of that name is left whole.

    Examples
    --------
    >>> table = ml.read_table("assets/examples/hills.csv")
    >>> model = ml.build_model(table, ml.ModelSpec(response="time"))
    >>> run = ml.analyse(model, ml.Settings(methods=["best"]))
    >>> ml.save_run(run, "hills.mixloo", "Hill races")
    """
    checked(run, "save_run")
    with atomic.writing(path) as file:
        write(run, file, name or default_name(run))


def write(run: Result, file: IO[bytes], name: str, like: Manifest | None = None) -> None:
    """The same into an open file. With `like`, it keeps that one's time and versions."""
    lead, table = run.estimates[run.lead], (run.model.regression or run.model).design.table
    record = results.write(run)
    manifest = Manifest(
        needs=needs.of(record),
        name=name,
        saved=like.saved if like else datetime.now(UTC).isoformat(),
        description=run.model.headline,
        table=table.name if table else "",
        problem=problem_digest(run.model),
        model=model_digest(run.model),
        elpd=lead.elpd,
        se=lead.se,
        trusted=verdict(run).trusted,
        reliable=lead.reliable,
        versions=like.versions if like else library_versions(),
        has_draws=any(draws.kept for draws in run.samples.values()),
    )
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(_MANIFEST, _manifest_text(manifest))
        write_record(archive, record)


def problem_digest(problem: Problem) -> str:
    """Equal for models that set out to predict the same response in the same table."""
    if split := problem.grouping or problem.future:
        return digest(problem_digest(split.regression), split.scheme)
    if (model := problem.regression) and (table := model.design.table):
        column = sources(model.design.response, table)
        bounds = [model.response.sides] if model.design.censored.any() else []
        return digest(table.origin, column, model.discrete, model.spec.drop_rows, *bounds)
    return digest(problem.n, problem.design.observed)


def model_digest(problem: Problem) -> str:
    """Equal for two ways of asking for one model, such as a named and a guessed family."""
    if not (model := problem.regression):
        return problem.digest
    spec, design = replace(model.spec, **vars(Roles()), family=model.family.name), model.design
    spec = replace(spec, link=model.family.link)
    effects = [effects.written for effects in model.effects]
    if second := model.second:
        effects += [*second.names, *(f"; {e.written}" for e in model.effects if e.output)]
    columns = sorted(design.names), design.rows, design.y, design.offset, *design.parts.values()
    retyped = [design.table.digest] if design.table and design.table.made_from else []
    projected = model.scaling and len(model.scaling.projections)
    groups = problem.grouping and problem.grouping.membership
    future = [problem.future.known, problem.future.after] if problem.future else []
    return digest(spec, *columns, *retyped, projected, sorted(effects), groups, *future)


def _manifest_text(manifest: Manifest) -> str:
    return json.dumps({"format": FORMAT} | vars(manifest), indent=1)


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
            unknown = sorted(set(about.get("needs", ())) - needs.KNOWN)
            if (version := about["version"]) <= VERSION and not unknown:
                yield archive, _typed(about)
                return
    except _DAMAGE as error:
        raise InputError(f"{called} is damaged, or is no MixLOO run ({error}).") from None
    newer = f"has format version {version}, and this MixLOO reads up to {VERSION}"
    newer = (
        newer if version > VERSION else f"holds what this MixLOO does not know: {listing(unknown)}"
    )
    raise InputError(f"{called} {newer}. Upgrade MixLOO to open it.")


def _typed(about: dict[str, Any]) -> Manifest:
    about |= {key: str(about[key]) for key in ("name", "description", "table", "problem", "model")}
    about |= {key: float(about[key]) for key in ("elpd", "se")}
    about["saved"] = datetime.fromisoformat(about["saved"]).astimezone(UTC).isoformat()
    about["versions"] = {str(k): str(v) for k, v in about["versions"].items()}
    known = {field.name: about[field.name] for field in fields(Manifest) if field.name in about}
    return Manifest(**{"reliable": about["trusted"]} | known)


def read_manifest(source: Source) -> Manifest:
    """Raises InputError for a damaged or newer file."""
    with _opened(source) as (_, manifest):
        return manifest


def load_run(source: Source) -> Result:
    """Open a saved run, of this or any earlier release.

    Parameters
    ----------
    source
        The file's path, or its bytes.

    Returns
    -------
    Result
        As it was saved. A regression's single rows come back as a `Run`.

    Raises
    ------
    InputError
        The file cannot be read, is damaged, or comes from a newer release.

    Examples
    --------
    >>> table = ml.read_table("assets/examples/hills.csv")
    >>> model = ml.build_model(table, ml.ModelSpec(response="time"))
    >>> run = ml.analyse(model, ml.Settings(methods=["best"]))
    >>> ml.save_run(run, "hills.mixloo")
    >>> ml.load_run("hills.mixloo").model.n
    35
    """
    with _opened(source) as (archive, manifest):
        if manifest.version == 1:
            from mixloo_core.storage.format1 import migrate  # formulaic is slow to import

            run = migrate.read(archive)
        else:
            record = read_record(archive)
            run = results.read(format2.upgraded(record) if manifest.version == 2 else record)
        summary(run)  # touches every part
        return run


def copy_renamed(source: Source, path: Path, name: str) -> None:
    """The same run under another name. `path` may be the source itself."""
    with atomic.writing(path) as file, zipfile.ZipFile(file, "w") as copy:  # noqa: SIM117
        with _opened(source) as (archive, _):
            members = [m for m in archive.namelist() if m != _MANIFEST]
            try:
                about = json.loads(archive.read(_MANIFEST))  # in the format that it came in
                copy.writestr(_MANIFEST, json.dumps(about | {"name": name}, indent=1))
                for member in members:
                    with (
                        archive.open(member) as old,
                        copy.open(member, "w", force_zip64=True) as new,
                    ):
                        shutil.copyfileobj(old, new)
            except OSError as error:  # the fault is the disk's, and not the source's
                raise StorageError(f"Cannot write the run: {error.strerror}.") from None
