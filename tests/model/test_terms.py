"""A new kind of term is one class: densities, Stan, Gibbs and `best` then serve it."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy.special import logsumexp

import mixloo_core as ml
from mixloo_core.model import describe
from mixloo_core.model.laws import Gamma, normal_log_density
from mixloo_core.model.parameter import Parameter
from mixloo_core.model.terms.base import StanCode, Term
from tests.problems import assert_within_error, settings, simulated


@dataclass(frozen=True, eq=False)
class Ridge(Term):
    """Columns whose coefficients share an unknown sd."""

    def log_prior(self, beta, params):
        return normal_log_density(beta, params["omega"])

    def variance(self, params):
        return params["omega"] ** 2

    def latex(self):
        return r"z_i\,u", [r"u_k &\sim \text{Normal}(0,\ \omega)"]

    def stan_code(self):
        return StanCode(
            variable="u",
            data=("int k;", "matrix[n, k] Z;"),
            parameters=("vector<multiplier=omega>[k] u;",),
            eta="Z * u",
            log_prior="normal_lpdf(u | 0, omega)",
        )

    def stan_data(self, kept, units):
        return {"k": self.size, "Z": self.columns[kept]}

    def stan_values(self, beta, params):
        return {"u": beta}


@pytest.mark.parametrize("engine", ["gibbs", "stan"])
@pytest.mark.slow
def test_a_model_with_an_added_term_against_quadrature(engine):
    plain = simulated(n=20, sigma=0.7)
    z = np.random.default_rng(1).normal(size=(20, 3)) + 0.3 * plain.design.y[:, None]
    omega = Parameter("omega", r"\omega", Gamma(2, 2), typical=1)
    model = plain.with_term(Ridge(z, ("a", "b", "c"), scales=[omega]))
    assert (model.conjugate, model.parameter_names[-4:]) == (None, ("a", "b", "c", "omega"))
    assert "u_k ~ Normal" in " ".join(describe.plain_lines(model))

    y, joint, rows = plain.design.y - plain.offset, [], []
    fixed = plain.x * plain.prior_variance({}) @ plain.x.T + 0.49 * np.eye(20)
    for sd in np.exp(np.arange(-8, 3, 0.05)):
        inverse = np.linalg.inv(fixed + sd**2 * z @ z.T)
        joint.append(
            (np.linalg.slogdet(inverse)[1] - y @ inverse @ y) / 2 + 2 * np.log(sd) - 2 * sd
        )
        rows.append(
            normal_log_density(inverse @ y / inverse.diagonal(), inverse.diagonal() ** -0.5)
        )
    truth = logsumexp(joint) - logsumexp(np.array(joint)[:, None] - rows, axis=0)
    best = ml.analyse(model, settings(methods=["best"], engine=engine)).estimates["best"]
    assert_within_error(best, truth, 1e-4)
