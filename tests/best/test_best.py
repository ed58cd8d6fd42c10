"""`best` and its stages, against ratios of normalising constants."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import mixloo_core as ml
from benchmarks import cases, problems
from benchmarks.truth import by_normalising_constants
from mixloo_core.best import stages
from mixloo_core.best.reweight import reweight
from mixloo_core.estimators.line_directions import RegressionLines
from mixloo_core.estimators.warp import warp
from mixloo_core.execution.progress import ProgressTracker
from mixloo_core.report.next_step import CAREFUL_ACCEPTANCE
from mixloo_core.report.verdict import verdict
from mixloo_core.sampling.sampler import Sampler
from tests.problems import assert_within_error, settings, simulated

BEST = settings(methods=["best"])
BY_CHAINS = replace(BEST, engine="stan")


@cache
def solved(name):
    model = problems.SMALL[name]()
    return model, by_normalising_constants(model, 2**18)


def assert_true(estimate, truth):
    assert not estimate.flagged.any()
    # The truth's error comes from eight batches only, so it gets a margin of its own.
    assert_within_error(estimate, truth.values, 1.5 * truth.error)
    assert abs(estimate.elpd - truth.values.sum()) < 5 * (estimate.mcse + truth.error.sum())


def test_the_independent_truth_is_itself_right():
    model = simulated(n=15)
    exact = ml.analyse(model, settings(methods=["exact"])).estimates["exact"]
    truth = by_normalising_constants(model, 2**18)
    assert_within_error(exact, truth.values, 1.5 * truth.error)


@pytest.mark.slow
@pytest.mark.parametrize("name", problems.SMALL)
def test_best_is_right_on_hard_problems_directly_and_by_chains(name):
    """With its usual steps NUTS now and then diverges near separation, and a refit is flagged."""
    model, truth = solved(name)
    for chosen in (BEST, replace(BY_CHAINS, adapt_delta=CAREFUL_ACCEPTANCE)):
        best = ml.analyse(model, chosen).estimates["best"]
        assert_true(best, truth)
        assert np.mean((best.pointwise - truth.values) ** 2) < 1e-3
    assert set(best.source) <= {"classical", "integrated", "balanced", "refit"}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["lone-category-binary", "student-t-outlier"])
def test_the_collapsed_mixture_is_right_on_gibbs_draws(name):
    model, truth = solved(name)
    sampler = Sampler(model, replace(BEST, engine="gibbs"), 1, ProgressTracker(None, 1))
    state = reweight(sampler, np.arange(model.n), tolerance=1e-4)  # every row is hard
    found = stages.run(state, stages.WITH_MORE_SAMPLES).finished()
    assert_true(ml.Estimate.of_rows(found, truth.values), truth)
    assert "balanced" in found.source


@pytest.mark.slow
@pytest.mark.parametrize("name", ["wide-sampled-sigma", "many-counts"])
def test_many_parameters(name):
    case = cases.load(name)
    assert_true(ml.analyse(case.model, BEST).estimates["best"], case.truth)


def test_balanced_is_right_where_one_row_takes_the_whole_of_the_papers_mixture():
    model, truth = solved("student-t-outlier")
    run = ml.analyse(model, settings(methods=["balanced"]))
    assert run.mixture_shares.max() > 0.9
    balanced = run.estimates["balanced"]
    assert not balanced.flagged[1:].any()  # NUTS seldom crosses to the outlier's own component
    assert_within_error(balanced, truth.values, 1.5 * truth.error, ~balanced.flagged)


def test_the_warped_refit_reaches_a_row_that_no_weights_can():
    model, truth = solved("binomial-outlier")
    draws = [ml.sample(model, t) for t in (ml.Target.posterior(), ml.Target.without([6]))]
    found = warp(model.density, *draws)
    assert truth.values[6] < -50
    assert abs(found.pointwise[0] - truth.values[6]) < 5 * np.hypot(found.error[0], truth.error[6])
    assert found.error[0] < 0.02


def test_a_row_that_fails_at_every_step_is_flagged_and_spoils_no_other(monkeypatch):
    model, truth = solved("lone-category-counts")
    real_line, real_draws = RegressionLines.walk, Sampler.draws

    def line(self, row, draws, rng=None):
        values, moved = real_line(self, row, draws, rng)
        return values * (np.nan if row == 0 else 1), moved

    def draws(self, target, like=None):
        if target.kind != "posterior":
            raise ml.SamplingError("no luck")
        return real_draws(self, target, like)

    monkeypatch.setattr(RegressionLines, "walk", line)
    monkeypatch.setattr(Sampler, "draws", draws)
    run = ml.analyse(model, BY_CHAINS)
    assert list(np.flatnonzero(run.estimates["best"].flagged)) == [0]
    assert_within_error(run.estimates["best"], truth.values, 1.5 * truth.error, slice(1, None))
    judged = verdict(run)
    assert (judged.trusted, judged.headline) == (False, "1 row of 36 cannot be trusted.")
    assert "probably too high" in judged.reasons[0]
    assert judged.reasons[1].startswith("Row 1: ")
    assert "Refitting row 1 failed (no luck)." in judged.reasons
    monkeypatch.undo()
    after = ml.analyse(model, replace(BY_CHAINS, **judged.step.changes), reuse=run)
    assert verdict(after).trusted
    assert_true(after.estimates["best"], truth)


@pytest.mark.parametrize(("chosen", "precision"), [(BY_CHAINS, 0.004), (BEST, 0.0005)])
def test_refining_reaches_its_precision_and_leaves_precise_rows_alone(chosen, precision):
    model, truth = solved("masking-counts")
    first, finer = ml.analyse(model, chosen), replace(chosen, precision=precision)
    before, after = first.estimates["best"], ml.analyse(model, finer, reuse=first).estimates["best"]
    precise = before.pointwise_mcse <= precision
    assert 0 < precise.sum() < model.n
    assert after.pointwise_mcse.max() <= precision
    assert_array_equal(after.pointwise[precise], before.pointwise[precise])
    assert_true(after, truth)
    assert_array_equal(ml.analyse(model, finer).estimates["best"].pointwise, after.pointwise)


def test_refining_gives_up_at_its_time_limit_and_keeps_its_answers():
    model, truth = solved("masking-counts")
    run = ml.analyse(model, replace(BEST, precision=1e-9, time_limit=1))
    assert_true(run.estimates["best"], truth)
    assert verdict(run).step.changes["time_limit"] > 1


def test_the_next_step_after_a_psis_warning_is_the_best_method():
    model, _ = solved("binomial-outlier")
    judged = verdict(ml.analyse(model, settings(methods=["psis"])))
    assert not judged.trusted
    assert judged.step.options == "--methods best,psis"


def test_an_exact_run_needs_no_next_step():
    run = ml.analyse(simulated())
    assert run.estimates["best"].source == ("exact",) * 30
    assert verdict(run).trusted
    assert verdict(run).step is None


def test_gibbs_and_best_do_not_depend_on_the_workers():
    model, chosen = problems.logistic(25, 40, prior_scale=2), replace(BEST, draws=100, chains=3)
    first, second = (ml.analyse(model, chosen, workers=w).estimates["best"] for w in (1, 3))
    assert "balanced" in first.source
    assert_array_equal(first.pointwise, second.pointwise)
