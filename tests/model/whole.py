"""What every kind of model must pass: an independent truth, and all that a run is used for."""

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.special import logsumexp

import mixloo_core as ml
from mixloo_core.model import describe
from mixloo_core.model.build import drop_rows
from tests.problems import settings


def by_importance_sampling(log_lik, log_prior, start, count=100_000):
    """Each row's leave-one-out log density, and its error, from one wide Student-t proposal."""

    def log_posterior(points):
        total = log_lik(points).sum(axis=-1) + log_prior(points)
        return np.where(np.isnan(total), -np.inf, total)

    with np.errstate(all="ignore"):
        mode = optimize.minimize(lambda point: -log_posterior(point[None])[0], start)
        proposal = stats.multivariate_t(mode.x, 1.7 * mode.hess_inv, df=6, seed=0)
        points = proposal.rvs(count)
        points = points[np.isfinite(log_posterior(points))]
        weights = log_posterior(points) - proposal.logpdf(points)
        without = weights[:, None] - log_lik(points)
    total, totals = logsumexp(weights), logsumexp(without, axis=0)
    shares = np.exp(weights - total)[:, None] - np.exp(without - totals)
    return total - totals, np.sqrt((shares**2).sum(axis=0))


def fitted(frame, formula, *, engine="auto", methods=("best",), **spec):
    """With a normal prior of sd 2 on the columns as they are, which a truth can restate."""
    plain = {"intercept": False, "standardize": False, "prior_scale": 2.0}
    model = ml.build_model(frame, ml.ModelSpec(formula=formula, **plain | spec))
    return ml.analyse(model, settings(methods=list(methods), engine=engine), workers=1)


def assert_serves_every_use(model, frame, folder, of="x"):
    """Saved and reopened, it predicts a row that it was fitted without as leave-one-out does."""
    run = ml.analyse(model, settings(methods=["best"]), workers=1)
    best = run.estimates["best"]
    assert best.reliable
    assert run.review.questions
    assert np.isfinite(run.baseline).all()
    assert np.isfinite(run.loo_residuals).all()
    assert "\\" not in "".join(describe.plain_lines(model)) + describe.symbols(model)
    assert np.isfinite(describe.prior_predictive(model, 20)).all()
    assert np.isfinite(ml.coefficients(run)["mean"]).all()
    assert np.isfinite(ml.marginal(run, of).average["mean"])
    ml.write_report(run, folder / "report.html")
    without = ml.analyse(drop_rows(model, [1, 2]), settings(methods=["best"]), workers=1)
    pair = ml.analyse(drop_rows(model, [1]), settings(methods=["best"]), workers=1)
    ml.save_run(without, folder / "run.mixloo")
    again = ml.load_run(folder / "run.mixloo")
    assert again.model.caption == without.model.caption
    new, wanted = ml.predict(again, frame.iloc[1:2]).iloc[0], pair.estimates["best"]
    error = np.hypot(new["mcse"], wanted.pointwise_mcse[0])
    assert new["log_density"] == pytest.approx(wanted.pointwise[0], abs=5 * error + 1e-3)
    assert new["mean"] == pytest.approx(pair.predictions.mean[0], abs=0.15 * pair.predictions.sd[0])
    return run
