"""A row is right or it is flagged: each kind of evidence alone, and all of them together."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

import mixloo_core as ml
from benchmarks import cases
from benchmarks.programs import PROGRAMS
from mixloo_core.best import audit, evidence, local, policy, steps
from mixloo_core.estimators.conditional_line import ConditionalLines
from mixloo_core.estimators.locality import local_batches
from mixloo_core.report import tables
from mixloo_core.report.summary import run_json
from mixloo_core.report.verdict import verdict
from mixloo_core.storage.report import report_bytes
from mixloo_core.storage.workspace import Workspace
from tests.problems import assert_within_error, reference_case, settings

BEST = settings(methods=["best"])
solved = cache(lambda name: PROGRAMS[name]())


def silently_wrong(estimate, truth):
    off = np.abs(estimate.pointwise - truth)
    return (off > 0.25) & (off > 4 * estimate.pointwise_mcse) & ~estimate.flagged


@pytest.mark.parametrize("name", ["own-effect-counts", "gamma-rates"])
@pytest.mark.slow
def test_a_rows_own_parameter_is_integrated_out(name):
    model, truth = solved(name)
    run = ml.analyse(model, settings(methods=["integrated", "psis"]))
    assert not run.estimates["integrated"].flagged.any()
    assert_within_error(run.estimates["integrated"], truth, 1e-3)
    assert run.estimates["psis"].elpd > truth.sum() + 10


@pytest.mark.slow
@pytest.mark.parametrize("name", PROGRAMS)
def test_no_row_of_a_multilevel_program_is_silently_wrong(name):
    model, truth = solved(name)
    best = ml.analyse(model, BEST).estimates["best"]
    assert not silently_wrong(best, truth).any()
    assert name == "funnel" or not best.flagged.all()


@pytest.mark.slow
@pytest.mark.parametrize(("name", "most_flagged"), [("cbpp-moved", 3), ("centred", 8)])
def test_the_reference_programs(name, most_flagged):
    reference_case("hills")  # skips without the reference data
    case = cases.load(name)
    best = ml.analyse(case.model, BEST).estimates["best"]
    assert not silently_wrong(best, case.truth.values).any()
    assert best.flagged.sum() <= most_flagged


@pytest.mark.parametrize("name", ["varying-slopes", "random-walk"])
@pytest.mark.slow
def test_rows_that_share_several_effects_need_no_further_sample(name):
    model, truth = solved(name)
    found = ml.analyse(model, settings(methods=["integrated"])).estimates["integrated"]
    assert found.flagged.sum() <= 2
    assert_within_error(found, truth, 1e-3, ~found.flagged)


def test_a_line_given_the_scales_integrates_all_normal_effects_out():
    """Its value must be the closed form's given the two sds, whatever the effects of the draw."""
    model, _ = solved("crossed")
    data = {name: np.array(values) for name, values in json.loads(model.data).items()}
    points = np.random.default_rng(0).normal(0, 0.5, (6, model.density.dimensions))
    lines = ConditionalLines.of(model.density, points)
    assert lines.free.tolist() == [0, *range(3, model.density.dimensions)]
    values = lines.log_lik(np.arange(model.n), points, lambda share: None)
    for point, found in zip(points, values.T, strict=True):
        kernels = [np.exp(2 * point[k]) * data[z] @ data[z].T for k, z in ((1, "A"), (2, "B"))]
        inverse = np.linalg.inv(9 + np.diag(data["s"] ** 2) + sum(kernels))
        precision = inverse.diagonal()
        wanted = (np.log(precision / (2 * np.pi)) - (inverse @ data["y"]) ** 2 / precision) / 2
        assert np.abs(found - wanted).max() < 0.1  # the coarse lattice's noise


def test_probing_finds_the_local_coordinates_and_parts_those_tied_in_the_prior():
    for name, wanted in {
        "own-effect-counts": [list(range(2, 52))],
        "coupled-levels": [list(range(2, 32, 2)), list(range(3, 32, 2))],
    }.items():
        density = solved(name)[0].density
        points = np.random.default_rng(0).normal(size=(10, density.dimensions))
        batches = local_batches(density, points, density.n // 2)
        assert [batch.coordinates.tolist() for batch in batches] == wanted
        assert_array_equal(batches[0].rows, batches[0].coordinates - 2)


def test_structure_alone_flags_what_cannot_be_integrated(monkeypatch):
    monkeypatch.setattr(steps, "integrate_local", lambda *_: None)
    monkeypatch.setattr(policy, "MOST_FREE_DIMENSIONS", 0)
    monkeypatch.setattr(policy, "MANY_FAILURES", 10**6)
    model, truth = solved("own-effect-counts")
    found = ml.analyse(model, settings(methods=["integrated"], draws=400)).estimates["integrated"]
    assert "structure" in found.answers.doubt
    assert not silently_wrong(found, truth).any()


def test_company_spares_easy_rows_and_a_lone_failure():
    spread = np.repeat([0.05, 0.7, 5.0], [50, 20, 2])
    failed = np.isin(np.arange(72), [3, *range(50, 60), 71])
    assert_array_equal(evidence.in_bad_company(failed, spread), spread == 0.7)


def test_imported_draws_get_no_lucky_pass():
    """Each row has a mean of its own, so every plain estimate is far too high."""
    rng = np.random.default_rng(BEST.seed)
    y, share = rng.normal(0, 10, 300), 100 / 101
    log_lik = stats.norm.logpdf(y, rng.normal(share * y, share**0.5, (4, 250, 300)))
    run = ml.analyse_log_lik(log_lik, draws_from="posterior")
    plain = ml.estimate("psis", ml.LogLik.from_array(log_lik, ml.Target.posterior()))
    truth = stats.norm.logpdf(y, 0, 101**0.5)
    assert silently_wrong(plain, truth).any()
    assert not silently_wrong(run.estimates["psis"], truth).any()
    assert "probably by luck" in " ".join(verdict(run).reasons)


def test_divergent_draws_taint_every_estimate():
    model, _ = solved("funnel")
    run = ml.analyse(model, settings(methods=["integrated"], adapt_delta=0.5))
    assert run.samples[ml.Target.posterior()].divergences > 10
    assert run.estimates["integrated"].flagged.all()
    assert "diverged" in " ".join(verdict(run).reasons)


@pytest.mark.slow
def test_an_audit_withdraws_a_kind_of_estimate_that_refits_contradict(monkeypatch):
    real = local.local_log_lik
    monkeypatch.setattr(local, "local_log_lik", lambda *given: real(*given) + 2)
    monkeypatch.setattr(steps, "refit_worst", lambda state: None)
    model, truth = solved("gamma-rates")
    best = ml.analyse(model, BEST, workers=1).estimates["best"]
    assert "audit" in best.answers.doubt
    assert "disagreed with a refit" in " ".join(best.notes)
    assert not silently_wrong(best, truth).any()
    monkeypatch.setattr(audit, "audit_by_refits", lambda state: None)
    unaudited = ml.analyse(model, replace(BEST, draws=400), workers=1).estimates["best"]
    assert silently_wrong(unaudited, truth).any()


@pytest.mark.slow
def test_lines_audit_the_local_form_of_a_large_program(monkeypatch):
    real = local.local_log_lik
    monkeypatch.setattr(local, "local_log_lik", lambda *given: real(*given) + 2)
    monkeypatch.setattr(policy, "CHEAP_AUDIT", 10)
    monkeypatch.setattr(policy, "ENTANGLED_BUDGETS", 0)
    model, truth = solved("crossed")
    found = ml.analyse(model, settings(methods=["integrated"]), workers=1).estimates["integrated"]
    assert "disagreed with a line's integral" in " ".join(found.notes)
    assert not silently_wrong(found, truth).any()


def test_a_regression_with_a_coefficient_for_each_row():
    y = np.random.default_rng(0).poisson(np.exp(np.linspace(-3, 4, 24)))
    spec = {"family": "poisson", "intercept": False, "standardize": False, "prior_scale": 3}
    frame = pd.DataFrame(np.eye(24)).add_prefix("x").assign(y=y)
    model = ml.build_model(frame, ml.ModelSpec(response="y", **spec))
    eta = np.arange(-20, 10, 0.002)
    truth = np.log(0.002 * stats.poisson.pmf(y[:, None], np.exp(eta)) @ stats.norm.pdf(eta, 0, 3))
    best = ml.analyse(model, settings(methods=["best"], engine="stan")).estimates["best"]
    assert not best.flagged.any()
    assert_within_error(best, truth, 2e-3)


def test_a_total_over_flagged_rows_never_stands_as_a_plain_number(mixloo, tmp_path):
    hills = ["run", cases.ROOT / "assets/examples/hills.csv", "--response", "time"]
    printed = mixloo(*hills, "--methods", "psis", "--out", tmp_path / "psis").out
    assert "* This total includes flagged rows, so it is unreliable, probably too high" in printed
    assert "unreliable" not in mixloo(*hills, "--methods", "best", "--out", tmp_path / "best").out
    run, warning = ml.load_run(tmp_path / "psis"), "unreliable, probably too high"
    assert run_json(run)["methods"]["psis"]["caveat"] == warning
    assert f"{run.estimates['psis'].elpd:.2f} ({warning})".encode() in report_bytes(run)
    assert list(tables.totals_table(run)[tables.CAVEAT]) == [warning]
    compared = mixloo("compare", tmp_path / "psis", tmp_path / "best", "--json").json
    assert f"cannot be trusted: the elpd of psis is {warning}" in compared["conclusion"]
    Workspace(tmp_path).save(run)
    assert not Workspace(tmp_path).entries()[0].manifest.reliable


def test_a_few_divergences_flag_the_least_precise_rows(monkeypatch):
    """However few they are: the limit on their share is lifted here."""
    monkeypatch.setattr(evidence, "unhealthy", lambda *_: False)
    model, _ = PROGRAMS["funnel"]()
    run = ml.analyse(model, settings(methods=["integrated"], adapt_delta=0.8))
    found = run.estimates["integrated"]
    assert run.samples[ml.Target.posterior()].divergences
    monkeypatch.setattr(policy, "EXPOSED_ERROR", float(np.median(found.pointwise_mcse)))
    again = ml.analyse(model, run.settings, reuse=run).estimates["integrated"]
    assert again.flagged[found.pointwise_mcse > policy.EXPOSED_ERROR].all()
    assert not again.flagged.all()
