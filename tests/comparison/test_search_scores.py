"""The search's quick fits, against closed forms and against the full method."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logsumexp, softmax
from scipy.stats import multivariate_normal, multivariate_t, norm

import mixloo_core as ml
from mixloo_core.comparison.search.held_out import log_densities
from mixloo_core.comparison.search.laplace import fit
from mixloo_core.comparison.search.options import SearchOptions
from mixloo_core.comparison.search.sample import Sample, log_lik, parameters
from mixloo_core.comparison.search.screen import Shelf, Working, losses
from mixloo_core.comparison.search.space import space_of
from mixloo_core.comparison.search.terms import Term, product

N = 120


def table_of(family):
    rng = np.random.default_rng(1)
    a, b, group = rng.normal(size=N), rng.gamma(2, size=N), np.arange(N) % 12
    kind = rng.choice(list("uvw"), N)
    eta = 0.5 + 0.7 * a - 0.3 * b + 0.4 * a * (kind == "u") + 0.5 * rng.normal(size=12)[group]
    chances = softmax(np.column_stack([0 * eta, eta, -eta]), axis=1).cumsum(axis=1)
    counts = rng.poisson(np.exp(1 + eta) * rng.gamma(3, 1 / 3, N))
    y = {
        "gaussian": eta + rng.normal(size=N),
        "student-t": eta + rng.standard_t(3, N),
        "bernoulli": rng.random(N) < expit(eta),
        "poisson": rng.poisson(np.exp(2 + eta)),
        "negative-binomial": counts,
        "zero-inflated-negative-binomial": counts * (rng.random(N) > 0.3),
        "beta": rng.beta(8 * expit(eta), 8 * expit(-eta)),
        "ordinal": np.digitize(eta + rng.logistic(size=N), [-1, 0, 1.5]),
        "categorical": (rng.random((N, 1)) > chances).sum(axis=1),
    }.get(family, np.exp(eta) * rng.gamma(3, 1 / 3, N))
    seen, labels = rng.random(N) < 0.7, [f"g{k}" for k in group]
    columns = {"y": y, "a": a, "b": b, "kind": kind, "g": labels, "seen": seen}
    return ml.Table.from_frame(pd.DataFrame(columns))


def quick(table, left, family, terms, held, group=None, **spec):
    """Each held-out unit's log density, from a fit to the other rows; and the model's spec."""
    spec = ml.ModelSpec(formula=f"{left} ~ .", family=family, **spec)
    space = space_of(table, spec, SearchOptions(force_in=terms, group=group))
    sample = Sample(space, np.setdiff1d(np.arange(N), held))
    found = fit(sample, space.forced, sample.family(family), None)
    unit = np.zeros(len(held), int) if group else held
    return log_densities(found, Sample(space, held), unit), space.spec_of(space.forced, family)


def best(problem):
    return ml.analyse(problem, ml.Settings(methods=["best"]), workers=1).estimates["best"]


@pytest.mark.parametrize(
    ("family", "terms"),
    [
        *(
            (family, "a * kind + log(b)")
            for family in ("gaussian", "student-t", "lognormal", "gamma", "beta", "bernoulli")
        ),
        *((f, "a + b") for f in ("poisson", "negative-binomial", "ordinal", "categorical")),
        ("zero-inflated-negative-binomial", "a + b"),
        ("weibull", "a + b"),
        ("gaussian", "a + s(b)"),
        pytest.param("gaussian", "(1 + a | g) + (1 | kind)", marks=pytest.mark.slow),
        pytest.param("poisson", "a + b + (1 | g)", marks=pytest.mark.slow),
    ],
)
def test_a_quick_fit_predicts_a_row_as_the_full_method_does(family, terms):
    table, left = table_of(family), "Surv(y, seen)" if family == "weibull" else "y"
    rows = np.arange(0, N, 5)
    found = [quick(table, left, family, terms, np.array([row])) for row in rows]
    errors = np.hstack([density for density, _ in found])
    errors -= best(ml.build_model(table, found[0][1])).pointwise[rows]
    # A tenth of the noise in a row's own log density, which is about 0.7. The sd of effects is
    # taken as known, which shows where a curve is extrapolated.
    allowed = 0.14 if "s(" in terms or "|" in terms else 0.07
    assert np.sqrt(np.mean(errors**2)) < allowed
    assert abs(errors.mean()) < allowed / 3


@pytest.mark.parametrize("family", ["gaussian", "bernoulli"])
def test_a_quick_fit_predicts_a_new_group_as_the_full_method_does(family):
    table = table_of(family)
    found = [quick(table, "y", family, "a + (1 | g)", np.arange(k, N, 12), "g") for k in range(12)]
    errors = np.hstack([density for density, _ in found])
    errors -= best(ml.by_group(ml.build_model(table, found[0][1]), "g")).pointwise
    assert np.sqrt(np.mean(errors**2)) < 0.2  # a group's own varies by about 2


def test_a_quick_fit_learns_that_slopes_and_intercepts_go_together():
    rng, a, group = np.random.default_rng(2), np.repeat(np.arange(6.0), 20), np.arange(N) % 20
    y = (1 + a) * rng.normal(1, 0.5, 20)[group] + rng.normal(0, 0.3, 20)[group]
    frame = pd.DataFrame({"y": y + rng.normal(0, 0.3, N), "a": a, "g": [f"g{k}" for k in group]})
    given = ml.Table.from_frame(frame), "y", "gaussian", "(1 + a | g)"
    found = [quick(*given, np.arange(k, N, 20), "g") for k in range(20)]
    errors = np.hstack([density for density, _ in found])
    errors -= best(ml.by_group(ml.build_model(given[0], found[0][1]), "g")).pointwise
    assert abs(errors.mean()) < 0.2  # independent effects lose about 1 for each group


def with_known_noise(force_in):
    spec = ml.ModelSpec(response="y", sigma=1.2)
    space = space_of(table_of("gaussian"), spec, SearchOptions(force_in=force_in))
    sample = Sample(space, np.arange(N))
    return space, sample, fit(sample, space.forced, sample.family("gaussian"), None)


def test_the_evidence_is_that_of_the_model_that_the_formula_builds():
    space, _, found = with_known_noise("a * kind + a:b")
    model = ml.build_model(space.scope.table, space.spec_of(space.forced, "gaussian"))
    covariance = model.x * model.prior_variance({}) @ model.x.T + 1.2**2 * np.eye(N)
    exact = multivariate_normal(model.offset, covariance).logpdf(model.design.y)
    assert found.evidence == pytest.approx(exact, abs=1e-6)


def test_a_student_t_fit_has_the_evidence_and_the_spread_of_its_posterior():
    rng = np.random.default_rng(3)
    frame = pd.DataFrame(rng.normal(size=(N, 15))).add_prefix("x")
    table = ml.Table.from_frame(frame.assign(y=0.4 * frame.sum(axis=1) + rng.standard_t(3, N)))
    spec = ml.ModelSpec(response="y", family="student-t")
    space = space_of(table, spec, SearchOptions(force_in=list(frame), skip=["smooths"]))
    sample = Sample(space, np.arange(N))
    found = fit(sample, space.forced, family := sample.family("student-t"), None)
    x, variances = found.layout.matrices(sample).x, found.normal.variances().beta[:, 0]
    mean = np.append(found.weights.beta, found.free)
    covariance = np.diag(np.append(variances, (found.free_root**2).sum(axis=1)))
    for _ in range(4):  # importance sampling, whose proposal learns from its own draws
        draws = (proposal := multivariate_t(mean, covariance, 8)).rvs(5000, rng)
        beta, free = draws[:, :16], draws[:, 16:]
        params, eta = parameters(family, free), sample.offset(family) + (beta @ x.T)[..., None]
        weights = log_lik(family, sample.response, eta, params).sum(axis=1) - proposal.logpdf(draws)
        weights += norm.logpdf(beta, 0, found.prior.beta[:, 0] ** -0.5).sum(axis=1)
        for k, q in enumerate(family.sampled):
            weights += q.log_density(params[q.name]) + q.log_jacobian(free[:, k])
        mean, covariance = softmax(weights) @ draws, np.cov(draws.T, aweights=softmax(weights))
    # The curvature of reweighted least squares would be off by about 4, and by half.
    assert found.evidence == pytest.approx(logsumexp(weights) - np.log(5000), abs=1)
    assert np.mean(variances / covariance.diagonal()[:16]) == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("present", ["a", "a + (1 | g)"])
def test_screening_foresees_what_a_fit_gains(present):
    space, sample, before = with_known_noise(present)
    slope = Term(("a",) if "g" in present else (), group=("g",))
    for term in (product("b"), product("kind"), slope):
        after = fit(sample, (*space.forced, term), before.family, before)
        (gain,) = Working(sample, before).gains(Shelf(sample, [term]))
        # It leaves the other priors and sds as they were.
        assert gain == pytest.approx(after.evidence - before.evidence, abs=0.8)
        if not term.group:
            assert losses(after, [term]) == pytest.approx([gain], abs=0.8)
