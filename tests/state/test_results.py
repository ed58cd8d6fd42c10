"""What is on show belongs to the present file, row and question."""

import pytest

import mixloo_core as ml
from mixloo_core.analysis.result import run_key
from pages.state import comparing, editing, new_rows, variants
from pages.state.own_models import Program
from tests.state.desk import fit, frame, new_visit, upload


@pytest.fixture
def visit(tmp_path):
    upload(visit := new_visit(tmp_path))
    return visit


def kinds(run):
    return [finding.kind for finding in run.findings]


def test_a_file_that_differs_in_an_unused_column_gets_its_own_findings(visit):
    assert "grouping" in kinds(fit(visit, "y ~ x"))
    upload(visit, frame(grouped=False), response=None)
    assert visit.shown is None
    assert "grouping" not in kinds(fit(visit))


def test_the_file_can_still_be_read_otherwise_after_a_remedy(visit):
    run, file = fit(visit, "y ~ x"), visit.upload
    variants.remedy(visit, run, run.findings[0]).adopt()
    visit.store.server.queue.drain()
    assert (visit.shown.model.formula, visit.upload) == ("y ~ x + (1 | site)", file)


def test_a_refit_stands_under_its_own_row_alone(visit):
    run = fit(visit, "y ~ x")

    def what_if(position):
        return variants.without(visit, run, variants.rows_to_drop(visit, run, position))

    what_if(3).start()
    visit.store.server.queue.drain()
    assert what_if(3).result.model.spec.drop_rows == (4,)
    assert what_if(8).result is None


def test_a_selected_group_never_becomes_a_row(visit):
    rows = fit(visit, "y ~ x")
    groups = ml.analyse(ml.by_group(rows.model, "site"), ml.Settings(methods=["best"]))
    visit.selection.select(groups, 2)
    assert (visit.selection.position(groups), visit.selection.position(rows)) == (2, None)
    visit.selection.select(rows, 27)
    assert groups.model.design.labels[visit.selection.position(groups)] == "f"


def test_a_selected_row_keeps_its_number_when_earlier_rows_are_dropped(visit):
    visit.selection.select(fit(visit, "y ~ x"), 9)
    editing.change(visit, drop_rows=[1, 2])
    assert visit.selection.position(fit(visit)) == 7


def compared(visit):
    return comparing.results(visit, comparing.lineup(visit).chosen)[0]


def test_compare_takes_every_model_of_this_table_and_no_other(visit):
    formulas = [f"y ~ {terms}" for terms in ("x + site", "1", "x", "z", "m", "k", "x + z")]
    for formula in formulas:
        fit(visit, formula)
    visit.change_settings(seed=1)
    fit(visit)
    assert sorted(run.model.formula for run in compared(visit).values()) == sorted(formulas)
    assert ml.compare(compared(visit)).table["model"][0].startswith("y ~ x + site")
    upload(visit, frame()[5:], "short.csv", response=None)
    assert compared(visit) == {}


def test_one_model_that_was_asked_for_in_two_ways_is_compared_once(visit):
    editing.change(visit, predictors=["x", "z"])
    fit(visit)
    editing.set_family(visit, "student-t")
    editing.set_formula(visit, "y ~ z + x")
    fit(visit)
    editing.set_family(visit, "gaussian")
    fit(visit)
    assert (len(visit.store.workspace.entries()), len(compared(visit))) == (3, 2)


def test_a_change_of_type_makes_another_model_of_the_same_table(visit):
    visit.selection.select(fit(visit, "y ~ m"), 4)
    editing.set_type(visit, "m", "category")
    assert visit.selection.position(fit(visit)) == 4
    assert set(compared(visit)) == {"y ~ m (Gaussian)", "y ~ m (Gaussian, m as category)"}
    later = new_visit(visit.store.folder)
    later.show(later.store.open(later.store.workspace.entries()[0]))
    assert len(ml.compare(compared(later)).table) == 2


def test_predictions_keep_the_ids_of_their_rows(visit):
    run, asked, ids = fit(visit, "y ~ x"), new_rows.of(visit), ["017", "900000000000000001"]
    asked.take("new.csv", f"id,x\n{ids[0]},1\n{ids[1]},2".encode())
    asked = new_rows.of(visit)
    assert asked.beside_its_rows(run, asked.job(run).result)["id"].tolist() == ids


def test_a_new_model_joins_a_comparison_from_which_another_was_removed(visit):
    for formula in ("y ~ 1", "y ~ x", "y ~ z"):
        fit(visit, formula)
    shown = comparing.lineup(visit)
    comparing.set_chosen(visit, shown, [e.id for e in shown.chosen if "~ 1" not in e.name])
    fit(visit, "y ~ m")
    assert {run.model.formula[-1] for run in compared(visit).values()} == {"x", "z", "m"}


def test_the_refits_on_the_common_rows_can_be_compared(visit):
    upload(visit, frame().assign(z=lambda table: table["z"].mask(table.index < 2)))
    runs = {formula: fit(visit, formula) for formula in ("y ~ x", "y ~ z")}
    with pytest.raises(ml.RowsDiffer) as differing:
        ml.compare(runs)
    (plan,) = comparing.on_common_rows(runs, differing.value).values()
    visit.store.sample(*plan)
    visit.store.server.queue.drain()
    assert len(ml.compare(runs | {"y ~ x": visit.store.get(run_key(*plan))}).differences) == 28
    assert sorted(run.model.n for run in compared(visit).values()) == [28, 30]


def test_a_program_has_a_files_name_only_while_it_is_that_file(visit):
    program = Program(visit.store)
    program.take("text", "mine.stan", b"model {}")
    assert program.name == "mine.stan"
    program.text = "model { }"
    assert "mine" not in program.name
