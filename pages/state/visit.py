"""One browser's work: the table, the choices made about it, and the run that is on show."""

from dataclasses import dataclass, field, fields, replace
from functools import lru_cache
from typing import Any

from mixloo_core import InputError, Model, ModelSpec, Result, Settings, Table
from mixloo_core.analysis.result import run_key
from mixloo_core.formula.design import Design, Roles, build_design
from mixloo_core.formula.roles import prepared
from mixloo_core.model.build import model_from_design
from mixloo_core.model.problem import Problem
from mixloo_core.teaching.examples import Example
from pages.state.selection import Selection
from pages.state.store import RunStore
from pages.state.uploads import Upload

_KEPT_UPLOADS = 3
_SAMPLING = {"engine", "chains", "draws", "seed", "warmup", "adapt_delta"}
_UNREFINED: dict[str, Any] = {"precision": None, "time_limit": None}


@dataclass(eq=False)
class Visit:
    """It lives on the server, so a reload or a second tab finds it again."""

    store: RunStore
    table: Table | None = None
    uploads: list[Upload] = field(default_factory=list)
    """The last few that were the table, so that going back to a run brings back its file."""
    incoming: Upload | None = None
    """A file that is not the table yet: it is being read, cannot be read, or was overtaken."""
    example: Example | None = None
    lost_codes: tuple[str, ...] = ()
    """Missing codes that a saved run's table no longer holds, so they cannot be taken back."""
    spec: ModelSpec = field(default_factory=ModelSpec)
    settings: Settings = field(default_factory=Settings)
    history: list[str] = field(default_factory=list)
    """The keys of the runs that the choices have led to, the last one last."""
    aside: str | None = None
    """The key of a result that the pages show in place of the present choices'."""
    selection: Selection = field(default_factory=Selection)
    about_table: dict[Any, Any] = field(default_factory=dict)
    """What pages remember until the table changes."""
    memory: dict[Any, Any] = field(default_factory=dict)
    """What they remember for good."""

    @property
    def upload(self) -> Upload | None:
        """The file that the table was read from, if it is at hand."""
        return next((upload for upload in self.uploads if upload.table is self.table), None)

    def read(self, upload: Upload) -> None:
        """Make a file the table. Until it is read, and if it cannot be, the table stays."""
        self.dismiss_incoming()
        self.incoming = upload
        upload.start(self.store.tasks)
        self.refresh()

    def refresh(self) -> None:
        """Take in a file whose reading has ended. Every page starts with this."""
        if upload := self.incoming:
            upload.collect(self.store.tasks)
            if not upload.overtaken:
                self.use_incoming()

    def use_incoming(self) -> None:
        """A corrected file keeps the model. The sampler's settings belong to one file."""
        if not ((upload := self.incoming) and (table := upload.table)):
            return
        same_file = bool(self.upload and self.upload.content == upload.content)
        if self.table and set(self.table.cells) == set(table.cells):
            spec = replace(self.spec, drop_rows=())
        else:
            spec = ModelSpec(missing=self.spec.missing if same_file else ())
        self.uploads, self.incoming = [*self.uploads[1 - _KEPT_UPLOADS :], upload], None
        self._use(table, spec, self.settings if same_file else Settings())

    def dismiss_incoming(self) -> None:
        """Stay with the table as it is."""
        if self.incoming:
            self.store.tasks.forget(self.incoming.key)
        self.incoming = None

    def open_example(self, example: Example) -> None:
        """Load an example with its model, and sample it unless that has been done."""
        self._overtake()
        self._use(example.load(), example.spec, Settings())
        self.example = example
        self.start()

    def _overtake(self) -> None:
        if self.incoming:
            self.incoming.overtaken = True

    def _use(self, table: Table, spec: ModelSpec, settings: Settings) -> None:
        self.table, self.example, self.lost_codes, self.about_table = table, None, (), {}
        self.settings = settings
        self.change_spec(spec)

    def change_spec(self, spec: ModelSpec) -> None:
        """Refining, and the rows chosen for refitting, belong to the model they were chosen for."""
        self.settings = replace(self.settings.for_another_model(), **_UNREFINED)
        self.spec, self.aside = spec, None

    def change_settings(self, **changes: Any) -> None:
        """What has no control beside the new settings goes back to its default."""
        settings = replace(self.settings, **changes)
        methods = settings.methods or ("best",)
        if _SAMPLING & set(changes) or "best" not in methods:
            settings = replace(settings, **_UNREFINED)
        if "tempered" not in methods:
            settings = replace(settings, power=Settings().power)
        self.settings, self.aside = settings, None

    @property
    def prepared_table(self) -> Table:
        """With the chosen missing codes and types. Raises InputError if a cell does not fit."""
        assert self.table
        return _prepared(self.table, Roles(missing=self.spec.missing, types=self.spec.types))

    def design_of(self, spec: ModelSpec) -> Design:
        """Raises InputError if the chosen columns cannot be used."""
        if self.table is None:
            raise InputError("There is no table yet.")
        return _design(self.table, Roles(**{f.name: getattr(spec, f.name) for f in fields(Roles)}))

    @property
    def design(self) -> Design:
        """Of the present choices."""
        return self.design_of(self.spec)

    @property
    def model(self) -> Model:
        """Raises InputError if the choices do not make a model."""
        return _model(self.design, self.spec)

    @property
    def key(self) -> str | None:
        """The digest of the present data, model and settings; None while they are incomplete."""
        try:
            return run_key(self.model, self.settings)
        except InputError:
            return None

    @property
    def shown_key(self) -> str | None:
        """Of what the pages of results show, or wait for."""
        waiting = self.store.tasks.job(self.aside)
        gone = not self.store.so_far(self.aside) and not (
            waiting and (waiting.running or waiting.error)
        )
        return self.key if gone else self.aside

    @property
    def shown(self) -> Result | None:
        """The result on show, or as much of it as is finished."""
        return self.store.so_far(self.shown_key)

    @property
    def run(self) -> Result | None:
        """The run that exactly the present choices produced, if there is one."""
        return self.store.get(self.key)

    @property
    def latest(self) -> Result | None:
        """The last run that any choices led to."""
        return next(filter(None, map(self.store.get, reversed(self.history))), None)

    def is_own(self, model: Problem) -> bool:
        """Whether the controls of Data and Model are this model's."""
        regression = model.regression
        return bool(regression and self.key == run_key(regression, self.settings))

    def start(self) -> None:
        """Sample the present choices in the background. Any other job goes on."""
        key = self.store.sample(self.model, self.settings, self.latest)
        self._note(key)
        self.aside = None

    def _note(self, key: str) -> None:
        self.history = [*(other for other in self.history if other != key), key]

    def follow_up(self, run: Result, **changes: Any) -> None:
        """Sample a result's model again with changed settings, and show the new result."""
        unrefined = _UNREFINED if _SAMPLING & set(changes) else {}
        settings = replace(run.settings, **unrefined | changes)
        self.go_on(run.model, settings, run)

    def go_on(self, model: Problem, settings: Settings, earlier: Result | None = None) -> None:
        """Sample any model, unless that has been done, and put it on show."""
        self.store.sample(model, settings, earlier)
        self._turn_to(model, settings)

    def show(self, result: Result, whole: str | None = None) -> None:
        """Make a result the one on show; or the run with the key `whole`, which it is part of."""
        if whole is None or whole != self.key:
            self._turn_to(result.model, result.settings)
        if whole:
            self.aside = None if whole == self.key else whole

    def _turn_to(self, model: Problem, settings: Settings) -> None:
        """A regression brings back its table and its choices."""
        self._overtake()
        if (regression := model.regression) and regression.design.table:
            if not self.is_own(model):
                self._bring_back(regression.design.table, regression.spec)
            self.settings = settings if model.rowwise else self.settings
        key = run_key(model, settings)
        # An earlier release may have read the same choices as another model.
        self.aside = None if self.key == key else key
        if model.rowwise:
            self._note(key)

    def _bring_back(self, stored: Table, spec: ModelSpec) -> None:
        """A run's table has lost the cells that its missing codes marked. The file has not."""

        def gives_it(table: Table) -> bool:
            try:
                found = prepared(table, spec)
            except InputError:
                return False
            return (found.name, found.notes, found.digest) == (
                stored.name,
                stored.notes,
                stored.digest,
            )

        at_hand = filter(None, [self.table, *(upload.table for upload in reversed(self.uploads))])
        table = next(filter(gives_it, at_hand), None)
        if table is not None and table is self.table:
            self.change_spec(spec)
        else:
            self._use(table or stored, spec, Settings())
            self.lost_codes = () if table else tuple(spec.missing)


# Tables and designs are immutable and hash by identity, so no array is ever sampled for a key.
_prepared = lru_cache(maxsize=2)(prepared)
_design = lru_cache(maxsize=8)(build_design)
_model = lru_cache(maxsize=8)(model_from_design)
