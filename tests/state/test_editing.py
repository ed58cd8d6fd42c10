"""No choice outlives its control, and every change can be taken back."""

import pandas as pd
import pytest

import mixloo_core as ml
from mixloo_core.teaching.examples import EXAMPLES
from pages.state import editing
from pages.state.uploads import Upload
from tests.state.desk import fit, frame, new_visit, upload


@pytest.fixture
def visit(tmp_path):
    upload(visit := new_visit(tmp_path))
    return visit


@pytest.mark.parametrize("formula", [None, "y ~ x + site", "y ~ .", "y ~ site", "y ~ x"])
def test_undoing_a_group_gives_the_earlier_model(visit, formula):
    if formula:
        editing.set_formula(visit, formula)
    before = visit.model
    editing.set_groups(visit, ["site"])
    editing.change(visit, group_scale=2)
    assert [term.factor for term in visit.design.groups] == ["site"]
    assert not any("site" in name for name in visit.design.names)
    editing.set_groups(visit, [])
    assert visit.model.digest == before.digest


def test_a_group_size_goes_with_the_last_group(visit):
    editing.set_formula(visit, "y ~ x + (1 | site)")
    editing.change(visit, group_scale=2)
    editing.set_formula(visit, "y ~ x")
    assert visit.model.spec.group_scale is None


def test_a_typed_dot_means_every_column(visit):
    editing.change(visit, exclude=["x"])
    editing.set_mode(visit, editing.FORMULA)
    assert "x" not in visit.design.names
    editing.set_formula(visit, "y ~ .")
    assert "x" in visit.design.names


def test_the_trials_never_become_a_predictor(visit):
    editing.set_response(visit, "k")
    editing.set_trials(visit, "m")
    binomial = visit.model
    editing.set_family(visit, "poisson")
    assert (visit.model.family.name, visit.design.names) == ("poisson", binomial.design.names)
    editing.set_family(visit, "binomial")
    assert (visit.spec.trials, visit.spec.exclude) == ("m", ())


def test_the_intercepts_box_and_the_formula_agree(visit):
    editing.set_formula(visit, "y ~ x")
    editing.set_intercept(visit, False)
    assert (editing.formula_text(visit), visit.design.intercept) == ("y ~ 0 + x", False)
    editing.set_intercept(visit, True)
    assert (editing.formula_text(visit), visit.design.intercept) == ("y ~ x", True)


def test_the_samplers_settings_stay_with_their_file(visit):
    visit.change_settings(draws=25, methods=["classical"])
    visit.read(visit.upload.with_options(skip_lines=[3]))
    assert (visit.settings.draws, visit.table.length) == (25, 29)
    upload(visit, frame(grouped=False), response=None)
    assert (visit.settings, visit.spec.response) == (ml.Settings(), "y")
    visit.change_settings(draws=25)
    visit.open_example(EXAMPLES["hills"])
    assert visit.settings == ml.Settings()


def test_a_file_that_cannot_be_read_leaves_the_table(visit):
    run = fit(visit)
    visit.read(Upload("broken.csv", b"y,x\n1,2\n3,4,5\n6,7\n"))
    assert "Line 3" in visit.incoming.error
    assert visit.shown is run
    visit.read(visit.incoming.with_skipped([3]))
    assert (visit.table.name, visit.table.length, visit.shown) == ("broken.csv", 2, None)


def test_a_skipped_line_can_be_taken_back(tmp_path):
    visit = new_visit(tmp_path)
    visit.read(Upload("t.csv", b"id,y\na,1\nb,2\nc,4\nd,6\nTotal,13\n"))
    assert (visit.upload.skipped, visit.table.length) == ([6], 4)
    visit.read(visit.upload.with_skipped(["2"]))
    assert list(visit.table.frame["id"]) == ["b", "c", "d", "Total"]
    visit.read(visit.upload.with_skipped([6]))
    assert (visit.upload.options, visit.table.length) == ({}, 4)


def test_a_word_for_missing_can_be_added_and_removed(tmp_path):
    table = pd.DataFrame({"y": [1, 2, -999, 4, 5, 7], "region": ["EU", "NA"] * 3})
    table.loc[0, "region"] = "AS"
    upload(visit := new_visit(tmp_path), table)
    assert editing.missing_words(visit) == ["NA"]
    editing.set_missing_words(visit, ["-999"])
    assert editing.missing_words(visit) == ["-999"]
    assert visit.design.rows.tolist() == [1, 2, 4, 5, 6]
