"""A command's outputs cost the user nothing: no input, and not each other."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import wraps
from pathlib import Path
from typing import Any

from mixloo_core.errors import InputError, MixLOOError, StorageError, flag

_FILES = ("out", "netcdf", "out_program")
Attempt = Callable[[str, Callable[[], object]], None]


def guarded(command: Callable[..., None]) -> Callable[..., None]:
    """Refuse, before the work, an output that cannot be written or that would destroy a file.

    Inputs are checked as they are read, since some are named only inside others.
    """

    @wraps(command)
    def run(**options: Any) -> None:
        if not (files := {name: options[name] for name in _FILES if options.get(name)}):
            return command(**options)
        from mixloo_core.io import limits

        _check(files)
        with limits.watching(lambda path: spare(path, f"the input {path}", files)):
            return command(**options)

    return run


def _check(files: dict[str, Path]) -> None:
    from mixloo_core.storage import atomic

    earlier: dict[str, Path] = {}
    for name, path in files.items():
        if obstacle := atomic.obstacle(path):
            raise InputError(f"Cannot write {path}: {obstacle}.")
        spare(path, f"the file of {flag(name)}", earlier)
        earlier[name] = path
        for stream in (sys.stdout, sys.stderr):
            if _leads_to(stream, path):
                raise InputError(f"{flag(name)} would overwrite what is printed to {path}.")


def spare(path: Path, what: str, options: dict[str, Any]) -> None:
    """Refuse if one of the outputs among the `options` is this file, by whatever name."""
    for name in _FILES:
        if options.get(name) and _same(options[name], path):
            raise InputError(f"{flag(name)} would overwrite {what}. Give it another name.")


def _same(first: Path, second: Path) -> bool:
    try:
        return first.samefile(second)
    except OSError:  # one is yet to be written
        names = [os.path.realpath(path) for path in (first, second)]
        ignores_case = sys.platform in ("win32", "darwin")
        return len({name.casefold() if ignores_case else name for name in names}) == 1


def _leads_to(stream: Any, path: Path) -> bool:
    with suppress(OSError, ValueError):
        return os.path.samestat(os.fstat(stream.fileno()), path.stat())
    return False


@contextmanager
def separately() -> Iterator[Attempt]:
    """Gives `attempt(what, action)`. Those that fail are reported together, at the end."""
    failures: list[str] = []

    def attempt(what: str, action: Callable[[], object]) -> None:
        try:
            action()
        except MixLOOError as error:
            failures.append(str(error))
        except Exception as error:  # whatever it is, it must not cost the other outputs
            failures.append(f"Cannot {what}: {reason(error)}.")

    try:
        yield attempt
    finally:
        if failures:
            raise StorageError(" ".join(failures))


def reason(error: Exception) -> str:
    """An unforeseen failure in a few words."""
    return (getattr(error, "strerror", None) or str(error) or type(error).__name__).rstrip(".")
