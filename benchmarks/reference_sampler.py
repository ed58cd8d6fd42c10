"""Leave-one-out values of a wide logistic model, by a method that shares nothing with `best`.

Many chains of plain Hamiltonian Monte Carlo run side by side on a mixture of the leave-one-out
posteriors. There are no latent scales, and nothing is integrated out.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from benchmarks.truth import Truth
from mixloo_core import Model

Array = NDArray[Any]  # single precision where the time goes, double for sums

_CHAINS, _STEPS = 256, 24
_ACCEPTANCE = 0.65


class _Chains:
    """Each chain leaves out one row, which is drawn afresh before every trajectory."""

    def __init__(self, model: Model) -> None:
        self.signed = (model.x * (2 * model.design.y - 1)[:, None]).astype(np.float32)
        self.scale, self.laplace = np.float32(model.prior.scale), model.prior.name == "laplace"
        self.rng, self.step = np.random.default_rng(0), 0.05
        self.beta: Array = np.zeros((_CHAINS, model.p), np.float32)
        self.log_alpha = np.zeros(model.n)
        precision = 0.1 * model.x.T @ model.x + np.eye(model.p) / model.prior.scale**2
        self.root = np.linalg.cholesky(np.linalg.inv(precision)).astype(np.float32)

    def _energy(self, beta: Array, kept: Array, momentum: Array) -> Array:
        scaled = beta.astype(np.float64) / self.scale
        prior = np.abs(scaled) if self.laplace else scaled**2 / 2
        misfit = kept * np.logaddexp(0, -(beta @ self.signed.T).astype(np.float64))
        return prior.sum(axis=1) + misfit.sum(axis=1) + (momentum**2).sum(axis=1, dtype=float) / 2

    def _force(self, beta: Array, kept: Array) -> Array:
        prior = np.sign(beta) / self.scale if self.laplace else beta / self.scale**2
        pull = kept * (0.5 - 0.5 * np.tanh(beta @ self.signed.T / 2))
        return (pull @ self.signed - prior) @ self.root

    def odds(self) -> Array:
        """α_i / p(y_i | beta) for each chain and row."""
        return np.exp(self.log_alpha) / expit((self.beta @ self.signed.T).astype(np.float64))

    def move(self) -> float:
        """One trajectory of every chain. Returns the share that was accepted."""
        sums = self.odds().cumsum(axis=1)
        left_out = (sums < self.rng.random((_CHAINS, 1)) * sums[:, -1:]).sum(axis=1)
        kept = (np.arange(sums.shape[1]) != left_out[:, None]).astype(np.float32)
        beta, momentum = self.beta, self.rng.standard_normal(self.beta.shape, np.float32)
        before = self._energy(beta, kept, momentum)
        step = self.step * self.rng.uniform(0.7, 1.3, (_CHAINS, 1)).astype(np.float32)
        momentum = momentum + step / 2 * self._force(beta, kept)
        for left in reversed(range(_STEPS)):
            beta = beta + (step * momentum) @ self.root.T
            momentum += (step if left else step / 2) * self._force(beta, kept)
        taken = before - self._energy(beta, kept, momentum) > np.log(self.rng.random(_CHAINS))
        self.beta = np.where(taken[:, None], beta, self.beta)
        return float(taken.mean())

    def run(self, moves: int, *, adapting: bool) -> tuple[Array, Array, list[Array]]:
        """Each chain's summed weights, for the posterior and for each row; draws if adapting."""
        whole, rows, draws = np.zeros((_CHAINS, 1)), np.zeros((_CHAINS, len(self.signed))), []
        for _ in range(moves):
            accepted = self.move()
            if adapting:
                self.step *= float(np.exp((accepted - _ACCEPTANCE) / 2))
                draws.append(self.beta)
            total = (odds := self.odds()).sum(axis=1, keepdims=True)
            whole, rows = whole + 1 / total, rows + odds / total
        return whole, rows * np.exp(-self.log_alpha), draws


def by_reference_sampler(model: Model, moves: int = 2000) -> Truth:
    """For the Bernoulli family with a normal or Laplace prior, and no intercept of its own."""
    chains = _Chains(model)
    for _ in range(3):
        whole, rows, draws = chains.run(60, adapting=True)
        chains.log_alpha = 0.7 * np.log(whole.sum() / rows.sum(axis=0))  # hard rows get more
        chains.root = np.linalg.cholesky(np.cov(np.vstack(draws[20:]).T)).astype(np.float32)
    chains.run(30, adapting=True)
    whole, rows, _ = chains.run(moves, adapting=False)
    parts = whole / whole.sum() - rows / rows.sum(axis=0)
    return Truth(np.log(whole.sum() / rows.sum(axis=0)), np.sqrt((parts**2).sum(axis=0)))
