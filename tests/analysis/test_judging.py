"""What may serve as the truth, what a sweep advises, and when a standard error is doubtful."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import mixloo_core as ml
from mixloo_core.comparison.variants import sweep_advice
from mixloo_core.plots import convergence, methods
from mixloo_core.report.quality import error_caution, quality
from mixloo_core.report.reference import truth_for
from tests.problems import EXAMPLES, settings, simulated


def test_a_flagged_refit_judges_nothing():
    """Row 16 of roaches lies so far out that its refit is some 70 too low."""
    spec = ml.ModelSpec(response="y", offset="log(exposure2)", family="poisson")
    model = ml.build_model(ml.read_table(EXAMPLES / "roaches.csv"), spec)
    run = ml.analyse(model, settings(methods=["best", "psis"], refit_rows=[16, 1]))
    assert run.estimates["refit"].flagged[[15, 0]].tolist() == [True, False]
    assert np.isnan([truth_for(run, name, "refit")[15] for name in ("best", "psis")]).all()
    for trace in methods.errors(run, "refit").data:
        assert not trace.customdata or np.isnan(trace.y[15])
    assert convergence.running_rows(run, [15]).layout.shapes == ()


def test_a_reference_judges_only_what_is_less_precise():
    run = ml.analyse(simulated("student-t"), settings(methods=["psis"], refit_rows=[1, 2]))
    refit, psis = run.estimates["refit"], run.estimates["psis"]
    errors = refit.pointwise_mcse * np.where(np.arange(run.model.n) == 0, 2, 0.5)
    psis = replace(psis, pointwise_mcse=errors, flagged=np.zeros_like(psis.flagged))
    truth = truth_for(replace(run, estimates={"psis": psis, "refit": refit}), "psis", "refit")
    np.testing.assert_array_equal(truth[:3], [refit.pointwise[0], np.nan, np.nan])


@pytest.mark.parametrize(
    ("elpd", "offered", "at_the_edge"),
    [
        ([-30, -10, -20], None, False),
        ([-30, -20, -10], 10, True),
        ([-10, -10.001, -30], None, True),
    ],
)
def test_a_sweep_offers_only_a_better_scale_and_tells_of_an_edge(elpd, offered, at_the_edge):
    sweep = pd.DataFrame({"prior_scale": [0.1, 1, 10], "elpd": elpd, "mcse": 0.01, "flagged": 0})
    words, better = sweep_advice(sweep.assign(elpd_diff=sweep["elpd"] - max(elpd), se_diff=1), 1)
    assert (better, "edge" in words) == (offered, at_the_edge)


def test_a_standard_error_from_two_folds_gets_a_caution(mixloo):
    model, best = simulated(), settings(methods=["best"])
    folds = ml.analyse(ml.by_fold(model, 2), best)
    assert "only 2 folds" in quality(folds).measures[0].meaning
    assert "0.45 to 32 times" in error_caution(folds)  # from χ² with one degree of freedom
    assert error_caution(ml.analyse(model, best)) is None
    assert (
        "only 2 folds" in mixloo("run", EXAMPLES / "hills.csv", "--response=time", "--folds=2").out
    )
