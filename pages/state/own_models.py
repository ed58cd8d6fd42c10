"""Models from elsewhere: uploaded draws, and a Stan program."""

import secrets
from dataclasses import dataclass, field
from functools import partial
from pathlib import PurePath

from mixloo_core import Result, Settings, analyse_log_lik, build_stan_model
from mixloo_core.arrays import digest
from mixloo_core.engines import AUTO
from mixloo_core.errors import listing
from mixloo_core.io.files.text import decode
from mixloo_core.io.log_lik import reader as log_lik
from mixloo_core.io.log_lik.contents import Contents
from mixloo_core.io.log_lik.reader import LogLikData
from mixloo_core.model.problem import Problem
from mixloo_core.teaching.examples import eight_schools
from pages.state.store import RunStore


@dataclass(eq=False)
class GivenDraws:
    """One upload of log-likelihoods, and the choices about it. New files start afresh."""

    store: RunStore
    names: str
    files: dict[str, Contents] | None = None
    variables: list[str] | None = None
    columns: list[str] | None = None
    """None leaves it to the reader."""
    combine: str | None = None
    keep_all: bool = False
    skip_draws: int = 0
    kind: str | None = None
    reading: str = field(default_factory=lambda: secrets.token_hex(8))
    """The key of the job that reads the files."""
    _runs: dict[str, str] = field(default_factory=dict)

    @classmethod
    def read(cls, store: RunStore, uploads: list[tuple[str, bytes]]) -> "GivenDraws":
        """From each file's name and content."""
        given = cls(store, listing([name for name, _ in uploads]))
        files = {f"{place}/{name}": content for place, (name, content) in enumerate(uploads)}
        keep = partial(setattr, given, "files")
        store.tasks.read(
            given.reading, f"Reading {given.names}", partial(log_lik.read_files, files), keep
        )
        return given

    def choose_variables(self, variables: list[str]) -> None:
        """They take the place of any chosen columns."""
        self.variables, self.columns, self.combine = variables, None, None

    def data(self) -> LogLikData:
        """Raises InputError if the choices select no log-likelihood."""
        assert self.files
        chosen = (None, None) if self.columns else (self.variables, self.combine)
        return log_lik.select(self.files, *chosen, self.columns, self.keep_all, self.skip_draws)

    @property
    def estimating(self) -> str:
        """The key of the job that estimates from the present choices."""
        chosen = self.variables, self.columns, self.combine, self.keep_all, self.skip_draws
        return digest(self.reading, *chosen, self.kind)

    @property
    def key(self) -> str | None:
        """Of the present choices' result."""
        return self._runs.get(self.estimating)

    def estimate(self) -> None:
        """This takes no sampling, so it counts as reading."""
        job = self.estimating

        def keep(run: Result) -> None:
            self._runs[job] = run.key
            self.store.keep(run)

        work = partial(analyse_log_lik, self.data(), draws_from=str(self.kind))
        self.store.tasks.read(job, f"Estimating from {self.names}", work, keep)


@dataclass(eq=False)
class Program:
    """A Stan program with its data and its settings. At first it is the example."""

    store: RunStore
    text: str = field(default_factory=lambda: eight_schools()[0])
    data: str = field(default_factory=lambda: eight_schools()[1])
    variable: str = "log_lik"
    observed: str = ""
    engine: str = AUTO
    draws: int = 1000
    seed: int = 0
    _names: dict[str, str] = field(default_factory=dict)
    _runs: dict[str, str] = field(default_factory=dict)

    def take(self, part: str, name: str, content: bytes) -> None:
        """Put a file in as the 'text' or the 'data'."""
        setattr(self, part, text := decode(content, None)[0].replace("\r\n", "\n"))
        self._names[text] = PurePath(name).name

    @property
    def name(self) -> str:
        """A file's name holds for that file's very text."""
        if (self.text, self.data) == eight_schools():
            return "eight schools"
        return self._names.get(self.text, f"typed here (no. {digest(self.text)[:4]})")

    @property
    def settings(self) -> Settings:
        """Raises InputError if they are out of range."""
        return Settings(engine=self.engine, draws=self.draws, seed=self.seed)

    @property
    def checking(self) -> str:
        """The key of the job that compiles and checks the present program."""
        named = self.variable.strip(), self.observed.strip()
        return digest(self.name, self.text, self.data, *named, self.settings)

    @property
    def key(self) -> str | None:
        """Of the present choices' run."""
        return self._runs.get(self.checking)

    def start(self) -> None:
        """Check it, and then sample it."""
        job, settings = self.checking, self.settings

        def sample(model: Problem) -> None:
            self._runs[job] = self.store.sample(model, settings)

        work = partial(
            build_stan_model,
            *(self.text, self.data, self.name),
            variable=self.variable.strip(),
            engine=self.engine,
            observed=self.observed,
        )
        self.store.tasks.read(job, f"Checking {self.name}", work, sample)
