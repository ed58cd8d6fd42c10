"""Every sentence of an example's lesson is true of the run that one click gives."""

from functools import cache

import numpy as np
import pytest

import mixloo_core as ml
from mixloo_core.checks.influence import high_leverage
from mixloo_core.plots import responses
from mixloo_core.plots.convergence import running_rows
from mixloo_core.teaching.examples import EXAMPLES
from mixloo_core.teaching.lessons import LESSONS
from tests.teaching.claims import Claims

claim = Claims({name: example.lesson for name, example in EXAMPLES.items()})


@cache
def run_of(name):
    model = ml.build_model(EXAMPLES[name].load(), EXAMPLES[name].spec)
    return ml.analyse(model, ml.Settings(), workers=1)


def errors(name, method):
    estimates = run_of(name).estimates
    assert estimates["best"].reliable
    return estimates[method].pointwise - estimates["best"].pointwise


def column(name, heading):
    return EXAMPLES[name].load().frame[heading]


def test_no_claim_lacks_a_check():
    assert claim.unchecked() == []


@claim("leukaemia", "Patient 15 lived long", "too optimistic about row 15", "The mixture is not")
def test_leukaemia():
    cells = column("leukaemia", "wbc").to_numpy()
    assert (cells[14], run_of("leukaemia").model.design.y[14]) == (cells.max(), 1)
    assert min(errors("leukaemia", method)[14] for method in ("psis", "classical")) > 0.5
    assert abs(errors("leukaemia", "mixture")[14]) < 0.1


@claim("wide", "every row has a leverage above 0.5", "how much closer the mixture comes")
def test_wide():
    run = run_of("wide")
    assert run.is_exact and run.leverage.min() > 0.5 < run.estimates["psis"].flagged.mean()
    assert np.mean(errors("wide", "psis") ** 2) > 10 * np.mean(errors("wide", "mixture") ** 2)


@claim("stackloss", "Row 21 is the most surprising day", "of that row jump")
def test_stackloss():
    run = run_of("stackloss")
    assert np.abs(run.loo_residuals).argmax() == run.divergence.argmax() == 20
    assert run.leverage[20] > run.leverage.mean()
    drawn = running_rows(run, [20]).data
    path = np.array(next(trace.y for trace in drawn if trace.name == "Classical"), float)
    steps = np.abs(np.diff(path[len(path) // 2 :]))
    assert np.nanmax(steps) > 20 * np.nanmedian(steps)


@claim("hills", "an hour too long", "which gives them leverage", "nearly the whole", "closed form")
def test_hills():
    run = run_of("hills")
    names = np.array(run.model.design.labels)
    assert names[run.loo_residuals.argmax()] == names[run.mixture_shares.argmax()] == "Knock Hill"
    assert run.model.design.y[17] - run.predictions.mean[17] == pytest.approx(60, abs=10)
    extreme = [names[column("hills", heading).argmax()] for heading in ("climb", "dist")]
    assert list(names[high_leverage(run.leverage)]) == extreme == ["Bens of Jura", "Lairig Ghru"]
    assert run.is_exact and run.mixture_shares.max() > 0.99
    mixture, psis = (np.median(np.abs(errors("hills", name))) for name in ("mixture", "psis"))
    assert mixture > 3 * psis


@claim("roaches", "p_loo dwarfs the four coefficients", "elpd rises by thousands")
def test_roaches():
    run = run_of("roaches")
    assert (run.model.p, run.findings[0].remedy) == (4, {"family": "negative-binomial"})
    assert run.estimates["best"].p_loo > 100 and (np.abs(run.loo_residuals) > 5).sum() > 30
    assert ml.try_remedy(run, run.findings[0]).gain > 2000


@claim("sleepstudy", "an intercept and a slope", "shrunk towards", "a known subject", "harder")
def test_sleepstudy():
    run = run_of("sleepstudy")
    table = ml.group_table(run)
    for effect in ("Intercept", "days"):
        assert table[effect].std() < table[f"{effect} alone"].std()
    new = ml.analyse(ml.by_group(run.model, "subject"), ml.Settings(methods=["best"]), workers=1)
    assert new.estimates["best"].elpd < run.estimates["best"].elpd - 4


@claim("cbpp", "at most four counts", "PSIS has trouble with some rows", "Best integrates")
def test_cbpp():
    run = run_of("cbpp")
    assert ml.group_table(run)["rows"].max() == 4
    assert 0 < run.estimates["psis"].flagged.mean() < 0.5 < run.divergence.max()
    assert set(run.estimates["best"].source) <= {"direct", "integrated"}


@claim("roaches-flats", "only its own count", "by over two hundred", "Compare them", "A lesson")
def test_roaches_by_flat():
    assert ml.group_table(run_of("roaches-flats"))["rows"].max() == 1
    assert errors("roaches-flats", "psis").sum() > 200
    assert 10 < errors("roaches-flats", "mixture").sum() < 100  # 18 to 51 over ten seeds
    assert any("cockroach flats" in lesson.setting for lesson in LESSONS)


@claim("gasoline", "p_loo is about 50, for 60 rows", "most of their own fit", "the closed form")
def test_gasoline():
    run = run_of("gasoline")
    assert (run.model.n, run.estimates["best"].p_loo) == (60, pytest.approx(50, abs=1))
    assert run.is_exact and np.mean(run.leverage > 0.5) > 0.75
    assert errors("gasoline", "psis").sum() > 4


@claim("lung", "death came later", "about half as long again", "close to Kaplan-Meier's")
def test_lung():
    run = run_of("lung")
    assert (column("lung", "died") == 0).sum() == 63
    of_sex = next(row for _, row in ml.coefficients(run).iterrows() if "sex" in row["name"])
    assert np.exp(of_sex["mean"] * (1 if "female" in of_sex["name"] else -1)) == pytest.approx(
        1.5, abs=0.1
    )
    (figure,) = (found[-2] for found in responses.figures(run))
    model, steps = (
        next(t for t in figure.data if t.name == name) for name in ("The model", "Kaplan-Meier")
    )
    assert np.abs(np.interp(steps.x, model.x, model.y) - steps.y).max() < 0.07


@claim("huron", "ρ of about 0.8", "far less certain", "on both sides", "larger by over a third")
def test_huron():
    run = run_of("huron")
    plain = ml.build_model(EXAMPLES["huron"].load(), ml.ModelSpec(formula="level ~ year"))
    serial, independent = (
        ml.coefficients(each).set_index("name") for each in (run, ml.analyse(plain, workers=1))
    )
    assert serial.loc["rho", "mean"] == pytest.approx(0.8, abs=0.05)
    assert serial.loc["year", "mean"] < 0
    assert serial.loc["year", "sd"] > 2 * independent.loc["year", "sd"]
    future = ml.by_future(run.model, "year")
    ahead = ml.analyse(future, ml.Settings(methods=["best"]), workers=1).forecasts.mean
    filled_in = np.abs(run.model.design.y - run.predictions.mean).mean()
    assert np.abs(future.scored.design.y - ahead).mean() > 4 / 3 * filled_in
