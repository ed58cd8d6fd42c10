"""The failures that are reported to users as one plain message."""

import difflib
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeVar

T = TypeVar("T")


class MixLOOError(Exception):
    """A failure whose message is written for the user."""


class InputError(MixLOOError, ValueError):
    """The data or the settings cannot be used. The message names the cause."""


class SamplingError(MixLOOError, RuntimeError):
    """The input was accepted, but a sampler or a worker process failed."""


class StorageError(MixLOOError):
    """A file could not be written."""


def listing(items: Sequence[object], most: int = 6) -> str:
    """The first few items, and a count of the others."""
    shown = ", ".join(str(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def counted(number: int, noun: str) -> str:
    """'1 row', '2 rows'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def unknown(kind: str, name: str, known: Iterable[str]) -> InputError:
    """The error for a name that is not among the known ones, with the nearest as a hint."""
    names = list(known)
    near = difflib.get_close_matches(name, names, n=1)
    hint = f" Did you mean '{near[0]}'?" if near else ""
    return InputError(f"There is no {kind} '{name}'.{hint} The choices are: {listing(names, 14)}.")


def lookup(kind: str, name: str, registry: Mapping[str, T]) -> T:
    """A registry's entry, or an error that lists the choices."""
    if name not in registry:
        raise unknown(kind, name, registry)
    return registry[name]
