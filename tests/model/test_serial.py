"""AR(1) errors."""

import numpy as np
import pandas as pd
import pytest
import stanli
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp

import mixloo_core as ml
from mixloo_core.model import stan_program
from tests.model.series import Truth, built, panel
from tests.model.test_densities import log_jacobian
from tests.model.whole import assert_serves_every_use
from tests.problems import assert_within_error, settings

PLAIN = "y ~ one + x + ar(t, g)"
GRID_ERROR = 1e-3


def analysed(model, methods=("best",), **fields):
    return ml.analyse(model, settings(methods=list(methods), **fields), workers=1)


def with_gaps():
    frame = panel()
    frame.loc[(frame["g"] == 0) & frame["t"].isin([2, 3, 5]), "y"] = np.nan
    return frame


def test_stan_samples_each_target_of_the_joint_normal_density():
    frame, rng = with_gaps(), np.random.default_rng(0)
    model = built(frame, PLAIN)
    y, x, t, g = (frame.dropna()[names].to_numpy() for names in ("y", ["one", "x"], ["t"], ["g"]))
    for target in (ml.Target.mixture(), ml.Target.tempered(0.4), ml.Target.without([0, 3, 7])):
        point = model.starting_point(rng)
        rho, errors = point["rho"], y - x @ point["beta"]
        covariance = (g == g.T) * rho ** np.abs(t - t.T) * point["sigma"] ** 2 / (1 - rho**2)

        def joint(out, errors=errors, covariance=covariance):
            kept = np.delete(np.arange(len(y)), out)
            return stats.multivariate_normal(cov=covariance[np.ix_(kept, kept)]).logpdf(
                errors[kept]
            )

        without = np.array([joint([row]) for row in range(len(y))])
        assert_allclose(model.log_lik(point), joint([]) - without)
        wanted = target.power * joint(list(target.left_out))
        wanted = logsumexp(without) if target.kind == "mixture" else wanted
        stan = stanli.Model(stan_code=model.stan_form.program, data=model.stan_form.data(target))
        found = stan.log_prob_grad(stan.unconstrain(stan_program.to_stan(model, point)))[0]
        found += log_jacobian(stan, model, point) - model.log_prior(point)
        assert found == pytest.approx(wanted)


def test_every_estimator_finds_the_truth_across_gaps():
    frame = with_gaps()
    truth = Truth(frame).left_out(np.arange(len(frame)))
    methods = ["best", "mixture", "balanced", "integrated", "smc", "bronze", "tempered", "psis"]
    run = analysed(built(frame, PLAIN), methods, power=0.7)
    assert run.estimates["best"].reliable
    assert "2 gaps" in " ".join(run.model.notes)
    for estimate in run.estimates.values():
        assert_within_error(estimate, truth, GRID_ERROR, ~estimate.flagged)


@pytest.mark.slow
@pytest.mark.parametrize("term", ["(1 | g)", "(1 | h)", "s(x, k = 5)"])
def test_effects_are_integrated_out_beside_the_errors(term):
    frame = panel()
    model = built(frame, f"{PLAIN} + {term}")
    (effects,) = model.effects
    columns = effects.columns if "s(" in term else np.eye(3)[frame[term[5]]]
    truth = Truth(frame, columns, 1 / effects.parameters[0].law.arguments["rate"])
    run, wanted = analysed(model, ["best", "mixture"]), truth.left_out(np.arange(model.n))
    assert run.estimates["best"].reliable
    assert_within_error(run.estimates["best"], wanted, 3 * GRID_ERROR)
    assert_within_error(mixture := run.estimates["mixture"], wanted, 0.01, ~mixture.flagged)
    series = analysed(ml.by_group(model, "g")).estimates["best"]
    assert_within_error(series, truth.left_out(frame["g"].to_numpy()), 3 * GRID_ERROR)


@pytest.mark.slow
def test_a_markov_chain_agrees():
    frame = panel()
    model, truth = built(frame, PLAIN), Truth(frame)
    for problem, pieces in ((model, frame.index), (ml.by_group(model, "g"), frame["g"])):
        best = analysed(problem, engine="stan", draws=500).estimates["best"]
        assert_within_error(best, truth.left_out(pieces.to_numpy()), GRID_ERROR, ~best.flagged)


@pytest.mark.slow
@pytest.mark.parametrize("formula", ["y ~ x + ar(t, g)", "log(y + 9) ~ x + (1 | g) + ar(t, g)"])
def test_it_serves_every_use(formula, tmp_path):
    frame = panel(6)
    run = assert_serves_every_use(
        ml.build_model(frame, ml.ModelSpec(formula=formula)), frame, tmp_path
    )
    assert ml.fragility(run, "x", workers=1).conclusion


def test_a_forecast_goes_on_from_the_last_error():
    frame = panel(1, 14)
    frame.loc[frame["t"] > 9, "y"] *= np.where(frame["t"][frame["t"] > 9] == 12, 1, np.nan)
    later = frame["t"] > 9
    past = frame.assign(y=frame["y"].where(~later))
    truth = Truth(frame)
    wanted = truth.evidence(frame["y"].notna()) - truth.evidence(~later)
    new = frame[frame["t"] == 12]
    for table in (past, past[~later]):  # with blank rows for the times to come, and without
        found = ml.predict(analysed(built(table, PLAIN)), pd.concat([new, new.assign(g=5)]))
        assert found["log_density"][0] == pytest.approx(wanted, abs=5 * found["mcse"][0] + 0.01)
        assert "no error carries over" in found["note"][1]


def test_dates_and_steps_count_as_stated():
    frame = panel(1, 12).query("t not in (4, 5)")
    frame["day"] = (pd.Timestamp("2020-01-06") + pd.to_timedelta(7 * frame["t"], "D")).astype(str)
    ordered, stepped = (built(frame, f"y ~ one + ar(day{step})") for step in ("", ", step = 7"))
    assert "ar(day, step = 7)" in " ".join(ordered.notes)
    assert_allclose(ordered.design.parts["ar"], frame["t"].rank() - 1)
    assert_allclose(stepped.design.parts["ar"], frame["t"])


@pytest.mark.parametrize(
    ("formula", "spec", "words"),
    [
        ("y ~ x + ar(t)", {}, "both have t = 0"),
        ("y ~ x + ar(t, t)", {}, "both have"),
        ("y ~ x + ar(t, g:t)", {}, "more than one row"),
        ("y ~ x + ar(t, g, p = 2)", {}, "cannot be fitted"),
        ("y ~ x + ar(t, g, step = 2)", {}, "0.5 steps apart"),
        ("y ~ x + ar()", {}, r"ar\(.row\)"),
        ("y ~ x:ar(t, g)", {}, "added by itself"),
        ("y ~ ar(t, g) + ar(x)", {}, "only one order"),
        ("y ~ ar(y)", {}, "it is the response"),
        ("y ~ ar(word, g)", {}, "holds labels"),
        ("y ~ ar(t, g)", {"family": "student-t"}, "with the student-t family"),
        ("y | se(one) ~ ar(t, g)", {}, "with standard errors"),
        ("y ~ ar(t, g); sigma ~ x", {}, "with a formula for sigma"),
        ("y ~ x; sigma ~ ar(t, g)", {}, r"no ar\(\)"),
    ],
)
def test_what_cannot_be_fitted_is_refused(formula, spec, words):
    frame = panel().assign(word=lambda f: np.array([*"abcdefgh"])[f["t"]])
    with pytest.raises(ml.InputError, match=words):
        ml.build_model(frame, ml.ModelSpec(formula=formula, **spec))


def test_no_group_may_cut_through_a_series():
    model = built(panel(), PLAIN)
    for split in (lambda: ml.by_group(model, "h"), lambda: ml.by_fold(model, 4)):
        with pytest.raises(ml.InputError, match="cut through the series"):
            split()
