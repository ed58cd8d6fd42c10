"""One browser's work. It lives on the server, so a reload or a second tab finds it again."""

import re
import secrets
import threading
from collections import OrderedDict
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import Any

import streamlit as st

from mixloo_core import InputError, Model, ModelSpec, Result, Settings, Table, read_table
from mixloo_core.analysis.analyse import same_sampling
from mixloo_core.analysis.result import run_key
from mixloo_core.data.design import Design, Roles, build_design
from mixloo_core.execution.jobs import Job
from mixloo_core.model.build import model_from_design
from mixloo_core.teaching.examples import Example
from pages.widgets import serving
from pages.widgets.run_store import RunStore

COOKIE = "mixloo_visit"
KEPT_VISITS = 200


@dataclass
class Visit:
    """The table, the choices made about it, and the runs that they led to."""

    store: RunStore
    upload: tuple[str, bytes] | None = None
    reading: dict[str, str | None] = field(default_factory=dict)
    reading_error: str | None = None
    table: Table | None = None
    example: Example | None = None
    spec: ModelSpec = field(default_factory=ModelSpec)
    settings: Settings = field(default_factory=Settings)
    started: str | None = None
    """The key of the last run that was started from the choices above."""
    finished: str | None = None
    """The key of the last of those that was seen to finish."""
    aside: str | None = None
    """The key of a result that the pages show in place of the present choices'."""
    memory: dict[str, Any] = field(default_factory=dict)
    """What single pages remember across reloads."""
    row: int | None = None
    """The selected row, by its number in the file."""

    def read(self, upload: tuple[str, bytes], reading: dict[str, str | None]) -> None:
        """Make a file the table. If it cannot be read, the table stays as it was."""
        self.upload, self.reading, self.reading_error = upload, reading, None
        try:
            table = self.store.read(partial(read_table, upload[1], name=upload[0], **reading))
        except InputError as error:
            self.reading_error = str(error)
            return
        same_columns = self.table and list(self.table.columns) == list(table.columns)
        self._use(table, replace(self.spec, drop_rows=()) if same_columns else ModelSpec())

    def open_example(self, example: Example) -> None:
        """Load an example with its model, and sample it unless that has been done."""
        self.upload = self.reading_error = None
        self._use(example.load(), example.spec)
        self.example, self.settings = example, Settings()
        self.start()

    def _use(self, table: Table, spec: ModelSpec) -> None:
        self.table, self.example, self.row = table, None, None
        self.change_spec(spec)

    def change_spec(self, spec: ModelSpec) -> None:
        """Rows chosen for refitting belong to the model that they were chosen for."""
        self.settings = self.settings.for_another_model()
        self.spec, self.aside = spec, None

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
    def job(self) -> Job | None:
        """The one that was last started from the choices above."""
        return self.store.jobs.get(self.started or "")

    @property
    def run(self) -> Result | None:
        """The run that exactly the present choices produced, if there is one."""
        return self.store.get(self.key)

    @property
    def latest(self) -> Result | None:
        """The run that finished last, whatever its settings."""
        if self.store.get(self.started):
            self.finished = self.started
        return self.store.get(self.finished)

    def start(self, **changes: Any) -> None:
        """Sample in the background, after any changes to the settings."""
        latest = self.latest
        earlier, settings = self.run or latest, replace(self.settings, **changes)
        if not (earlier and same_sampling(earlier, self.model, settings)):  # it was of other draws
            settings = replace(replace(settings, precision=None, time_limit=None), **changes)
        if self.job and self.started != run_key(self.model, settings):
            self.job.cancel()
        self.started = self.store.sample(self.model, settings, earlier)
        self.settings, self.aside = settings, None

    def follow_up(self, run: Result, **changes: Any) -> None:
        """Sample again for a result that is on show, and show the new one."""
        if run.key == self.key:
            self.start(**changes)
        else:
            self.aside = self.store.sample(run.model, replace(run.settings, **changes), run)

    def adopt(self, first: Result, model: Model, settings: Settings) -> None:
        """Go on with a changed model of the result that is on show."""
        self.show(first)
        self.change_spec(model.spec)
        self.settings, self.started = settings, self.store.sample(model, settings)

    def show(self, result: Result) -> None:
        """Make a result the one on show. A regression brings back its table and its choices."""
        if not (run := result.rowwise):
            self.aside, self.row = result.key, None
            return
        table = run.model.design.table
        if table and not (self.table and self.table.digest == table.digest):
            self.table, self.upload, self.example, self.row = table, None, None, None
        self.spec, self.settings, self.finished = run.model.spec, run.settings, run.key
        # An earlier release may have read the same choices as another model.
        self.aside = None if self.key == run.key else run.key

    def position(self, run: Result) -> int | None:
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
        visit = _VISITS[name] = _VISITS.get(name) or Visit(RunStore(serving.folder_of(name)))
        _VISITS.move_to_end(name)
        if len(_VISITS) > KEPT_VISITS:
            empty = (
                other
                for other, v in _VISITS.items()
                if not (v.table or v.store.jobs) and other != name
            )
            forgotten = _VISITS.pop(next(empty, next(iter(_VISITS))))
            for job in forgotten.store.busy:
                job.cancel()
    return visit
