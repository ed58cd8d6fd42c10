"""Group terms, smooths and the newer families give what was meant, or a message with the cause."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mixloo_core as ml
from benchmarks.multilevel import simulated
from mixloo_core.model import rewriting
from mixloo_core.storage.script import script
from tests.problems import example, settings


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    g = np.arange(48) // 4
    columns = {"y": rng.normal(size=48), "x": rng.normal(size=48), "g": g, "w": g % 3, "one": 1}
    return pd.DataFrame(columns | {"word": np.array(["low", "mid", "high"])[np.arange(48) % 3]})


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ({"formula": "y ~ x + (1 | one)"}, "at least two groups"),
        ({"formula": "y ~ x + (1 + w | g)"}, "constant within every group"),
        ({"formula": "y ~ x + 1 | g"}, "brackets of its own"),
        ({"formula": "y ~ (1 | g) + (1 + x | g)"}, "in two terms"),
        ({"formula": "y ~ s(w)"}, "4 distinct values"),
        ({"formula": "y ~ s(x, g)"}, "one column"),
        ({"formula": "y ~ x", "group_scale": 1}, "group terms"),
        ({"formula": "y ~ x", "family": "gamma"}, "positive"),
        ({"formula": "y ~ x", "family": "beta"}, "between 0 and 1"),
        ({"formula": "y ~ x", "family": "zero-inflated-poisson"}, "counts"),
        ({"formula": "y ~ x", "family": "ordinal"}, "Merge rare values"),
        ({"formula": "word ~ x", "family": "gaussian"}, "categorical"),
        ({"formula": "word ~ x", "family": "ordinal", "levels": "low,high"}, "--levels lacks"),
    ],
)
def test_a_refusal_names_its_cause(frame, spec, cause):
    with pytest.raises(ml.InputError, match=cause):
        ml.build_model(frame, ml.ModelSpec(**spec))


def test_group_labels_may_be_numbers_words_or_missing(frame):
    spec = ml.ModelSpec(formula="y ~ x + (1 | g)")
    words = frame.assign(g=[f"site {k}" for k in frame["g"]])
    words.loc[3, "g"] = None
    named, numbered = ml.build_model(words, spec), ml.build_model(frame.drop(3), spec)
    assert (named.effects[0].index == numbered.effects[0].index).all()
    assert any("missing values in g: 4" in note for note in named.notes)


def test_a_formula_gains_and_loses_group_terms(frame):
    spec = ml.ModelSpec(response="y", predictors=["x", "g"])
    design = ml.build_model(frame, spec).design
    varying = rewriting.with_groups(spec, design, "g", ["x"])
    assert varying.formula == "y ~ x + (1 + x | g)"
    assert rewriting.grouping(varying) == {"g": ["x"]}
    assert rewriting.without_groups(varying, "g").formula == "y ~ x"


def test_the_group_table_agrees_with_each_subjects_own_least_squares():
    run = example("sleepstudy")
    table, data = ml.group_table(run).set_index("group"), run.model.design.table.frame
    slopes = data.groupby("subject").apply(lambda d: np.polyfit(d["days"], d["reaction"], 1)[0])
    # The posterior means stand in for a joint mode, which costs a little of a spread of 6.5.
    assert_allclose(
        table["days alone"] - table["days alone"].mean(), slopes - slopes.mean(), atol=0.7
    )
    assert table["days"].std() < table["days alone"].std()
    assert table["elpd"].sum() == pytest.approx(run.estimates["best"].elpd)
    assert table["KL divergence"].idxmax() in ("332", "308")  # the two with gross outliers


def test_a_new_row_and_a_new_group_are_never_compared():
    model = simulated("gaussian", "x + (1 | g)")
    runs = {
        str(p.n): ml.analyse(p, settings(methods=["best"]))
        for p in (model, ml.by_group(model, "g"))
    }
    with pytest.raises(ml.InputError, match="different questions"):
        ml.compare(runs)


@pytest.mark.parametrize(
    ("family", "terms"),
    [
        ("gaussian", "s(t) + (1 + x | g)"),
        ("ordinal", "1 + (1 | g)"),
        ("categorical", "x"),
        ("zero-inflated-poisson", "x"),
    ],
)
def test_every_export_covers_the_model(family, terms, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    model = simulated(family, terms, 15, 8)
    run = ml.analyse(model, settings(methods=["best"], draws=200))
    ml.save_run(run, "run.mixloo")
    opened = ml.load_run("run.mixloo")
    assert opened.model.digest == model.digest
    assert_allclose(opened.model.log_lik(opened.posterior), model.log_lik(run.posterior))
    pd.testing.assert_frame_equal(ml.prediction_table(opened), ml.prediction_table(run))
    ml.export_netcdf(opened, "run.nc")
    assert_allclose(ml.read_log_lik("run.nc").values[0], model.log_lik(run.posterior)[:200])
    ml.write_report(opened, "run.html")
    assert ("The groups of g" in (tmp_path / "run.html").read_text()) == ("|" in terms)
    model.design.table.frame.to_csv("data.csv", index=False)
    exec(script(opened))
    assert float(capsys.readouterr().out.split()[0]) == pytest.approx(
        run.estimates["best"].elpd, abs=0.3
    )
