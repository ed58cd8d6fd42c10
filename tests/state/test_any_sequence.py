"""After any sequence of actions, what is shown is the library's result for the visible choices,
and only a confirmed delete removes a run.
"""

import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

import mixloo_core as ml
from mixloo_core.model import rewriting
from mixloo_core.model.priors import PRIORS
from pages.state import comparing, editing, shelf, variants
from pages.state.uploads import Upload
from tests.problems import SEED
from tests.state.desk import csv, frame, new_visit

FILES = [
    ("t.csv", csv(frame())),
    ("t.csv", csv(frame(grouped=False))),
    ("copy.csv", csv(frame())),
    ("short.csv", csv(frame()[5:])),
    ("other.csv", csv(frame().drop(columns="z"))),
]
FORMULAS = ["y ~ x", "y ~ .", "y ~ x + site", "y ~ m", "y ~ 0 + x", "k ~ x", "y ~ nothing"]


def set_type_of_m(visit, choice):
    editing.set_type(visit, "m", choice)


CONTROLS = {
    set_type_of_m: ["category", "number"],
    editing.set_formula: FORMULAS,
    editing.set_mode: [editing.ALL, editing.CHOSEN, editing.FORMULA],
    editing.set_family: ["gaussian", "student-t", "poisson"],
    editing.set_prior: ["normal", "flat"],
    editing.set_trials: ["m", None],
    editing.set_intercept: [True, False],
    editing.set_groups: [["site"], []],
}
some = st.sampled_from
place = st.integers(0, 9)


def visible_spec(visit):
    """From those controls alone that Data and Model draw in this state."""
    spec, mode = visit.spec, editing.mode(visit.spec)
    shown = {"formula": editing.formula_text(visit)}
    if mode != editing.FORMULA:
        part = "exclude" if mode == editing.ALL else "predictors"
        shown = {name: getattr(spec, name) for name in ("response", "intercept", part)}
    family = editing.family(visit)[0]
    names = ["trials", "types", "drop_rows", "prior", *family.options, *PRIORS[spec.prior].options]
    names += ["group_scale"] if rewriting.grouping(spec) else []
    return ml.ModelSpec(**shown | {name: getattr(spec, name) for name in names}, family=family.name)


@cache
def by_the_library(file, spec, chosen):
    return ml.analyse(ml.build_model(ml.read_table(file[1], name=file[0]), spec), chosen)


def assert_same(shown, wanted):
    assert list(shown.estimates) == list(wanted.estimates)
    for name, estimate in wanted.estimates.items():
        np.testing.assert_allclose(shown.estimates[name].pointwise, estimate.pointwise, atol=1e-8)
    assert [f.title for f in shown.findings] == [f.title for f in wanted.findings]
    assert shown.model.design.table.name == wanted.model.design.table.name


class Visitor(RuleBasedStateMachine):
    compared = 0

    def __init__(self):
        super().__init__()
        self.folder = tempfile.TemporaryDirectory()
        self.visit = new_visit(Path(self.folder.name))
        self.store, self.shelf = self.visit.store, shelf.of(self.visit)
        self.queue = self.store.server.queue
        self.file, self.row, self.requests = None, {}, []
        self.file_of, self.live, self.binned, self.named = {}, set(), set(), None

    def teardown(self):
        self.folder.cleanup()

    def attempt(self, action, *arguments, **named):
        """As the pages do: a refusal is a message."""
        with suppress(ml.InputError):
            action(*arguments, **named)

    @initialize()
    def begin(self):
        self.upload(FILES[0])
        editing.set_formula(self.visit, "y ~ x")
        self.fit()

    @rule(file=some(FILES))
    def upload(self, file):
        self.visit.read(Upload(*file))
        self.file = file
        if not editing.formula_text(self.visit):
            editing.set_response(self.visit, "y")

    @rule()
    def upload_a_broken_file(self):
        self.visit.read(Upload("broken.csv", b"y,x\n1,2\n3,4,5\n6,7\n"))

    @rule(
        moves=st.lists(
            some([(control, value) for control in CONTROLS for value in CONTROLS[control]]),
            min_size=1,
            max_size=3,
        ),
        filled=some([None, 2.0]),
    )
    def move_some_controls_and_fit(self, moves, filled):
        for control, value in moves:
            self.fill_in_every_box(filled)
            self.attempt(control, self.visit, value)
        self.fit()

    def fill_in_every_box(self, value):
        spec, boxes = self.visit.spec, {}
        if editing.mode(spec) == editing.ALL:
            boxes["exclude"] = ["x"] if value else []
        if rewriting.grouping(spec):
            boxes["group_scale"] = value
        if "prior_scale" in PRIORS[spec.prior].options:
            boxes["prior_scale"] = value
        with suppress(ml.InputError):
            if "nu" in editing.family(self.visit)[0].options:
                boxes["nu"] = value
        self.attempt(editing.change, self.visit, **boxes)

    @rule(changes=some([{"seed": 1}, {"seed": 0}, {"methods": ["best", "psis"]}]))
    def change_the_settings(self, changes):
        self.visit.change_settings(**changes)

    @rule()
    def start(self):
        methods = self.visit.settings.methods or ["best"]
        self.visit.change_settings(methods=methods, draws=100, chains=2)
        self.attempt(self.visit.start)
        self.file_of.setdefault(self.visit.key, self.file)

    @rule()
    def fit(self):
        self.start()
        self.queue.drain()

    @precondition(lambda self: self.queue.waiting)
    @rule(cancel=st.booleans())
    def a_job_ends(self, cancel):
        if cancel:
            self.queue.waiting[0].cancel()
        self.queue.step()

    @precondition(lambda self: self.visit.run and any(f.remedy for f in self.visit.run.findings))
    @rule(adopt=st.booleans())
    def try_a_remedy(self, adopt):
        run = self.visit.run
        variant = variants.remedy(self.visit, run, next(f for f in run.findings if f.remedy))
        variant.start()
        self.queue.drain()
        self.file_of.setdefault(variant.key, self.file)
        if adopt:
            variant.adopt()

    @precondition(lambda self: self.visit.run)
    @rule(position=place, refit=st.booleans())
    def click_a_row(self, position, refit):
        run = self.visit.run
        self.visit.selection.select(run, position)
        self.row[self.file[1]] = row = int(run.model.design.rows[position])
        variant = variants.without(
            self.visit, run, variants.rows_to_drop(self.visit, run, position)
        )
        if refit:
            variant.start()
            self.queue.drain()
            self.file_of.setdefault(variant.key, self.file)
        if variant.result:
            assert {*run.model.design.rows} - {*variant.result.model.design.rows} == {row}

    @precondition(lambda self: self.live)
    @rule(which=place, then=some(["open", "rename", "delete", "drop"]))
    def choose_a_saved_run(self, which, then):
        entries = self.store.workspace.entries()
        self.shelf.choose(entries[which % len(entries)].id)
        entry = self.shelf.entry(entries)
        if then == "open":
            self.visit.show(run := self.store.open(entry))
            self.file = self.file_of[run.key]
            assert self.visit.shown.key == run.key
        elif then == "rename":
            self.attempt(self.store.workspace.rename, entry, f"name {which}")
            assert self.shelf.entry(self.store.workspace.entries()).id == entry.id
        else:
            self.shelf.ask(then, [entry])
            self.requests.append(self.shelf.request)
        self.named = (then, entry.id) if then in ("delete", "drop") else None

    @precondition(lambda self: self.requests)
    @rule(clicks=st.integers(1, 2), outdated=st.booleans())
    def confirm(self, clicks, outdated):
        """An outdated button is one that the browser still showed."""
        request = self.requests[0 if outdated else -1]
        for _ in range(clicks):
            self.shelf.confirm(request)
        if request is self.requests[-1] and self.named:
            if self.named[0] == "delete":
                self.live.remove(self.named[1])
                self.binned.add(self.named[1])
            self.named = None

    @precondition(lambda self: self.binned)
    @rule()
    def undo_a_delete(self):
        entry = self.store.workspace.entries(deleted=True)[0]
        self.shelf.restore(entry)
        self.binned.remove(entry.id)
        self.live.add(entry.id)
        self.named = None

    @invariant()
    def no_run_is_lost(self):
        live = {entry.id for entry in self.store.workspace.entries()}
        assert self.live <= live
        assert not live & self.binned
        assert {entry.id for entry in self.store.workspace.entries(deleted=True)} == self.binned
        assert all(job.running for job in self.queue.waiting)
        self.live = live

    @invariant()
    def no_hidden_choice_blocks_the_fit(self):
        with suppress(ml.InputError):
            ml.build_model(self.visit.table, visible_spec(self.visit))
            assert self.visit.key

    @invariant()
    def what_is_shown_is_what_was_chosen(self):
        if not (shown := self.visit.shown):
            return
        Visitor.compared += 1
        assert_same(shown, by_the_library(self.file, visible_spec(self.visit), self.visit.settings))
        position, rows = self.visit.selection.position(shown), shown.model.design.rows
        row = self.row.get(self.file[1])
        assert (None if position is None else rows[position]) == (row if row in rows else None)

    @invariant()
    def compare_holds_the_model_on_show_and_no_other_table(self):
        if run := self.visit.run:
            others = comparing.results(self.visit, comparing.lineup(self.visit).chosen)[0].values()
            elpd = pytest.approx(run.estimates["best"].elpd, abs=1)  # whichever seed it has
            assert elpd in [other.estimates["best"].elpd for other in others]
            assert {o.model.design.table.length for o in others} == {self.visit.table.length}


@pytest.mark.parametrize("visits", [6, pytest.param(60, marks=pytest.mark.slow)])
def test_any_sequence_of_actions(visits):
    Visitor.compared = 0
    run_state_machine_as_test(
        seed(SEED + visits)(Visitor),
        settings=settings(
            max_examples=visits,
            stateful_step_count=30,
            deadline=None,
            database=None,
            phases=[Phase.generate],
            suppress_health_check=list(HealthCheck),
        ),
    )
    assert Visitor.compared > 3 * visits, "hardly any result was on show"
