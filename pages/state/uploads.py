"""A file on its way to being the table."""

import secrets
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from mixloo_core import InputError, Table
from mixloo_core.io.layout import Layout, Reading, read_file
from pages.state.tasks import Tasks


@dataclass(eq=False)
class Upload:
    """One reading of a file. Until that has ended, it has neither a table nor an error."""

    name: str
    content: bytes = field(repr=False)
    options: dict[str, Any] = field(default_factory=dict)
    """Arguments of `read_table`."""
    layout: Layout | None = None
    table: Table | None = None
    error: str | None = None
    overtaken: bool = False
    """Whether the visitor has opened something else since, which it must not push aside."""
    key: str = field(default_factory=lambda: secrets.token_hex(8))

    def start(self, tasks: Tasks) -> None:
        """Read it, or queue that."""
        work = partial(read_file, self.content, self.name, **self.options)
        try:
            tasks.read(self.key, f"Reading {self.name}", work)
        except InputError as error:
            self.error = str(error)

    def collect(self, tasks: Tasks) -> None:
        """Take the outcome, if the job has one."""
        if not (job := tasks.job(self.key)) or job.running:
            return
        reading: Reading | None = job.result
        if reading:
            self.table, self.error, self.layout = reading.table, reading.error, reading.layout
        else:
            self.error = job.error or "Reading was cancelled."
        tasks.forget(self.key)

    def with_options(self, **changes: Any) -> "Upload":
        """The same file, to be read in another way. An empty value is left to the reader."""
        options = {name: value for name, value in (self.options | changes).items() if value}
        return Upload(self.name, self.content, options, self.layout)

    def with_skipped(self, typed: Sequence[int | str]) -> "Upload":
        """With exactly these lines left out, whichever the reader would skip by itself."""
        if odd := [line for line in typed if not str(line).strip().isdecimal()]:
            raise InputError(f"'{odd[0]}' is no line number.")
        lines = set(map(int, typed))
        chosen, kept = (set(self.options.get(k, ())) for k in ("skip_lines", "keep_lines"))
        guessed = kept | set(self.layout.skipped if self.layout else ()) - chosen
        return self.with_options(
            skip_lines=sorted(lines - guessed), keep_lines=sorted(guessed - lines)
        )

    @property
    def skipped(self) -> list[int]:
        """The lines that are left out, by the reader's guess or by choice."""
        guessed = set(self.layout.skipped if self.layout else ())
        chosen, kept = (set(self.options.get(k, ())) for k in ("skip_lines", "keep_lines"))
        return sorted(guessed - kept | chosen)
