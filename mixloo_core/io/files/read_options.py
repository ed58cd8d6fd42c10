"""How the user wants a table's file read, where the reader would otherwise guess."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from numbers import Integral
from typing import Any

from mixloo_core.errors import InputError, citing, flag, listing, unknown
from mixloo_core.io import limits
from mixloo_core.io.files import text
from mixloo_core.io.values import missing_codes, numbers

_OF_LINES = ("header_line", "skip_lines", "keep_lines")
FOR_TEXT = ("delimiter", "decimal", "encoding", *_OF_LINES, "not_missing")
FOR_WORKBOOKS = ("sheet", "decimal", *_OF_LINES, "not_missing")


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """The options of `read_table`. Make them with `of`."""

    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    header_line: int | None = None
    skip_lines: tuple[int, ...] = ()
    keep_lines: tuple[int, ...] = ()
    not_missing: tuple[str, ...] = ()

    @classmethod
    def of(cls, **given: Any) -> "ReadOptions":
        """Checked, and in one standard form."""
        given = {name: value for name, value in given.items() if value is not None}
        for name in sorted(given.keys() & {"skip_lines", "keep_lines"}):
            given[name] = line_numbers(given[name], name)
        if "header_line" in given:
            given["header_line"] = _line(given["header_line"], "header_line")
        given["not_missing"] = missing_codes.as_words(given.get("not_missing", ()))
        options = cls(**{name: value for name, value in given.items() if value})
        if options.delimiter not in (None, *text.DELIMITERS):
            raise unknown("delimiter", str(options.delimiter), text.DELIMITERS)
        if options.decimal not in (None, *numbers.DECIMALS):
            raise unknown("decimal mark", str(options.decimal), numbers.DECIMALS)
        if both := sorted({*options.skip_lines} & {*options.keep_lines}):
            message = f"A line cannot be both skipped and kept: {listing(both)}."
            raise InputError(citing(message, "skip_lines", "keep_lines"))
        if options.header_line in options.skip_lines:
            message = f"Line {options.header_line} cannot be both the header and skipped."
            raise InputError(citing(message, "header_line", "skip_lines"))
        return options

    @property
    def given(self) -> dict[str, Any]:
        """Those that are set."""
        return {f.name: value for f in fields(self) if (value := getattr(self, f.name))}

    def check_format(self, usable: Sequence[str], kind: str) -> None:
        """Refuse the options that mean nothing for this kind of file."""
        if idle := [name for name in self.given if name not in usable]:
            raise InputError(
                f"The file is {kind}, which has no use for {' or '.join(map(flag, idle))}. "
                f"Leave {'them' if idle[1:] else 'it'} out."
            )

    def check_lines(self, length: int) -> None:
        """Refuse the lines that the file does not have."""
        named = ((self.header_line or 0,), self.skip_lines, self.keep_lines)
        for name, lines in zip(_OF_LINES, named, strict=True):
            if lines and lines[-1] > length:
                message = f"There is no line {lines[-1]}: the last is line {length}."
                raise InputError(citing(message, name))


def line_numbers(lines: str | int | Iterable[int], option: str) -> tuple[int, ...]:
    """In order, from one number, several, or a list with ranges such as '3,10-12'."""
    if not isinstance(lines, str):
        some = lines if isinstance(lines, Iterable) else [lines]
        return tuple(sorted({_line(line, option) for line in some}))
    found: set[int] = set()
    for part in filter(None, map(str.strip, lines.split(","))):
        span = re.fullmatch(r"([0-9]{1,12})(?:\s*[-–:]\s*([0-9]{1,12}))?", part)
        if not span or (first := int(span[1])) > (last := int(span[2] or first)):
            message = f"'{part}' is no line or range of lines. Write them as in 3,10-12."
            raise InputError(citing(message, option))
        found.update(range(_line(first, option), _line(last, option) + 1))
    return tuple(sorted(found))


def _line(line: Any, option: str) -> int:
    if not isinstance(line, Integral) or not 1 <= int(line) <= limits.MOST_ROWS + 1:
        raise InputError(citing(f"There is no line {line}. Lines are numbered from 1.", option))
    return int(line)
