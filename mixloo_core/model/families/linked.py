"""The Bernoulli, binomial and ordinal families under a link other than the logit."""

import numpy as np

from mixloo_core.arrays import Array, Params
from mixloo_core.formula.outcome import Response
from mixloo_core.model.families.adapted import Adapted, differenced
from mixloo_core.model.families.base import Family
from mixloo_core.model.families.binomial import log_ways
from mixloo_core.model.families.labelled import Labelled
from mixloo_core.model.families.links import Link
from mixloo_core.model.families.ordinal import cuts_around

_LOGISTIC = r"\text{logit}^{-1}"


class Linked(Adapted):
    """What the two kinds share."""

    def __init__(self, inner: Family, curve: Link) -> None:
        super().__init__(inner)
        self.curve, self.link, self.title = curve, curve.name, f"{inner.title} ({curve.name})"
        self.latex = inner.latex.replace(_LOGISTIC + r"\eta_i", _LOGISTIC + r"(\eta_i)").replace(
            _LOGISTIC, curve.latex
        )


class LinkedSuccesses(Linked):
    """Each trial succeeds with the probability F(η)."""

    def stan_lines(self) -> list[str]:
        trials = "trials[i]" if "trials" in self.parts else "1"
        success, failure = self.curve.stan_log_cdf, self.curve.stan_log_sf
        return [
            "for (i in 1:n) {",
            f"  log_lik[i] = lchoose({trials}, y[i]);",
            "  if (y[i] > 0) {",
            f"    log_lik[i] += y[i] * {success.format('eta[i]')};",
            "  }",
            f"  if (y[i] < {trials}) {{",
            f"    log_lik[i] += ({trials} - y[i]) * {failure.format('eta[i]')};",
            "  }",
            "}",
        ]

    def _log_odds(self, eta: Array) -> Array:
        return self.curve.log_cdf(eta) - self.curve.log_sf(eta)

    def log_lik(self, response: Response, eta: Array, params: Params) -> Array:
        y, trials, curve = response.y, response.trials, self.curve
        return log_ways(y, trials) + y * curve.log_cdf(eta) + (trials - y) * curve.log_sf(eta)

    def slope(self, response: Response, eta: Array, params: Params) -> tuple[Array, Array]:
        y, failures = response.y, response.trials - response.y
        (up, up_bend), (down, down_bend) = self.curve.rise(eta), self.curve.fall(eta)
        return y * up - failures * down, y * up_bend + failures * down_bend

    def moments(self, response: Response, eta: Array, params: Params) -> tuple[Array, Array]:
        return self.inner.moments(response, self._log_odds(eta), params)

    def information(self, response: Response, eta: Array, params: Params) -> Array:
        return response.trials * self.curve.rise(eta)[0] * self.curve.fall(eta)[0]

    def simulate(
        self, response: Response, eta: Array, params: Params, rng: np.random.Generator
    ) -> Array:
        return self.inner.simulate(response, self._log_odds(eta), params, rng)

    def replicate(
        self, response: Response, eta: Array, params: Params, rng: np.random.Generator
    ) -> Array:
        return self.inner.replicate(response, self._log_odds(eta), params, rng)

    def cdf(self, response: Response, eta: Array, params: Params) -> Array:
        return self.inner.cdf(response, self._log_odds(eta), params)


class LinkedClasses(Linked, Labelled):
    """P(y ≤ k) = F(c_k − η)."""

    def stan_lines(self) -> list[str]:
        cuts, curve = ", ".join(q.name for q in self.sampled), self.curve
        low, high = "cuts[y[i] - 1] - eta[i]", "cuts[y[i]] - eta[i]"
        up_to, above = curve.stan_log_cdf.format(high), curve.stan_log_sf.format(low)
        crossed = f"{curve.stan_log_cdf.format(low)} + {curve.stan_log_sf.format(high)}"
        return [
            f"vector[{self.classes - 1}] cuts = [{cuts}]';",
            "for (i in 1:n) {",
            "  if (y[i] == 1) {",
            f"    log_lik[i] = {up_to};",
            f"  }} else if (y[i] == {self.classes}) {{",
            f"    log_lik[i] = {above};",
            "  } else {",
            f"    log_lik[i] = log_diff_exp({up_to} + {above},",
            f"                              {crossed});",
            "  }",
            "}",
        ]

    def log_lik(self, response: Response, eta: Array, params: Params) -> Array:
        """F(b) − F(a) is F(b) S(a) − F(a) S(b), which loses no digits in either tail."""
        low, high = (cut - eta for cut in cuts_around(response.y, self.sampled, params))
        whole = self.curve.log_cdf(high) + self.curve.log_sf(low)
        crossed = self.curve.log_cdf(low) + self.curve.log_sf(high)
        return whole + np.log(np.maximum(-np.expm1(np.minimum(crossed - whole, 0)), 1e-300))

    def slope(self, response: Response, eta: Array, params: Params) -> tuple[Array, Array]:
        return differenced(lambda moved: self.log_lik(response, moved, params), eta)

    def _gaps(self, eta: Array, params: Params) -> Array:
        return np.stack([params[q.name] - eta for q in self.sampled])

    def chances(self, eta: Array, params: Params) -> Array:
        return np.diff(self.curve.cdf(self._gaps(eta, params)), axis=0, prepend=0, append=1)

    def information(self, response: Response, eta: Array, params: Params) -> Array:
        changes = np.diff(self.curve.density(self._gaps(eta, params)), axis=0, prepend=0, append=0)
        return (changes**2 / np.maximum(self.chances(eta, params), 1e-15)).sum(axis=0)
