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
from benchmarks import cases, multilevel
from benchmarks.programs import PROGRAMS
from mixloo_core.best import audit, combine, evidence, integrate, policy, stages
from mixloo_core.best.refit import refit_worst
from mixloo_core.engines.direct.engine import Direct
from mixloo_core.engines.transport import structure
from mixloo_core.estimators.line_directions import ProgramLines
from mixloo_core.estimators.local import LocalForm
from mixloo_core.estimators.locality import local_batches
from mixloo_core.estimators.row_estimates import Doubt
from mixloo_core.report import tables
from mixloo_core.report.summary import run_json
from mixloo_core.report.verdict import verdict
from mixloo_core.sampling.convergence import convergence
from mixloo_core.storage.report import report_bytes
from mixloo_core.storage.workspace import Workspace
from tests.problems import assert_within_error, reference_case, settings, simulated

BEST = settings(methods=["best"])
solved = cache(lambda name: PROGRAMS[name]())


def leave_out(monkeypatch, *functions):
    for name in ("FROM_POSTERIOR", "WITH_MORE_SAMPLES"):
        kept = [stage for stage in getattr(stages, name) if stage[1] not in functions]
        monkeypatch.setattr(stages, name, kept)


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
    assert best.flagged.mean() <= 0.1
    assert_within_error(best, truth, 1e-3, ~best.flagged)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "most_flagged"), [("cbpp-moved", 3), ("centred", 2)])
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


def test_a_line_given_the_scales_integrates_all_normal_effects_out(monkeypatch):
    """Its value must be the closed form's given the two sds, whatever the effects of the draw."""
    model, _ = solved("crossed")
    data = {name: np.array(values) for name, values in json.loads(model.data).items()}
    points = np.random.default_rng(0).normal(0, 0.5, (6, model.density.dimensions))
    monkeypatch.setattr(structure, "_SHIFT", 0.01)  # an sd that moves the widths little counts too
    lines = ProgramLines(model.density, points)
    assert lines.free.tolist() == [0, *range(3, model.density.dimensions)]
    values = lines.log_lik(np.arange(model.n), np.arange(len(points)), lambda share: None)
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
    leave_out(
        monkeypatch, integrate.integrate_local, audit.audit_by_lines, integrate.integrate_lines
    )
    monkeypatch.setattr(policy, "MANY_FAILURES", 10**6)
    model, truth = solved("own-effect-counts")
    found = ml.analyse(model, settings(methods=["integrated"], draws=400)).estimates["integrated"]
    assert "structure" in found.answers.doubt
    assert not silently_wrong(found, truth).any()


def test_company_spares_easy_rows_and_a_lone_failure():
    spread = np.repeat([0.05, 0.7, 5.0], [50, 20, 2])
    failed = np.isin(np.arange(72), [3, *range(50, 60), 71])
    assert_array_equal(evidence.passed_by_luck(failed, spread), spread == 0.7)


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
    run = ml.analyse(model, settings(methods=["integrated"], adapt_delta=0.5, engine="stan"))
    assert run.samples[ml.Target.posterior()].divergences > 10
    assert run.estimates["integrated"].flagged.all()
    assert "diverged" in " ".join(verdict(run).reasons)
    assert "probably too high" not in " ".join(verdict(run).reasons)


@pytest.mark.slow
@pytest.mark.parametrize("witness", [audit.audit_by_lines, audit.audit_by_refits])
def test_an_audit_withdraws_a_kind_of_estimate_that_it_contradicts(witness, monkeypatch):
    real = LocalForm.log_lik
    monkeypatch.setattr(LocalForm, "log_lik", lambda *given: real(*given) + 2)
    audits = {audit.audit_by_lines, audit.audit_by_refits}
    leave_out(monkeypatch, refit_worst, integrate.integrate_lines, *audits - {witness})
    model, truth = solved("own-effect-counts")
    run = ml.analyse(model, replace(BEST, draws=500), workers=1)
    best = run.estimates["best"]
    assert "audit" in best.answers.doubt
    assert "contradicted the integrated estimate" in " ".join(best.notes)
    assert not silently_wrong(best, truth).any()
    assert run.caveat() == "unreliable"
    leave_out(monkeypatch, witness)
    unaudited = ml.analyse(model, replace(BEST, draws=500), workers=1).estimates["best"]
    assert silently_wrong(unaudited, truth).mean() > 0.5


@pytest.mark.parametrize("side", [1, -1])
def test_a_disagreement_is_flagged_until_a_third_estimate_settles_it(side):
    first = ml.analyse(simulated("poisson", n=12), BEST).estimates["best"].answers
    moved = first.pointwise + side * (first.rows == 4)
    second = replace(first, pointwise=moved)
    disputed = combine.improved(first, second)
    assert list(disputed.doubt) == ["dispute" if row == 4 else "" for row in range(12)]
    assert not combine.improved(disputed, second).doubtful.any()
    elsewhere = replace(first, pointwise=moved + 2 * side * (first.rows == 4))
    assert_array_equal(combine.improved(disputed, elsewhere).doubt, disputed.doubt)
    unsound = second.doubting(True, Doubt.WEIGHTS)
    assert_array_equal(combine.improved(disputed, unsound).doubt, disputed.doubt)
    assert_array_equal(combine.averaged(first, second).doubt, disputed.doubt)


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
    assert "cannot be trusted: the elpd of psis is unreliable" in compared["conclusion"]
    Workspace(tmp_path).save(run)
    assert not Workspace(tmp_path).entries()[0].manifest.reliable


def test_chains_of_another_target_that_disagree_reach_the_verdict():
    run = ml.analyse(simulated("bernoulli"), settings(methods=["best", "mixture"], engine="gibbs"))
    assert verdict(run).trusted
    draws = run.samples[target := ml.Target.mixture()]
    apart = replace(draws, params={"beta": draws.beta + np.arange(4)[:, None, None] / 3})
    checks = run.convergence | {target: convergence(run.model, apart)}
    judged = verdict(replace(run, convergence=checks))
    assert not judged.trusted
    assert "The chains of the mixture disagree" in judged.reasons[0]


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["transport", "auto"])
def test_a_mixture_that_misses_a_far_groups_component_is_not_used(engine, monkeypatch):
    """Its chains seldom free that group's effect. Pooled all the same, they put it 0.4 too high."""
    problem = multilevel.PROBLEMS["new-count-groups"]()
    truth = ml.analyse(problem, replace(BEST, engine="direct")).estimates["best"]
    monkeypatch.setattr(Direct, "suits", lambda *_: False)
    found = [
        ml.analyse(problem, settings(seed, methods=["best"], engine=engine)).estimates["best"]
        for seed in range(3)
    ]
    assert not any(silently_wrong(e, truth.pointwise).any() or e.flagged.any() for e in found)
