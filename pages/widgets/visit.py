"""One browser's work. It lives on the server, so a reload or a second tab finds it again."""

import re
import secrets
import threading
from collections import OrderedDict
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import streamlit as st

from mixloo_core import InputError, Model, ModelSpec, Run, Settings, Table, read_table
from mixloo_core.data.design import Design, Roles, build_design
from mixloo_core.models.build import model_from_design
from mixloo_core.runs.analysis import same_sampling
from mixloo_core.runs.examples import Example
from mixloo_core.runs.jobs import Job
from mixloo_core.runs.run import run_key

COOKIE = "mixloo_visit"
KEPT_RUNS = 4
KEPT_VISITS = 50


@dataclass
class Visit:
    """The table, the choices made about it, and the runs that they led to."""

    upload: tuple[str, bytes] | None = None
    reading: dict[str, str | None] = field(default_factory=dict)
    reading_error: str | None = None
    table: Table | None = None
    example: Example | None = None
    spec: ModelSpec = field(default_factory=ModelSpec)
    settings: Settings = field(default_factory=Settings)
    job: Job | None = None
    runs: dict[str, Run] = field(default_factory=dict)
    tables: dict[str, Table] = field(default_factory=dict)
    """By the key of a job or run: the table that it was started on."""
    row: int | None = None
    """The selected row, by its number in the file."""

    def read(self, upload: tuple[str, bytes], reading: dict[str, str | None]) -> None:
        """Make a file the table. If it cannot be read, the table stays as it was."""
        self.upload, self.reading, self.reading_error = upload, reading, None
        try:
            table = read_table(upload[1], name=upload[0], **reading)
        except InputError as error:
            self.reading_error = str(error)
            return
        same_columns = self.table and list(self.table.columns) == list(table.columns)
        self._use(table, self.spec if same_columns else ModelSpec())

    def open_example(self, example: Example) -> None:
        """Load an example with its model, and sample it unless that has been done."""
        self.upload = self.reading_error = None
        self._use(example.load(), example.spec)
        self.example, self.settings = example, Settings()
        if self.run is None:
            self.start()

    def _use(self, table: Table, spec: ModelSpec) -> None:
        self.table, self.example, self.row = table, None, None
        self.change_spec(spec)

    def change_spec(self, spec: ModelSpec) -> None:
        """Rows chosen for refitting belong to the model that they were chosen for."""
        self.spec, self.settings = spec, replace(self.settings, refit_rows=None)

    @property
    def design(self) -> Design:
        """Raises InputError if the chosen columns cannot be used."""
        assert self.table is not None
        roles = Roles(**{name: getattr(self.spec, name) for name in Roles.__dataclass_fields__})
        return _design(self.table, roles)

    @property
    def model(self) -> Model:
        """Raises InputError if the choices do not make a model."""
        return _model(self.design, self.spec)

    @property
    def key(self) -> str | None:
        """The digest of the present data, model and settings; None while they are incomplete."""
        try:
            return run_key(self.model, self.settings) if self.table else None
        except InputError:
            return None

    @property
    def run(self) -> Run | None:
        """The run that exactly the present choices produced, if there is one."""
        self.collect()
        return self.runs.get(self.key or "")

    @property
    def latest(self) -> Run | None:
        """The run that finished last, whatever its settings."""
        self.collect()
        return next(reversed(self.runs.values()), None)

    def collect(self) -> None:
        """Take over the result of a finished job."""
        if (job := self.job) and job.run:
            self.runs = dict([*self.runs.items(), (job.key, job.run)][-KEPT_RUNS:])
            self.tables = {key: self.tables[key] for key in self.runs}
            self.job = None

    def start(self, **changes: Any) -> None:
        """Sample in the background, after any changes to the settings."""
        assert self.table is not None
        earlier = self.run or self.latest
        if self.job:
            self.job.cancel()
        self.settings = replace(self.settings, **changes)
        reuse = earlier if earlier and same_sampling(earlier, self.model, self.settings) else None
        if not reuse and "precision" not in changes:  # refining was asked for other draws
            self.settings = replace(self.settings, precision=None, time_limit=None)
        self.tables[run_key(self.model, self.settings)] = self.table
        self.job = Job(self.model, self.settings, reuse)

    def restore(self, run: Run) -> None:
        """Go back to the table and the choices that produced a run."""
        self.table, self.spec, self.settings = self.tables[run.key], run.model.spec, run.settings

    def position(self, run: Run) -> int | None:
        """Where the selected row lies among the run's rows."""
        rows = run.model.design.rows
        return (
            int(rows.searchsorted(self.row)) if self.row is not None and self.row in rows else None
        )


# Tables and designs are immutable and hash by identity, so no array is ever sampled for a key.
_design = lru_cache(maxsize=8)(build_design)
_model = lru_cache(maxsize=8)(model_from_design)
_VISITS: OrderedDict[str, Visit] = OrderedDict()
_LOCK = threading.Lock()


def token() -> str:
    """The random name of this browser's visit, from its cookie if it has one."""
    if COOKIE not in st.session_state:
        sent = str(st.context.cookies.get(COOKIE, ""))
        st.session_state[COOKIE] = (
            sent if re.fullmatch("[0-9a-f]{32}", sent) else secrets.token_hex(16)
        )
    return str(st.session_state[COOKIE])


def current() -> Visit:
    """This browser's visit."""
    return named(token())


def named(name: str) -> Visit:
    """The visit with this token. Beyond KEPT_VISITS, the one idle for longest is forgotten."""
    with _LOCK:
        visit = _VISITS.setdefault(name, Visit())
        _VISITS.move_to_end(name)
        if len(_VISITS) > KEPT_VISITS:
            empty = (other for other, v in _VISITS.items() if not v.table and other != name)
            forgotten = _VISITS.pop(next(empty, next(iter(_VISITS))))
            if forgotten.job:
                forgotten.job.cancel()
    return visit
