"""The steps by which `best` spends more on a row only while its answer is still poor.

1. Reweight the posterior's draws, with the coefficients integrated out where the model allows.
2. Integrate along a line, for the rows that need it.
3. Sample a mixture that is focused on the rows still hard, and pool it with the posterior.
4. Refit the few that remain in doubt.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from mixloo_core.arrays import Index
from mixloo_core.best.direction import Compass, Line
from mixloo_core.engines.draws import Draws
from mixloo_core.engines.gibbs.latents import collapsible
from mixloo_core.errors import SamplingError, counted
from mixloo_core.estimators import warp
from mixloo_core.estimators.line import LINE_DIMENSIONS, expected_nodes, line_log_lik
from mixloo_core.estimators.loglik import LogLik
from mixloo_core.estimators.pooling import pool
from mixloo_core.estimators.row_estimates import STRETCHES, RowEstimates
from mixloo_core.model.grouped import Grouped
from mixloo_core.model.regression import Model
from mixloo_core.model.target import Target
from mixloo_core.model.unconstrained import dimensions
from mixloo_core.sampling.sampler import Sampler
from mixloo_core.threads import mapped

TOLERANCE = 0.01
"""The Monte Carlo error above which a row gets more work. A new sample needs twice this."""
MOST_REFITS = 5
_MOST_FOCUSED = 200
_PILOT_DRAWS = 200
_LINE_TERMS = 600_000  # of the density, for each posterior draw: a few times what NUTS spends
_FAILURES = (SamplingError, FloatingPointError, np.linalg.LinAlgError)


class Ladder:
    """RowEstimates for some rows. Each step keeps a row's answer unless it has a better one."""

    def __init__(self, sampler: Sampler, rows: Index, tolerance: float = TOLERANCE) -> None:
        self.sampler, self.model, self.tolerance = sampler, sampler.model, tolerance
        self.posterior = sampler.draws(Target.posterior())
        self.notes: list[str] = []
        # Nothing but a refit reaches a large group, and K-fold is expected to cost K of them.
        self.most_refits = MOST_REFITS * (4 if isinstance(self.model, Grouped) else 1)
        self.collapsed = False
        with self._attempt("Integrating the coefficients out"):
            self.collapsed = sampler.collapsed(Target.posterior()) is not None
        source = "integrated" if self.collapsed else "classical"
        self.answers = pool(self._log_lik(Target.posterior()), None, rows, source)

    @contextmanager
    def _attempt(self, step: str) -> Iterator[None]:
        try:
            yield
        except _FAILURES as error:
            self.notes.append(f"{step} failed ({str(error).rstrip('.')}).")

    def _log_lik(self, target: Target) -> LogLik:
        return (self.collapsed and self.sampler.collapsed(target)) or self.sampler.log_lik(target)

    def lines(self) -> None:
        """The worst rows come first, in case the budget does not reach them all."""
        model, (chains, length) = self.model, self.posterior.shape
        rows = self.answers.wanting(self.tolerance)
        if not isinstance(model, Model) or not len(rows):
            return
        if collapsible(model) and self.collapsed and model.p > LINE_DIMENSIONS:
            return
        budget = _LINE_TERMS * chains * length / (model.n + model.p)
        rows = np.sort(rows[: max(3, int(budget / (15 * _PILOT_DRAWS)))])
        report = self.sampler.tracker.stage(f"Integrating {counted(len(rows), 'row')}", 0.5)
        found = []
        with self._attempt("Integrating along lines"):
            compass = Compass(model, self.posterior.flat())
            work = mapped(lambda row: self._line(compass, int(row), budget / len(rows)), rows)
            for done, answers in enumerate(work, 1):
                found += [answers] if answers else []
                report(done / len(rows))
        if found:
            self.answers = self.answers.improved(RowEstimates.join(found))

    @np.errstate(all="ignore")
    def _line(self, compass: Compass, row: int, nodes: float) -> RowEstimates | None:
        """A few draws tell how many are needed, and whether that many would be a gain."""
        chains, length = self.posterior.shape
        try:
            line = compass.line(row)
        except _FAILURES:
            return None
        if not np.isfinite(line.distance + line.width):
            return None
        each = min(length, max(STRETCHES, _PILOT_DRAWS // chains))
        pilot, now = self._along(compass.model, line, each), self.answers.at(np.array([row]))
        needed = each * max(2 * (pilot.risk[0] / self.tolerance) ** 2, 8 * pilot.doubtful[0])
        more = int(min(needed, length, nodes / (chains * expected_nodes(line))))
        hopeless = not now.doubtful[0] and pilot.error[0] ** 2 * each > now.risk[0] ** 2 * more
        if more < 1.5 * each or hopeless or np.isinf(needed):
            return pilot
        return self._along(compass.model, line, more)

    def _along(self, model: Model, line: Line, each: int) -> RowEstimates:
        chains, length = self.posterior.shape
        kept = np.arange(each) * length // each
        draws = {k: v[:, kept].reshape(chains * each, -1) for k, v in self.posterior.params.items()}
        values = line_log_lik(model, draws, line)[None]
        log_lik = LogLik(Target.posterior(), chains, each, self.model.n, lambda rows: values)
        return pool(log_lik, None, np.array([line.row]), "integrated")

    def mixture(self, pilot: RowEstimates | None = None) -> None:
        """Shares grow with the error. A remote row stays out, for it would trap the chains."""
        answers = self.answers
        near = answers.only(~answers.remote & np.isfinite(answers.risk))
        if not len(near.wanting(2 * self.tolerance)):
            return
        chosen = near.at(np.sort(near.wanting(self.tolerance / 4)[:_MOST_FOCUSED]))
        guide = chosen.averaged(pilot.at(chosen.rows)) if pilot else chosen
        log_alpha = np.full(self.model.n, -np.inf)
        log_alpha[chosen.rows] = guide.pointwise + 1.5 * np.log(np.clip(chosen.risk, 1e-9, 0.1))
        target = replace(Target.mixture(log_alpha), focused=True)
        # On a long table, rows outside the mixture would gain too little for a second pass.
        rows = answers.rows if self.collapsed else chosen.rows
        with self._attempt("Sampling the focused mixture"):
            draws = self.sampler.draws(target, like=self.posterior)
            self._adopt(draws, self._pooled(target, rows, "balanced"), handicap=1.5)

    def _pooled(self, target: Target, rows: Index, source: str) -> RowEstimates:
        return pool(self._log_lik(Target.posterior()), self._log_lik(target), rows, source)

    def _adopt(self, draws: Draws, answers: RowEstimates, handicap: float = 1.0) -> None:
        if draws.divergences > np.prod(draws.shape) / 20:
            answers = replace(answers, doubtful=np.ones(len(answers.rows), bool))
        self.answers = self.answers.improved(answers, handicap)

    def refits(self, skip: int = 0, known: RowEstimates | None = None) -> None:
        """One whole fit for each row that nothing else has served, here or in `known`.

        `skip` lets a later round begin with other rows.
        """
        rows = self.answers.wanting(5 * TOLERANCE)
        found = self.answers.at(rows)
        needed = found.doubtful | (found.source != "balanced")
        if known:
            needed &= known.at(rows).doubtful | (known.at(rows).source == "refit")
            needed |= (known.at(rows).source == "refit") & (found.risk > known.at(rows).risk)
        for row in np.roll(rows[needed], -skip)[: self.most_refits]:
            target = Target.without([row])
            with self._attempt(f"Refitting row {self.model.design.rows[row]}"):
                draws = self.sampler.draws(target, like=self.posterior)
                self._adopt(draws, self._pooled(target, np.array([row]), "refit"))
                if row in self.answers.wanting(self.tolerance):
                    self._warp(draws)
            self.sampler.forget(target)

    def _warp(self, draws: Draws) -> None:
        model, rows = self.model, np.array(draws.target.left_out)
        if isinstance(model, Grouped):
            rows, model = model.members(draws.target.left_out), model.regression
        if isinstance(model, Model) and dimensions(model) <= warp.MOST_DIMENSIONS:
            self._adopt(draws, warp.warp(model, self.posterior, draws, rows))
