"""A posterior with several modes: every row is right, or every row is flagged."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.special import logsumexp

import mixloo_core as ml
from benchmarks.modes import by_both_fits, clustered
from mixloo_core.engines.direct.engine import DirectSolution
from mixloo_core.execution.progress import ProgressTracker
from mixloo_core.plots import findings
from mixloo_core.report.verdict import verdict
from mixloo_core.sampling.sampler import Sampler
from tests.problems import assert_within_error, reference_case, settings, simulated

BEST = settings(methods=["best"])


def crossing_lines(rows=20, **spec):
    """Half of the rows rise, and half fall, about equally well."""
    x, rng = np.linspace(-1, 1, rows // 2).repeat(2), np.random.default_rng(0)
    noise = rng.normal(0, 0.05, rows // 2).repeat(2) + rng.normal(0, 0.5 / rows, rows)
    y = np.where(np.arange(rows) % 2, 1, -1) * (x + noise)
    given = {"nu": 1, "sigma": 0.1, "intercept": False, "standardize": False, "prior_scale": 1}
    frame = pd.DataFrame({"one": 1.0, "x": x, "y": y, "g": np.arange(rows) // 2 % 4})
    given |= {"formula": "y ~ one + x", "family": "student-t"}
    return ml.build_model(frame, ml.ModelSpec(**given | spec))


def test_both_modes_are_weighed_told_drawn_and_saved(tmp_path):
    model = crossing_lines()
    a, b = np.mgrid[-1.5:1.5:0.01, -2.5:2.5:0.01].reshape(2, -1, 1)
    terms = stats.cauchy.logpdf(model.design.y, a + b * model.x[:, 1], 0.1)
    joint = terms.sum(axis=1, keepdims=True) - (a**2 + b**2) / 2
    ml.save_run(ml.analyse(model, BEST), tmp_path / "run")
    run = ml.load_run(tmp_path / "run")
    assert verdict(run).trusted
    truth = logsumexp(joint) - logsumexp(joint - terms, axis=0)
    assert_within_error(run.estimates["best"], truth, 1e-4)
    rising = run.modes.shares[run.modes.params["beta"][:, 1] > 0].sum()
    assert rising == pytest.approx(np.exp(logsumexp(joint[b > 0]) - logsumexp(joint)), abs=0.02)
    assert (run.findings[0].kind, run.findings[0].column) == ("two-fits", "x")
    lines = [t for t in findings.figure(run, run.findings[0])[0].data if "fit (" in str(t.name)]
    assert_allclose(sorted((line.y[-1] - line.y[0]) / 2 for line in lines), [-1, 1], atol=0.1)


@pytest.mark.parametrize("engine", ["gibbs", pytest.param("stan", marks=pytest.mark.slow)])
def test_the_evidence_outlives_a_change_of_engine(engine):
    run = ml.analyse(crossing_lines(), replace(BEST, engine=engine, draws=200))
    assert run.estimates["best"].flagged.all()
    assert run.caveat() == "unreliable"
    assert "separate modes" in " ".join(verdict(run).reasons)
    assert verdict(run).step.changes == {"engine": "auto"}


@pytest.mark.slow
def test_a_model_beyond_the_direct_engine_is_flagged():
    run = ml.analyse(crossing_lines(prior="horseshoe"), replace(BEST, draws=200))
    assert run.estimates["best"].flagged.all()
    assert "modes" in run.estimates["best"].answers.doubt


def test_no_other_method_is_trusted_alone():
    judged = verdict(ml.analyse(crossing_lines(), settings(methods=["mixture"])))
    assert not judged.trusted
    assert judged.step.changes == {"methods": ("best", "mixture")}


@pytest.mark.slow
@pytest.mark.parametrize(("rows", "terms"), [(20, "x + (1 | g)"), (600, "x")])
def test_they_are_found_beside_effects_and_on_a_long_table(rows, terms):
    model = crossing_lines(rows, formula=f"y ~ one + {terms}")
    slopes = Sampler(model, BEST, 1, ProgressTracker(None, 1)).modes.params["beta"][:, 1]
    assert_array_equal(np.unique(np.sign(slopes)), [-1, 1])


@pytest.mark.slow
def test_tables_with_a_cluster_of_outliers():
    several = 0
    for seed in range(16):
        model, planted = clustered(seed)
        run, truth = ml.analyse(model, BEST), by_both_fits(model, planted, 2**17)
        assert not run.estimates["best"].flagged.any()
        assert_within_error(run.estimates["best"], truth.values, 2 * truth.error)
        several += run.modes is not None
    assert several >= 4


@pytest.mark.slow
def test_mere_bumps_on_tables_with_heavy_tails_are_no_separate_modes():
    models = [simulated("student-t", n=30, p=8, data_seed=seed) for seed in range(10)]
    solutions = [DirectSolution(model, BEST.seed) for model in models]
    assert sum(len(solution.fit.modes.points) > 1 for solution in solutions) >= 3
    assert sum(solution.modes is not None for solution in solutions) <= 1


def test_the_reference_case(mixloo):
    arguments, truth = reference_case("two-modes")
    found = mixloo("run", *arguments, "--methods", "best", "--json").json
    assert found["verdict"]["trusted"]
    assert found["findings"][0]["rows"] == [31, 32, 33, 34, 35]
    assert np.abs(found["methods"]["best"]["pointwise"] - truth).max() < 0.03  # its error is 0.01
