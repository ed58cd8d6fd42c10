"""PyMC and Bambi models, against SciPy's densities, closed forms and quadrature."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import mixloo_core as ml
from benchmarks import in_pymc
from mixloo_core.backends.pymc.build import build_pymc_model
from mixloo_core.model.density import by_differences
from tests.backends.test_density import PRIOR_SD, Line
from tests.backends.test_saved_densities import by_quadrature
from tests.problems import assert_within_error, reference_case, settings

pm = pytest.importorskip("pymc", reason="PyMC is not installed: it is the extra mixloo[pymc]")
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:Data in .* missing values")]

Y = np.array([0.3, -0.4, 1.1, 2.0, 0.7])
COUNTS = np.array([0, 3, 1, 7, 2])


def best(model, **fields):
    return ml.analyse(model, settings(methods=["best"], **fields), workers=1).estimates["best"]


def drawn(model):
    """Some points, and each parameter's value there by name."""
    points = np.random.default_rng(0).normal(0, 0.3, (4, model.density.dimensions))
    values = model.density.params(points)["beta"].T[..., None]
    return points, dict(zip(model.parameter_names, values, strict=True))


def assert_gradients(density, points):
    measured = by_differences(lambda at: density.value_and_gradient(at)[:, 0], points)
    np.testing.assert_allclose(density.value_and_gradient(points)[:, 1:], measured, 1e-4, 1e-5)
    measured = by_differences(density.log_prior, points)
    np.testing.assert_allclose(density.prior_gradient(points), measured, 1e-4, 1e-5)


def line_in_pymc(line):
    with pm.Model(coords={"slope": list("abc")}) as model:
        beta = pm.Normal("beta", 0, PRIOR_SD, dims="slope")
        pm.Normal("y", pm.Data("x", line.x) @ beta, 1, observed=line.y)
    return model


def test_a_regression_is_right_without_compiling_and_keeps_its_data():
    line = Line()
    written = line_in_pymc(line)
    model = build_pymc_model(written)
    pm.set_data({"x": 2 * line.x}, written)
    assert model.parameter_names == ("beta[a]", "beta[b]", "beta[c]")
    assert_within_error(best(model), line.truth, 1e-3)
    assert model.density.preparation
    assert build_pymc_model(written).digest != model.digest
    assert build_pymc_model(line_in_pymc(line)).digest == model.digest


def test_chains_give_the_mixture_and_refits_with_any_number_of_workers(monkeypatch):
    line, methods = Line(), ["best", "balanced", "refit"]
    model = build_pymc_model(line_in_pymc(line))
    chosen = settings(engine="nuts", chains=2, warmup=200, methods=methods, refit_rows=[2])
    one, two = (ml.analyse(model, chosen, workers=count) for count in (1, 2))
    for name in methods:
        rows = [1] if name == "refit" else slice(None)
        assert_within_error(one.estimates[name], line.truth, rows=rows)
        np.testing.assert_array_equal(one.estimates[name].pointwise, two.estimates[name].pointwise)
    monkeypatch.setattr("threading.active_count", lambda: 2)  # as in a notebook, which cannot fork
    fresh = ml.sample(model, ml.Target.posterior(), chosen, workers=2)
    np.testing.assert_array_equal(fresh.beta, one.samples[ml.Target.posterior()].beta)


@pytest.mark.parametrize(
    ("name", "most"), [("cbpp", 1e-3), ("roaches-flats", 1e-3), ("centred", 1e-2)]
)
def test_the_multilevel_reference_cases(name, most):
    reference_case("cbpp")  # skips without the reference data
    case = in_pymc.load(name)
    run = ml.analyse(case.model, settings(methods=["best"]))
    assert case.mse(run.estimates["best"].pointwise) <= most


def test_the_prior_holds_each_jacobian_and_potential():
    with pm.Model() as written:
        scale, share = pm.HalfCauchy("scale", 2), pm.Beta("share", 2, 3)
        pm.Potential("pull", -(scale**2))
        pm.Deterministic("variance", scale**2)
        pm.StudentT("y", nu=4, mu=share, sigma=scale, observed=Y)
    model = build_pymc_model(written)
    points, at = drawn(model)
    scale, share = at["scale"], at["share"]
    prior = stats.halfcauchy.logpdf(scale, scale=2) + stats.beta.logpdf(share, 2, 3) - scale**2
    prior += np.log(scale * share * (1 - share))
    np.testing.assert_allclose(model.density.log_prior(points), prior[:, 0], 1e-6)
    np.testing.assert_allclose(
        model.density.log_lik(points), stats.t.logpdf(Y, 4, share, scale), 1e-6
    )
    np.testing.assert_allclose(at["variance"], scale**2)
    assert_gradients(model.density, points)
    assert model.notes == ("The potential pull counts as part of the prior.",)
    assert model.discrete is False
    assert model.density.vectorised


def test_a_parameter_out_of_range_spoils_its_own_point_alone():
    with pm.Model() as written:
        pm.Normal("y", 0, pm.Normal("sd", 1, 1), observed=Y)
    log_lik = build_pymc_model(written).density.log_lik(np.array([[0.0], [-2.0]]))
    np.testing.assert_allclose(log_lik[0], stats.norm.logpdf(Y), 1e-6)
    assert (log_lik[1] == -np.inf).all()


def test_a_graph_that_numpy_cannot_batch_is_compiled():
    import pytensor

    with pm.Model() as written:
        rate = pm.Normal("rate")
        path = pytensor.scan(
            lambda last, rate: last * rate + 1, None, [rate], [rate], 5, return_updates=False
        )
        pm.Normal("y", path, observed=Y)
    model = build_pymc_model(written)
    points, at = drawn(model)
    path = at["rate"] ** np.arange(2, 7) + (at["rate"] ** np.arange(5)).cumsum(axis=1)
    assert not model.density.vectorised
    np.testing.assert_allclose(model.density.log_lik(points), stats.norm.logpdf(Y, path), 1e-6)
    assert_gradients(model.density, points)


def test_several_observed_variables_are_all_rows_unless_one_is_named():
    with pm.Model() as written:
        mean = pm.Normal("mean")
        pm.Normal("y", mean, observed=Y)
        pm.Poisson("k", pm.math.exp(mean), observed=COUNTS)
    grid = np.linspace(-4, 4, 2001)[:, None]
    terms = np.hstack([stats.norm.logpdf(Y, grid), stats.poisson.logpmf(COUNTS, np.exp(grid))])
    truth = by_quadrature(stats.norm.logpdf(grid[:, 0]), terms)
    both, one = build_pymc_model(written), build_pymc_model(written, observed="k")
    assert both.design.labels[4:6] == ("y[4]", "k[0]")
    assert (both.discrete, one.discrete) == (None, True)
    assert one.notes == ("These observed variables stay in every fit: y.",)
    assert_within_error(best(both), truth, 1e-3)
    assert_within_error(best(one), truth[5:], 1e-3)
    with pytest.raises(ml.InputError, match="observed variable"):
        build_pymc_model(written, observed="mean")


@pytest.mark.parametrize("family", ["Normal", "Poisson"])
def test_a_missing_response_is_no_row_and_the_others_keep_their_names(family):
    y = np.ma.array(COUNTS, mask=[0, 1, 0, 0, 0])
    with pm.Model(coords={"town": list("abcde")}) as written:
        getattr(pm, family)("y", pm.Exponential("mean", 1), observed=y, dims="town")
    model = build_pymc_model(written)
    assert model.design.rows.tolist() == [1, 3, 4, 5]
    assert model.design.labels == tuple("acde")
    assert model.parameter_names == ("mean",)
    grid, seen = np.linspace(1e-6, 15, 4000)[:, None], np.delete(COUNTS, 1)
    law = stats.norm.logpdf if family == "Normal" else stats.poisson.logpmf
    assert_within_error(best(model), by_quadrature(-grid[:, 0], law(seen, grid)), 2e-3)


def test_a_missing_predictor_is_an_unknown_and_no_row():
    with pm.Model() as written:
        x = pm.Normal("x", observed=np.array([1, np.nan, 0, 2, 1]))
        pm.Normal("y", pm.Normal("slope") * x, observed=Y)
    model = build_pymc_model(written)
    points, at = drawn(model)
    x = np.where(np.arange(5) == 1, at["x_unobserved[0]"], [1, 0, 0, 2, 1])
    np.testing.assert_allclose(
        model.density.log_lik(points), stats.norm.logpdf(Y, at["slope"] * x), 1e-6
    )
    with pytest.raises(ml.InputError, match="depend on the values of x"):
        build_pymc_model(written, observed="x")


def test_a_potential_with_data_is_asked_about_and_can_be_rows():
    with pm.Model() as written:
        rate = pm.Exponential("rate", 1)
        pm.Exponential("seen", rate, observed=[1.0, 2.0])
        pm.Potential("censored", -rate * np.array([3.0, 4.0]))
    with pytest.raises(ml.InputError, match=r"observed=\['seen', 'censored'\]"):
        build_pymc_model(written)
    times, deaths = np.arange(1.0, 5), np.array([1, 1, 0, 0])
    shape, others = 3 - deaths, 11 - times  # of the rate's gamma posterior without each row
    truth = shape * np.log(others / 11) + deaths * np.log(shape / 11)
    assert_within_error(best(build_pymc_model(written, observed=["seen", "censored"])), truth, 2e-3)


def test_a_row_that_stays_in_the_fit_is_a_caution():
    with pm.Model() as through_potential:
        y = pm.Normal("y", mean := pm.Normal("mean"), observed=Y)
        pm.Potential("again", -((y - mean) ** 2))
    assert "still bears" in build_pymc_model(through_potential, observed="y").cautions[0]
    with pm.Model() as lagged:
        y = pm.Data("data", Y)
        pm.Normal("y", pm.Normal("rho") * y[:-1], observed=y[1:])
    assert "autoregression" in build_pymc_model(lagged).cautions[0]
    with pm.Model() as twice:
        pm.Normal("y", mean := pm.Normal("mean"), observed=Y)
        pm.Laplace("again", mean, 1, observed=Y)
    assert "same values" in build_pymc_model(twice, observed="y").cautions[0]
    with pm.Model() as sound:
        table = pm.Data("table", np.column_stack([Y, COUNTS]))
        pm.Normal("y", pm.Normal("b") * table[:, 1], observed=table[:, 0], shape=table.shape[0])
    assert not build_pymc_model(sound).cautions


def test_a_vector_with_a_joint_density_is_one_row():
    pairs, covariance = np.column_stack([Y, COUNTS]), np.array([[1, 0.5], [0.5, 2]])
    pairs[2] = np.nan
    with pm.Model() as written:
        pm.MvNormal("y", pm.Normal("mean", shape=2), covariance, observed=pairs)
    model = build_pymc_model(written)
    assert model.design.rows.tolist() == [1, 2, 4, 5]
    expected = stats.multivariate_normal.logpdf(np.delete(pairs, 2, 0), [0, 0], covariance)
    np.testing.assert_allclose(model.density.log_lik(np.zeros((1, 2)))[0], expected, 1e-6)


def test_a_covariance_with_an_lkj_prior_is_read():
    """One of PyTensor's rewrites does not finish on this graph."""
    pairs = np.column_stack([Y, COUNTS])
    with pm.Model() as written:
        root, _, _ = pm.LKJCholeskyCov("c", n=2, eta=2, sd_dist=pm.Exponential.dist(1))
        pm.MvNormal("y", np.zeros(2), chol=root, observed=pairs)
    model = build_pymc_model(written)
    points, at = drawn(model)
    root = np.array([[at["c[0]"][0, 0], 0], [at["c[1]"][0, 0], at["c[2]"][0, 0]]])
    expected = stats.multivariate_normal.logpdf(pairs, cov=root @ root.T)
    np.testing.assert_allclose(model.density.log_lik(points)[0], expected, 1e-6)


REFUSED = {
    "no observed variable": lambda m: None,
    "One term holds all": lambda m: pm.MvNormal("y", m * np.ones(5), np.eye(5), observed=Y),
    "discrete unknowns: z": lambda m: pm.Normal("y", m * pm.Bernoulli("z", 0.5), observed=Y),
    "total_size": lambda m: pm.Normal("y", m, observed=Y, total_size=50),
    "partly missing": lambda m: pm.MvNormal(
        "y", m * np.ones(2), np.eye(2), observed=np.array([[1, np.nan], [1, 2], [0, 1]])
    ),
    "random numbers": lambda m: pm.Simulator("y", lambda rng, m, size: m, m, observed=Y),
    "-inf in row 2": lambda m: pm.LogNormal("y", m, observed=Y),
}


@pytest.mark.parametrize("words", REFUSED)
def test_what_cannot_be_cross_validated_is_refused_with_the_reason(words):
    with pm.Model() as written:
        REFUSED[words](pm.Normal("mean"))
    with pytest.raises(ml.InputError, match=words):
        build_pymc_model(written)


def test_a_bambi_model_has_its_intercept_at_zero():
    with warnings.catch_warnings(action="ignore"):
        bambi = pytest.importorskip("bambi", reason="Bambi is not installed")
    frame = pd.DataFrame({"y": [0, 1, 0, 1, 1, 0], "x": np.arange(50.0, 56), "g": list("aabbcc")})
    written = bambi.Model("y ~ x + (1|g)", frame, family="bernoulli")
    model = build_pymc_model(written)
    points, at = drawn(model)
    effects = np.hstack([at[f"1|g[{level}]"] for level in frame["g"]])
    chance = expit(at["Intercept"] + at["x"] * frame["x"].to_numpy() + effects)
    expected = stats.bernoulli.logpmf(frame["y"].to_numpy(), chance)
    np.testing.assert_allclose(model.density.log_lik(points), expected, 1e-6)
    assert_gradients(model.density, points)
    assert model.title == "y ~ x + (1|g)"
    assert "centres the predictors" in build_pymc_model(written.backend.model).notes[0]
