"""Group effects and smooths, against grids, dense covariances and refits by NUTS."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mixloo_core as ml
from benchmarks import multilevel
from benchmarks.multilevel import simulated
from mixloo_core.engines.direct.newton import ByDifferences, Modes, climb
from mixloo_core.engines.effects.choice import integrator, pieces_of
from mixloo_core.model.families import FAMILIES
from tests.problems import assert_within_error, settings

SCHEMES = {
    "rows": lambda model: model,
    "groups": lambda model: ml.by_group(model, "g"),
    "folds": lambda model: ml.by_fold(model, 4),
}


def at_random_points(problem, count):
    model, rng = problem.regression, np.random.default_rng(0)
    starts = [model.starting_point(rng) for _ in range(count)]
    params = {name: np.array([start[name] for start in starts]) for name in starts[0]}
    return integrator(model, model.effects, pieces_of(problem)), params


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(
    "terms",
    [
        "x + (1 + x | g)",
        "x + (1 | g/h)",
        "s(t)",
        "x + (1 + x | g) + (1 | item)",
        "s(t) + (1 | g) + (0 + x | g) + (1 + x || item)",
    ],
)
def test_the_gaussian_closed_form_equals_that_of_the_dense_covariance(terms, scheme):
    problem = SCHEMES[scheme](simulated("gaussian", terms, 20, 4, drop_rows=[1, 2, 3, 4, 9]))
    way, params = at_random_points(problem, 5)
    truth = multilevel.by_covariance(problem.regression, pieces_of(problem), params)
    found = way.integrated(params)
    assert_allclose(found.total, truth[:, -1], 1e-9)
    assert_allclose(found.log_lik.T, truth[:, -1:] - truth[:, :-1], 1e-7, 1e-7)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("family", sorted(set(FAMILIES) - {"gaussian", "categorical"}))
def test_the_lattice_is_unbiased_for_the_integral_on_a_fine_grid(family, scheme):
    problem = SCHEMES[scheme](simulated(family, "x + (1 | g)", 5, 3))
    way, point = at_random_points(problem, 1)
    params = {name: values.repeat(3000, axis=0) for name, values in point.items()}
    way.calibrate({name: values[:12] for name, values in params.items()})
    found = way.integrated(params)
    truth = multilevel.on_a_grid(problem.regression, pieces_of(problem), point).T
    ratios = np.exp(np.vstack([found.total - found.log_lik, found.total]) - truth)
    allowed = 5 * ratios.std(axis=1) / np.sqrt(3000) + 1e-4  # the grid's own error
    assert (np.abs(ratios.mean(axis=1) - 1) < allowed).all()
    assert allowed.max() < 0.03


@pytest.mark.parametrize(
    ("family", "terms", "scheme", "engine"),
    [
        ("bernoulli", "x + (1 | g)", "rows", "auto"),
        ("poisson", "x + (1 | g)", "groups", "auto"),
        ("gaussian", "s(t)", "rows", "auto"),
        ("gaussian", "x + (1 | g) + (1 | item)", "rows", "auto"),
        pytest.param(
            "zero-inflated-poisson", "x + (1 | g)", "rows", "auto", marks=pytest.mark.slow
        ),
        pytest.param("ordinal", "1 + (1 | g)", "rows", "auto", marks=pytest.mark.slow),
        pytest.param("poisson", "x + (1 | g)", "rows", "stan", marks=pytest.mark.slow),
        pytest.param("gaussian", "x + (1 + x | g)", "groups", "stan", marks=pytest.mark.slow),
    ],
)
def test_best_agrees_with_an_independent_integral(family, terms, scheme, engine):
    problem = SCHEMES[scheme](simulated(family, terms, 18, 2))
    truth = multilevel.by_integrating(problem, 2**16 if family == "gaussian" else 2**12)
    best = ml.analyse(problem, settings(methods=["best"], engine=engine)).estimates["best"]
    assert_within_error(
        best, truth.values, 1.5 * truth.error
    )  # that error has 15 degrees of freedom
    assert best.reliable


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "terms"),
    [
        ("poisson", "x + (1 | g) + (1 | item)"),
        ("bernoulli", "x + (1 | g) + (1 | item)"),
        ("poisson", "s(t)"),
        ("binomial", "x + (1 + x | g)"),
        ("poisson", "x + (1 | g/h)"),
        ("categorical", "x + (1 | g)"),
    ],
)
def test_best_agrees_with_refits_by_nuts(family, terms):
    model = simulated(family, terms, 20, 4)
    best = ml.analyse(model, settings(methods=["best"])).estimates["best"]
    rows = np.argsort(best.pointwise - best.lppd)[[0, 3, 40]]
    asked = settings(1, methods=["refit"], engine="stan", refit_rows=(rows + 1).tolist())
    refit = ml.analyse(model, asked).estimates["refit"]
    sound = rows[~refit.flagged[rows] & ~best.flagged[rows]]
    errors = np.hypot(best.pointwise_mcse, refit.pointwise_mcse)[sound]
    assert len(sound) >= 2
    assert (np.abs(best.pointwise - refit.pointwise)[sound] < 5 * errors).all()


@pytest.mark.parametrize(
    ("family", "terms"), [("poisson", "x + (1 | g)"), ("gaussian", "x + (1 | g) + (1 | item)")]
)
def test_the_drawn_effects_give_the_papers_mixture_the_same_answer(family, terms):
    """The mixture estimator sees only the joint draws, and none of the integrals."""
    run = ml.analyse(simulated(family, terms, 18, 5), settings(methods=["best", "mixture"]))
    best, mixture = run.estimates["best"], run.estimates["mixture"]
    assert_within_error(mixture, best.pointwise, best.pointwise_mcse, ~mixture.flagged)
    assert mixture.flagged.mean() < 0.2


def test_a_new_rows_prediction_is_that_of_a_fit_without_it():
    model = simulated("poisson", "x + (1 | g)", 12, 2)
    found = ml.analyse(model, settings(methods=["best"])).predictions
    row = int(model.design.y.argmax())
    draws = ml.sample(model, ml.Target.without([row]), settings(engine="stan"), workers=1).flat()
    eta, params = model.family_inputs(draws, np.array([row]))
    below = model.family.cdf(model.response[row].at(model.design.y[row] - 1), eta, params)
    error = below.std() * np.sqrt(1 / found.effective[row] + 1 / 500)  # NUTS's effective draws
    assert abs(found.below[row] - below.mean()) < 5 * error


def test_a_transformed_response_keeps_its_jacobian():
    model = simulated("gamma", "x + (1 | g)")
    table = model.design.table.frame.assign(z=np.log(model.design.y))
    spec = replace(model.spec, family="gaussian")
    logged, plain = (
        ml.analyse(
            ml.build_model(table, replace(spec, formula=f"{y} ~ x + (1 | g)")),
            settings(methods=["best"]),
        )
        for y in ("log(y)", "z")
    )
    best = plain.estimates["best"]
    assert_within_error(
        logged.estimates["best"], best.pointwise - table["z"].to_numpy(), best.pointwise_mcse
    )


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_a_row_integrated_with_its_own_group_alone_has_the_same_value(family):
    model = simulated(family, "x + (1 | g)", 12, 4, drop_rows=[1, 2, 3, 9])
    way, point = at_random_points(model, 1)
    params = {name: values.repeat(500, axis=0) for name, values in point.items()}
    truth = multilevel.on_a_grid(model, pieces_of(model), point)[0]
    for row in (0, 5, model.n - 1):
        near = way.around(row).integrated(params, predict=True).log_lik
        allowed = 5 * near[row].std() / np.sqrt(500) + near[row].var() + 1e-4
        assert abs(near[row].mean() - (truth[-1] - truth[row])) < allowed
        assert np.count_nonzero(near[:, 0]) <= 4


def test_a_search_for_another_mode_ends_early_only_at_the_known_one():
    centres = np.array([[0.0, 0.0], [0.0, 9.0]])

    def height(points, powers):
        return np.logaddexp(*(-0.5 * ((points - c) ** 2).sum(axis=1) for c in centres))

    starts = np.array([[3.0, -3.0], [-2.0, 6.0]])
    home = Modes(centres[:1], np.eye(2)[None], np.zeros(1))
    found = climb(ByDifferences(height, 2), starts, np.ones(1), np.eye(2), home)
    assert (found.points[0] == centres[0]).all()
    assert_allclose(found.points[1], centres[1], atol=0.05)
