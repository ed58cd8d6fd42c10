"""Notes and progress, which go to standard error."""

import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

import click

from mixloo_core.execution.progress import Listener, Progress


def tolerate_any_character(stream: TextIO) -> None:
    """A legacy code page must not lose the results over a σ."""
    if hasattr(stream, "reconfigure"):
        stream.reconfigure(errors="replace")


def print_notes(notes: Sequence[str]) -> None:
    """What was detected, guessed or dropped. The work goes on even if nobody can read it."""
    try:
        tolerate_any_character(sys.stderr)
        for note in notes:
            click.secho(note, dim=True, err=True)
    except OSError:
        silence(sys.stderr)


def silence(stream: TextIO) -> None:
    """Discard what a broken stream holds and is sent, or else Python would fail on it at exit."""
    with suppress(OSError, ValueError), Path(os.devnull).open("wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


@contextmanager
def progress_bar() -> Iterator[Listener]:
    """A live bar on a terminal; elsewhere, one line for each stage."""
    if not sys.stderr.isatty():
        stages: set[str] = set()

        def announce(progress: Progress) -> None:
            print_notes([progress.stage] * (progress.stage not in stages))
            stages.add(progress.stage)

        yield announce
        return
    from rich.console import Console
    from rich.progress import Progress as Bar

    # No refresh thread: workers can be forked only while this process has a single thread.
    with Bar(console=Console(stderr=True), transient=True, auto_refresh=False) as bar:
        task = bar.add_task("", total=1)
        yield lambda now: bar.update(
            task, completed=now.fraction, description=now.stage, refresh=True
        )
