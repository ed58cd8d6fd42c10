"""Short series, and their true predictive densities from whole covariance matrices on a grid."""

import numpy as np
import pandas as pd
from scipy.special import logsumexp

import mixloo_core as ml


def panel(series=3, length=8, rho=0.6, seed=0):
    """In no order."""
    rng = np.random.default_rng(seed)
    errors = rng.normal(size=(series, length))
    for t in range(1, length):
        errors[:, t] += rho * errors[:, t - 1]
    g, t = np.divmod(np.arange(series * length), length)
    x = rng.normal(size=len(t))
    y = 0.5 * x + rng.normal(size=series)[g] + errors.ravel()
    frame = pd.DataFrame({"y": y, "one": 1, "x": x, "t": t, "g": g, "h": (t + g) % 3})
    return frame.iloc[rng.permutation(len(t))].reset_index(drop=True)


def built(frame, formula, **spec):
    """With a normal prior of sd 2 on the columns as they are, which `Truth` restates."""
    plain = {"intercept": False, "standardize": False, "prior_scale": 2.0, "family": "gaussian"}
    return ml.build_model(frame, ml.ModelSpec(formula=formula, **plain | spec))


class Truth:
    """For y ~ one + x, with AR(1) errors within g, and with effects of these columns if given."""

    def __init__(self, frame, columns=None, mean_sd=1.0, serial=True):
        y = frame["y"].to_numpy()
        angles = (np.arange(20) + 0.5) * np.pi / 20 if serial else [np.pi / 2]
        taus = [1] if columns is None else mean_sd * np.geomspace(2e-4, 8, 18)
        grid = np.meshgrid(np.geomspace(0.25, 3, 17), angles, taus)
        sigma, angle, tau = (values.reshape(-1, 1, 1) for values in grid)
        rho = np.cos(angle)
        prior = np.log(sigma * np.sin(angle) * tau)
        self.log_prior = (prior - sigma / np.nanstd(y) - tau / mean_sd).ravel()
        x, t, g = (frame[names].to_numpy() for names in (["one", "x"], ["t"], ["g"]))
        self.y, self.covariance = y, (g == g.T) * rho ** np.abs(t - t.T) * sigma**2 / (1 - rho**2)
        self.covariance += 4 * x @ x.T + (0 if columns is None else tau**2 * (columns @ columns.T))

    def evidence(self, rows):
        lower = np.linalg.cholesky(self.covariance[:, rows][:, :, rows])
        white = np.empty(lower.shape[:2])
        for i, value in enumerate(self.y[rows]):
            white[:, i] = (value - np.vecdot(lower[:, i, :i], white[:, :i])) / lower[:, i, i]
        terms = -(white**2) / 2 - np.log(np.sqrt(2 * np.pi) * lower.diagonal(0, 1, 2))
        return logsumexp(self.log_prior + terms.sum(axis=1))

    def left_out(self, pieces):
        seen = np.isfinite(self.y)
        whole = self.evidence(seen)
        return np.array(
            [whole - self.evidence(seen & (pieces != k)) for k in pd.unique(pieces[seen])]
        )
