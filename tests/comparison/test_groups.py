import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mixloo_core as ml
from tests.problems import EXAMPLES, assert_within_error, settings, simulated

BEST = settings(methods=["best"])


@pytest.mark.parametrize("spec", [{}, {"sigma": 0.8}, {"prior": "flat"}])
def test_groups_of_one_row_equal_plain_leave_one_out(spec):
    model = simulated(n=12, **spec)
    plain, grouped = (
        ml.analyse(m, BEST).estimates["best"] for m in (model, ml.by_group(model, "x0"))
    )
    assert_allclose(grouped.pointwise, plain.pointwise, atol=1e-6)
    assert grouped.p_loo == pytest.approx(plain.p_loo, abs=1e-5)


def test_the_closed_form_and_the_mixture_over_folds_against_the_joint_normal():
    model = simulated(n=24, sigma=0.8, preset="paper")
    folds, y = ml.by_fold(model, 6), model.design.y
    covariance = model.x @ model.x.T * 100 / model.p + 0.64 * np.eye(24)

    def evidence(kept):
        return stats.multivariate_normal(cov=covariance[np.ix_(kept, kept)]).logpdf(y[kept])

    truth = [evidence(y == y) - evidence(folds.membership != fold) for fold in range(6)]
    run = ml.analyse(folds, settings(methods=["best", "balanced"]))
    assert_allclose(run.estimates["best"].pointwise, truth)
    assert_within_error(run.estimates["balanced"], truth)


def test_counts_against_refits():
    folds = ml.by_fold(simulated("poisson", n=24), 4)
    run = ml.analyse(folds, settings(methods=["best", "refit"]))
    best, refit = run.estimates.values()
    assert not best.flagged.any()
    assert_within_error(best, refit.pointwise, refit.pointwise_mcse)


@pytest.mark.parametrize("engine", ["direct", "stan"])
def test_a_group_that_the_others_cannot_predict(engine):
    """The Student-t prior is the normal one in all but name, so the closed form is the truth."""
    table = simulated(n=30).design.table.frame.assign(site=np.repeat(list("abcde"), 6))
    table.loc[table["site"] == "e", "y"] += 8
    spec = {"formula": "y ~ x0 + x1", "sigma": 1.0, "prior_scale": 2}
    normal, disguised = (
        ml.by_group(ml.build_model(table, ml.ModelSpec(**spec, **prior)), "site")
        for prior in ({}, {"prior": "student-t", "prior_df": 1e7})
    )
    exact = ml.analyse(normal, BEST)
    best = ml.analyse(disguised, settings(methods=["best"], engine=engine))
    assert best.estimates["best"].source[4] in ("integrated", "refit", "direct")
    assert not best.estimates["best"].flagged.any()
    assert_within_error(best.estimates["best"], exact.estimates["best"].pointwise, 1e-7)
    assert len(ml.compare({"a": exact, "b": best}).differences) == 5
    with pytest.raises(ml.InputError, match="different groups"):
        ml.compare({"a": exact, "b": ml.analyse(ml.by_fold(exact.model.regression, 5), BEST)})


def test_the_command_line(mixloo):
    stack = ["run", EXAMPLES / "stackloss.csv", "--response", "stack.loss", "--methods", "best"]
    result = mixloo(*stack, "--group", "Air.Flow", "--json").json
    assert result["labels"] == ["80", "75", "62", "58", "50", "56", "70"]
    assert "p = 3" in result["description"]
    assert "--folds must be from 2" in mixloo(*stack, "--folds", "22").err
