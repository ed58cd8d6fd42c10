"""The search for a model: what it finds, what it may see, and what it must leave alone."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mixloo_core as ml
from mixloo_core.comparison.search import validation
from mixloo_core.comparison.search.folds import folds_of
from mixloo_core.comparison.search.options import KINDS
from mixloo_core.comparison.search.space import space_of
from tests.problems import EXAMPLES, SEED

Y = ml.ModelSpec(response="y")
GAUSSIAN = replace(Y, family="gaussian")


def noise(n, p, seed=0):
    values = np.random.default_rng([SEED, seed]).standard_normal((n, p + 1))
    return pd.DataFrame(values, columns=[*(f"x{k + 1}" for k in range(p)), "y"])


def search(table, spec=GAUSSIAN, **options):
    return ml.search(table, spec, ml.SearchOptions(**{"folds": 4} | options), workers=1)


def terms(formula):
    return set(formula.partition(" ~ ")[2].split(" + "))


def test_an_interaction_is_found_though_neither_column_helps_alone():
    table = noise(200, 8).eval("y = y + x3 + 1.2 * x1 * x2")
    found = search(table)
    assert terms(found.formula) >= {"x1", "x2", "x3", "x1:x2"}
    assert terms(found.path[4].formula) == {"x1", "x2", "x3", "x1:x2"}
    for step in found.path:
        assert all(set(term.split(":")) <= terms(step.formula) for term in terms(step.formula))
    assert {row.name for row in found.importance[:3]} == {"x1", "x2", "x3"}
    assert all(row.importance > 3 * row.se and row.stability == 1 for row in found.importance[:3])
    assert found.stability["x1:x2"] == 1


def test_it_finds_a_logarithm_a_curve_groups_and_the_family():
    table, rng = noise(400, 3), np.random.default_rng(SEED)
    site = rng.integers(0, 25, 400)
    eta = table.x1 + np.sin(2 * table.x2) + rng.normal(0, 0.7, 25)[site]
    y = rng.poisson(np.exp(1.5 + eta) * rng.gamma(4, 1 / 4, 400))
    table = table.assign(x1=np.exp(2 * table.x1), site=[f"s{k}" for k in site], y=y)
    step = search(table, Y, size=4, folds=3).path[4]
    assert terms(step.formula.replace("1 | ", "")) == {"log(x1)", "s(x2)", "(site)"}
    assert step.family == "negative-binomial"


@pytest.mark.parametrize("question", [{}, {"group": "g"}, {"future": "t", "after": 20}])
def test_no_choice_for_a_fold_depends_on_its_response(question, monkeypatch):
    """The fold's rows, and in time all later ones, get responses that would change everything."""
    table = noise(60, 4).eval("y = y + 0.6 * x1").assign(g=np.arange(60) % 12, t=np.arange(60.0))
    options = ml.SearchOptions(folds=4, **question)
    folds = folds_of(space_of(ml.Table.from_frame(table), Y, options), options)
    unseen = ~np.isin(np.arange(60), folds.training((1,)))
    assert unseen[folds.held_out((1,))].all()
    wild = table.assign(y=np.where(unseen, 5 * table.x4 * table.x3 + 20 * table.x2**3, table.y))
    own_size, seen = validation._own_size, []

    def spy(folds, fold, done):
        size = own_size(folds, fold, done)
        inner = [
            done[key].densities[:, folds.fold[folds.units(key)] == other].tolist()
            for key, other in folds.inner(fold)
        ]
        seen.append((size, done[fold,].path, inner))
        return size

    monkeypatch.setattr(validation, "_own_size", spy)
    for each in (table, wild):
        ml.search(each, Y, options, workers=1)
    assert seen[1] == seen[4 + 1]
    assert seen[2] != seen[4 + 2]


@pytest.mark.slow
def test_noise_gains_nothing_though_the_naive_curve_says_that_it_does():
    found = [search(noise(50, 40, seed), skip=KINDS, folds=5) for seed in range(20)]
    honest = np.array([each.gain for each in found])
    naive = np.array([each.path[-1].naive_elpd - each.path[0].elpd for each in found])
    assert honest.mean() < honest.std() / np.sqrt(20)
    assert naive.mean() > 4 * naive.std() / np.sqrt(20)


@pytest.mark.parametrize("question", [{}, {"group": "g"}, {"future": "t", "after": 30}])
def test_with_nothing_to_choose_its_elpd_is_that_of_the_run(question):
    table = noise(60, 1).eval("y = y + x1").assign(g=np.arange(60) // 2, t=np.arange(60.0)[::-1])
    spec = replace(GAUSSIAN, predictors=["x1"])
    found = search(table, spec, force_in="x1", skip=KINDS, folds=30, **question)
    run = ml.analyse(found.model(), ml.Settings(methods=["best"]), workers=1)
    # Thirty folds leave out two rows at a time, which moves a row's value by a few hundredths.
    assert_allclose(found.pointwise, run.estimates["best"].pointwise, atol=0.1, rtol=0.08)
    assert found.elpd == pytest.approx(run.estimates["best"].elpd, abs=1)
    assert found.question == run.model.question or not question.get("group")


def test_ids_leaks_and_gappy_columns_are_named_and_never_used():
    table = noise(80, 2).eval("y = y + x1").sort_values("y", ignore_index=True)
    table = table.assign(patient_id=np.arange(80) * 3, twice=2 * table.y, place=np.arange(1, 81))
    table = table.assign(x2=table.x2.where(table.index != 5), rare=table.x1.where(table.x2 > 0))
    found = search(table)
    assert {row.name for row in found.importance} == {"x1", "x2"}
    for said in ("identifier): patient_id", "a leak: twice", "rows): place", "missing): rare"):
        assert said in " ".join(found.notes)
    assert (len(found.pointwise), found.model(1).n) == (79, 80)


def test_forced_terms_stay_in_and_out():
    table = noise(120, 4).eval("y = y + x1 + x2 + x1 * x2 + x3").rename(columns={"x4": "a b"})
    found = search(table, force_in=["s(`a b`)"], force_out=["x2:x1", "x3"])
    assert found.path[0].formula == "y ~ s(`a b`)"
    for step in found.path:
        assert "s(`a b`)" in terms(step.formula)
        assert "x3" not in step.formula
        assert "x1:x2" not in step.formula
        ml.build_model(table, ml.ModelSpec(formula=step.formula))
    assert terms(found.formula) >= {"x1", "x2"}


def test_the_response_keeps_its_offset_and_its_trials():
    roaches = ml.read_table(EXAMPLES / "roaches.csv")
    for given in (
        {"formula": "y ~ roach1 + offset(log(exposure2))"},
        {"response": "y", "offset": "log(exposure2)", "predictors": ["roach1"]},
    ):
        found = search(roaches, ml.ModelSpec(family="negative-binomial", **given), size=1)
        assert_allclose(found.model().design.offset, np.log(roaches.cells["exposure2"]))
        assert [row.name for row in found.importance] == ["roach1"]
    spec = ml.ModelSpec(formula="incidence | trials(size) ~ . - herd")
    found = search(ml.read_table(EXAMPLES / "cbpp.csv"), spec, size=1)
    assert (found.family, [row.name for row in found.importance]) == ("binomial", ["period"])


def test_the_time_limit_cuts_the_paths_and_says_so():
    found = search(noise(60, 3).eval("y = y + 2 * x1"), time_limit=1e-9)
    assert len(found.path) == 1
    assert "time limit cut 11 of the 11" in found.warnings[0]


def test_workers_change_nothing_and_the_path_is_handed_over_as_it_grows(monkeypatch):
    monkeypatch.setattr(validation, "_WORTH_WORKERS", 0)
    table, parts, shares = noise(60, 3).eval("y = y + x1"), [], []
    hooks = {"interim": parts.append, "progress": lambda now: shares.append(now.fraction)}
    found = ml.search(table, GAUSSIAN, ml.SearchOptions(folds=4), workers=2, **hooks)
    alone = search(table)
    assert (found.path, found.importance) == (alone.path, alone.importance)
    assert (len(parts), parts[-1]) == (4, found.path)
    assert shares == sorted(shares)
    assert shares[-1] == 1


@pytest.mark.parametrize(
    ("spec", "options", "says"),
    [
        (Y, {"force_in": "x1:x2", "force_out": "x1"}, "both in and out"),
        (Y, {"force_in": "x9"}, "no column 'x9'"),
        (Y, {"force_out": "log(x9)"}, "no column 'x9'"),
        (Y, {"force_in": "y"}, "it is the response"),
        (Y, {"force_in": "ar(x1)"}, "no term like"),
        (Y, {"force_out": ["x1", "x2", "g"]}, "No column is left"),
        (Y, {"group": "g"}, "at least 4 groups"),
        (Y, {"future": "g"}, "cannot put the rows in order"),
        (Y, {"future": "y"}, "it is the response"),
        (Y, {"future": "x1", "after": 30}, "leave at least two"),
        (Y, {"skip": "smooth"}, "Did you mean 'smooths'"),
        (replace(Y, prior="horseshoe"), {}, "Leave out --prior"),
        (ml.ModelSpec(formula="y ~ .; sigma ~ x1"), {}, "one formula"),
    ],
)
def test_what_it_cannot_honour_is_refused(spec, options, says):
    with pytest.raises(ml.InputError, match=says):
        search(noise(30, 2).assign(g=list("abc") * 10), spec, **options)


def test_the_command_prints_the_search_and_saves_any_model_of_its_path(mixloo, tmp_path):
    noise(60, 3).eval("y = y + 2 * x1").to_csv(data := tmp_path / "data.csv", index=False)
    given = "search", data, "--response", "y", "--folds", 4, "--force-out", "x1:x2, s(x3)"
    done = mixloo(*given, "--json", "--pick", 2, "--out", saved := tmp_path / "two.mixloo")
    found = search(ml.read_table(data), Y, force_out=["x1:x2", "s(x3)"])
    assert [done.json[key] for key in ("formula", "family", "elpd", "se")] == [
        *(found.formula, found.family, found.elpd, found.se)
    ]
    assert done.json["importance"][0]["name"] == "x1"
    run = ml.load_run(saved)
    assert run.model.spec.formula == done.json["path"][2]["formula"]
    assert f"{found.path[2].elpd:.1f}" in run.model.notes[-1] or found.proposed.size == 2
    assert found.conclusion in mixloo(*given).out
    assert mixloo(*given, "--out", data).status == 2
    assert mixloo(*given, "--pick", 99, "--out", saved).status == 2


def test_numbers_are_groups_where_they_are_codes_and_a_curve_where_they_measure():
    table, rng = noise(400, 1), np.random.default_rng(SEED)
    ward, heat = rng.integers(0, 25, (2, 400))
    y = table.y + rng.normal(0, 1.5, 25)[ward] + 2 * np.cos(heat / 4)
    found = search(table.assign(ward=100 + 7 * ward, heat=heat, y=y), size=3, folds=3)
    assert terms(found.path[3].formula) == {"s(heat)", "(1 | ward)"}


def test_no_model_takes_the_number_of_a_group_as_a_measurement_or_a_category_twice():
    table = noise(120, 1).assign(litter=np.arange(120) // 10 + 1, diet=list("abcdef") * 20)
    table["y"] += table.litter / 3 + np.arange(120) % 6
    found = search(table, size=12, folds=3)
    assert "since the numbers count them: litter" in " ".join(found.notes)
    assert "| litter)" in found.formula
    for step in found.path:
        assert "litter" not in step.formula.replace("| litter)", "")
        assert not ("diet" in terms(step.formula) and "| diet)" in step.formula)
    by_week = search(table.rename(columns={"litter": "week"}), size=2, folds=3)
    assert "week" in terms(by_week.path[2].formula)


@pytest.mark.slow
def test_a_cluster_runs_the_folds_and_gives_the_same_numbers():
    from distributed import LocalCluster

    table = noise(60, 3).eval("y = y + x1").assign(g=list("abcdef") * 10)
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}
    with LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster:
        with ml.on_cluster(cluster.scheduler_address):
            found = ml.search(table, GAUSSIAN, ml.SearchOptions(folds=4))
        assert cluster.scheduler.n_tasks >= 10
    alone = search(table)
    assert (found.path, found.importance) == (alone.path, alone.importance)


def test_a_gain_that_one_wild_row_blurs_says_so():
    table = noise(40, 2).eval("y = y + 5 * x1")
    assert "One row" not in search(table, size=2).conclusion
    table.loc[0, "y"] -= 12
    assert "One row is predicted far worse" in search(table, size=2).conclusion
