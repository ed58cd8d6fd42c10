"""Influence and leave-one-out predictions, against closed forms and refits."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import mixloo_core as ml
from benchmarks import problems
from mixloo_core.checks import calibration
from mixloo_core.comparison import variants
from mixloo_core.formula.outcome import Response
from mixloo_core.model.families import FAMILIES
from mixloo_core.report import check_tables
from tests.problems import example, settings, simulated

BEST = settings(methods=["best"])


def kinds(run):
    table = ml.influence_table(run).set_index("row")
    return table.index[0], table["kind"]


def test_it_finds_the_classic_rows():
    for name, row in (("stackloss", 21), ("leukaemia", 15)):
        first, kind = kinds(example(name))
        assert first == row
        assert "influential" in kind[row]
    run = example("hills")
    _, kind = kinds(run)
    assert kind[18] == "outlying, influential"
    assert "high leverage" in kind[7]
    assert check_tables.predictor_table(run, 6)["predictor"].iloc[0] == "climb"


@pytest.mark.parametrize("p", [3, 40])
def test_the_gaussian_model_against_dense_algebra(p):
    model = simulated(n=20, p=p, sigma=0.7, preset="paper")
    run, x, y = ml.analyse(model, BEST), model.x, model.design.y

    def posterior(kept):
        covariance = np.linalg.inv(x[kept].T @ x[kept] / 0.49 + np.eye(model.p) * model.p / 100)
        return covariance @ x[kept].T @ y[kept] / 0.49, covariance

    (mean, covariance), table = posterior(slice(None)), ml.prediction_table(run)
    for i in range(model.n):
        other, wider = posterior(np.arange(model.n) != i)
        ratio, shift = np.linalg.solve(wider, covariance), other - mean
        twice = np.trace(ratio) - model.p - np.linalg.slogdet(ratio)[1]
        assert_allclose(run.divergence[i], (twice + shift @ np.linalg.solve(wider, shift)) / 2)
        assert_allclose(run.predictions.shift[i], shift / np.sqrt(covariance.diagonal()), atol=1e-8)
        law = stats.norm(x[i] @ other, sd := np.sqrt(0.49 + x[i] @ wider @ x[i]))
        assert_allclose(
            table.loc[i, ["predicted", "LOO-PIT"]].tolist(), [law.mean(), law.cdf(y[i])]
        )
        assert_allclose(
            table.loc[i, ["lower", "upper"]].tolist(), law.interval(0.9), atol=0.01 * sd
        )
        z = (y[i] - law.mean()) / sd
        crps = sd * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)
        assert table["CRPS"][i] == pytest.approx(crps, abs=0.002 * sd)
    errors, scores = y - table["predicted"], ml.prediction_scores(run)
    assert scores["RMSE"] == pytest.approx(np.sqrt(np.mean(errors**2)))
    assert scores["R²"] == pytest.approx(1 - (errors**2).sum() / ((y - y.mean()) ** 2).sum())


@pytest.mark.parametrize(
    ("make", "row"),
    [
        (lambda: example("hills").model, 17),
        (problems.binomial_outlier, 6),
        (problems.negative_binomial_outlier, 0),
        (problems.sampled_sigma, 0),
        (problems.SMALL["lone-category-counts"], 0),
        (lambda: problems.logistic(30, 40, prior_scale=1), 3),
    ],
)
@pytest.mark.slow
def test_a_hard_row_against_its_refit(make, row):
    """PSIS fails on each of these rows but the last."""
    model = make()
    found = ml.analyse(model, BEST).predictions
    draws = ml.sample(model, ml.Target.without([row]), settings(seed=1)).flat()
    # Three errors of a mean, with the effective draws that the prediction itself reports.
    noise = 4 * np.sqrt(1 / found.effective[row] + 1 / 1000)
    assert noise < 0.5
    moved = found.coefficient_mean + found.shift[row] * found.coefficient_sd
    assert (np.abs(moved - draws["beta"].mean(axis=0)) < noise * draws["beta"].std(axis=0)).all()
    eta, rng = model.eta(draws["beta"], np.array([row])), np.random.default_rng(0)
    replicates = model.family.simulate(model.response[row], eta, model.complete(draws), rng)
    for place, level in ((19, 0.1), (99, 0.5), (179, 0.9)):
        quantile = found.quantiles[row, place]
        assert (replicates < quantile).mean() - noise / 2 <= level
        assert level <= (replicates <= quantile).mean() + noise / 2


@pytest.mark.parametrize("name", FAMILIES)
def test_each_distribution_function_against_scipy(name):
    given = {"sigma": 1.5, "nu": 4, "phi": 2, "shape": 3, "zero": 0.3, "eta2": -0.5, "eta3": 1}
    params = {key: np.array([float(value)]) for key, value in given.items()}
    family, trials = simulated(name).family, 7 if name == "binomial" else 1
    y, mean, chance = np.arange(-1.0, 9), np.exp(0.4), special.expit(0.4)
    law = {
        "gaussian": stats.norm(0.4, 1.5),
        "student-t": stats.t(4, 0.4, 1.5),
        "gamma": stats.gamma(3, scale=mean / 3),
        "weibull": stats.weibull_min(3, scale=mean),
        "lognormal": stats.lognorm(1.5, scale=mean),
        "beta": stats.beta(2 * chance, 2 * (1 - chance)),
        "poisson": stats.poisson(mean),
        "negative-binomial": stats.nbinom(2, 2 / (2 + mean)),
    }.get(name.removeprefix("zero-inflated-"), stats.binom(trials, chance))
    if name in ("gamma", "weibull", "lognormal", "beta"):
        y = np.linspace(0.05, 0.95, 7)
    expected = 0.3 * (y >= 0) + 0.7 * law.cdf(y) if "inflated" in name else law.cdf(y)
    if name == "ordinal":
        y = np.arange(1.0, family.classes)
        params |= {f"cut{k:.0f}": np.array([k - 2]) for k in y}
        expected = stats.logistic(0.4).cdf(y - 2)
    if name == "categorical":
        y = np.arange(1.0, family.classes + 1)
        expected = special.softmax([0, 0.4, -0.5, 1][: len(y)]).cumsum()
    assert_allclose(
        family.cdf(Response(y, {"trials": np.full(1, trials)}), np.full(1, 0.4), params), expected
    )


def test_loo_pit_accepts_the_right_model_of_counts_and_rejects_the_wrong_one():
    def escapes(run):
        pit = ml.prediction_table(run)["LOO-PIT"].to_numpy()
        assert (pit == ml.prediction_table(run)["LOO-PIT"]).all()
        low, high = calibration.envelope(len(pit), 0.999)
        return ((calibration.ecdf(pit) < low) | (calibration.ecdf(pit) > high)).any()

    wrong = ml.build_model(
        simulated("negative-binomial", n=200).design.table,
        ml.ModelSpec(response="y", offset="log(exposure)", family="poisson"),
    )
    short = settings(methods=["best"], draws=300)
    assert escapes(ml.analyse(wrong, short))
    assert not escapes(ml.analyse(variants.robust(wrong), short))


def test_the_envelope_holds_uniform_values_as_often_as_it_says():
    low, high = calibration.envelope(60)
    curves = np.array([calibration.ecdf(u) for u in np.random.default_rng(5).random((3000, 60))])
    assert 0.93 < ((low <= curves) & (curves <= high)).all(axis=1).mean() < 0.975


def test_binary_scores_against_their_definitions():
    chosen = settings(methods=["classical"], draws=300, engine="stan")
    run = ml.analyse(simulated("bernoulli", n=60), chosen)
    y, right = run.model.design.y, np.exp(run.estimates["classical"].pointwise)
    chance, scores = np.where(y, right, 1 - right), ml.prediction_scores(run)
    assert scores["Brier score"] == pytest.approx(np.mean((1 - right) ** 2))
    wins = stats.mannwhitneyu(chance[y == 1], chance[y == 0]).statistic
    assert 0 <= scores["AUC"] - wins / (y.sum() * (1 - y).sum()) < 0.1  # these are biased down
    _, share, low, high = calibration.reliability(y, chance)[:, 0]
    assert_allclose(
        [low, high],
        stats.binomtest(round(10 * share), 10).proportion_ci(method="wilson"),
        atol=1e-4,
    )


def test_a_fit_without_rows_is_the_posterior_without_them():
    run = example("hills")
    fewer = ml.analyse(variants.without_rows(run.model, [18]), BEST)
    assert 18 not in fewer.model.design.rows
    moved = ml.coefficient_table(run, 17)["mean without the row"]
    assert_allclose(ml.coefficient_table(fewer)["mean"], moved, rtol=1e-6)
    with pytest.raises(ml.InputError, match="Row 99 cannot be dropped"):
        variants.without_rows(run.model, [99])


@pytest.mark.parametrize("n", [40, 1200])
def test_the_auc_does_not_count_a_rows_pull_on_the_intercept_against_it(n):
    """With one yes-or-no predictor, the AUC is the mean of its sensitivity and specificity."""
    x, y = np.arange(n) % 2, np.arange(n) % 2 ^ (np.arange(n) % 10 < 2)
    frame = pd.DataFrame({"x": x, "y": y})
    for formula, truth in (("y ~ 1", 0.5), ("y ~ x", 0.8)):
        model = ml.build_model(frame, ml.ModelSpec(formula=formula))
        run = ml.analyse(model, settings(methods=["best"]), workers=1)
        assert ml.prediction_scores(run)["AUC"] == pytest.approx(truth, abs=0.01)
