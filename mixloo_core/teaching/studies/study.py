"""What a study is: independent tasks that give records, and findings made from all of them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mixloo_core.arrays import digest
from mixloo_core.errors import InputError
from mixloo_core.formula.design import Design
from mixloo_core.plots.chart import Chart
from mixloo_core.sampling.settings import Settings
from mixloo_core.version import __version__

Record = dict[str, Any]
"""Plain numbers, text and lists, as JSON holds them."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Options:
    """How to run a study."""

    full: bool = False
    replicates: int | None = None
    """In place of the preset's number."""
    seed: int = 0
    engine: str = "auto"
    design: Design | None = None
    """For the studies that run on any table."""

    def __post_init__(self) -> None:
        Settings(seed=self.seed, engine=self.engine)
        if self.replicates is not None and not 1 <= self.replicates <= 100_000:
            raise InputError(f"--replicates must be from 1 to 100,000, not {self.replicates}.")

    @property
    def stream(self) -> str:
        """A hash of what a task's result depends on, beyond the task's own arguments."""
        data = (self.design.y, self.design.x) if self.design else ()
        return digest(__version__, self.seed, self.engine, *data)


@dataclass(frozen=True, eq=False)
class Task:
    """Its seed follows from its key, so the place and the order of the work do not matter."""

    key: str
    work: Callable[[int], list[Record]]


def task(function: Callable[..., list[Record]], *shared: object, **named: object) -> Task:
    """`function` gets the shared arguments, then a seed, then the named ones, which key it."""
    return Task(f"{function.__name__}{named}", partial(function, *shared, **named))


@dataclass(frozen=True, eq=False)
class StudyOutput:
    """Columns that begin with 'paper' hold its published numbers."""

    tables: dict[str, pd.DataFrame]
    charts: list[Chart]
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class Study:
    """One experiment."""

    name: str
    title: str
    question: str
    published: str
    """What the paper reports."""
    replicates: tuple[int, int]
    """Quick, and as in the paper."""
    tasks: Callable[[Options, int], list[Task]]
    findings: Callable[[pd.DataFrame], StudyOutput]
    data: str | None = None
    """What it runs on unless it is given a table; None if it takes none."""

    def count(self, options: Options) -> int:
        """The number of replicates."""
        return options.replicates or self.replicates[options.full]


def records(estimates: dict[str, np.ndarray], **labels: object) -> list[Record]:
    """One for each method, with its value for every row."""
    return [labels | {"method": k, "values": v.tolist()} for k, v in estimates.items()]


def stacked(frame: pd.DataFrame) -> np.ndarray:
    """The records' values, shape (records, rows)."""
    return np.array(frame["values"].tolist(), np.float64)


def row_errors(frame: pd.DataFrame, truth: np.ndarray | float) -> pd.Series:
    """The paper's two summaries: the mean and the largest of the rows' mean squared errors."""
    each = ((stacked(frame) - truth) ** 2).mean(axis=0)
    return pd.Series({"mean MSE": each.mean(), "largest MSE": each.max()})
