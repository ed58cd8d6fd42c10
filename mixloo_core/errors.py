"""The failures that are reported to users as one plain message, and the words of messages.

A message names an option as the command line spells it, with `flag` or `citing`. That one spelling
survives a worker's pipe and a run file, and the dashboard puts the option's control in its place.
"""

import difflib
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeVar

T = TypeVar("T")
FLAG = re.compile(r"(?<![\w-])--([a-z]+(?:-[a-z]+)*)")


class MixLOOError(Exception):
    """A failure whose message is written for the user."""

    @property
    def options(self) -> list[str]:
        """The options that can mend it, named as the fields of `ModelSpec` and `Settings` are."""
        return options_in(str(self))


class InputError(MixLOOError, ValueError):
    """The data or the settings cannot be used. The message names the cause."""


class SamplingError(MixLOOError, RuntimeError):
    """The input was accepted, but a sampler or a worker process failed."""


class StorageError(MixLOOError):
    """A file could not be written."""


def flag(field: str) -> str:
    """A field's name as the command line spells it."""
    return "--" + field.replace("_", "-")


def citing(message: str, *fields: str) -> str:
    """A guess or a refusal, followed by the options that change it."""
    return f"{message} ({', '.join(map(flag, fields))})"


def options_in(message: str) -> list[str]:
    """The fields that a message names."""
    return list(dict.fromkeys(name.replace("-", "_") for name in FLAG.findall(message)))


def number(value: float, digits: int = 3) -> str:
    """To so many significant digits, as people write it: -14,412, 0.28, 0, and 1.2e-7."""
    if not math.isfinite(value):
        return "unknown" if math.isnan(value) else "-∞" if value < 0 else "∞"
    rounded = float(f"{value:.{digits}g}")
    if rounded and not 1e-4 <= abs(rounded) < 1e12:
        return re.sub(r"e\+?(-?)0*", r"e\1", f"{rounded:.{digits}g}")
    return f"{value:,.0f}" if abs(rounded) >= 10**digits else f"{rounded:z,.{digits}g}"


def in_step(values: Sequence[float], sd: float) -> list[str]:
    """With the same decimals, which show a tenth of the sd. A value beside zero keeps its sign."""
    if not 0 < sd < math.inf:
        return [number(value) for value in values]
    place = math.floor(math.log10(sd)) - 1

    def written(value: float) -> str:
        if not math.isfinite(value) or abs(value) < 10.0**place / 2:
            return number(value, 1)
        if -7 < place < 9 and abs(value) < 1e12:
            return f"{value:,.{max(0, -place)}f}"
        return number(value, min(max(math.floor(math.log10(abs(value))) - place + 1, 1), 12))

    return [written(value) for value in values]


def duration(seconds: float) -> str:
    """A time, as roughly as a forecast deserves."""
    if seconds < 90:
        return f"{max(1, round(seconds))} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


def listing(items: Sequence[object], most: int = 6) -> str:
    """The first few items, and a count of the others."""
    shown = ", ".join(str(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def counted(count: int, noun: str) -> str:
    """'1 row', '2 rows'."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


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
