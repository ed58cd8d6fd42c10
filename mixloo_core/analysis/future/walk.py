"""The best method for forecasts: walk forward, reweight, and fit anew when weights grow poor."""

import numpy as np

from mixloo_core.analysis import procedures
from mixloo_core.analysis.future.anchors import Anchor, direct_anchor, sampled_anchor, sampler_of
from mixloo_core.analysis.future.tally import Tally
from mixloo_core.arrays import Array, Index, effective_draws, normalise
from mixloo_core.best.policy import LARGEST_ERROR
from mixloo_core.best.state import attempt
from mixloo_core.checks.predictions import Particles, Predictions
from mixloo_core.engines.direct.engine import Direct
from mixloo_core.engines.direct.pool import SETS, set_shares
from mixloo_core.errors import counted
from mixloo_core.model.future import Future
from mixloo_core.pareto import fit_tail
from mixloo_core.sampling.sampler import Sampler

_WORN = 0.5
"""A fit is replaced once reweighting has left it this share of its effective points."""
_SURPRISED = 0.2
"""A row whose own likelihood leaves less than this share of them has probably missed some mass."""
_TOLERANCE = 0.01
_MOST_FITS, _MOST_ANALYSES = 400, 10
"""For single rows: by the direct engine; and by leave-one-out's stages, where chains are needed."""


class Walk:
    """`sampler` is the whole regression's, and `effort` multiplies the direct engine's points."""

    def __init__(self, future: Future, sampler: Sampler, effort: int = 1) -> None:
        self.future, self.sampler, self.effort = future, sampler, effort
        self.tally, self.notes, n = Tally(future), list[str](), future.model.n
        self.forecasts = Predictions.blank(future.scored, np.empty(0), np.empty(0))
        self.surprising = np.zeros(n, bool)
        self.log_before, self.shares_before = np.full(n, np.nan), np.empty((n, SETS))
        """Of the direct engine: log Z just before each row, and each set's share of it."""

    @np.errstate(all="ignore")
    def run(self) -> "Walk":
        """Every row in turn, and then the hard ones again."""
        future, start = self.future, self.future.after
        self.report = self.sampler.tracker.stage("Walking forward in time", 40)
        while start < future.model.n:
            past = future.past(start)
            anchor = direct_anchor(future, past, self.sampler, self.effort)
            start = self._stretch(anchor or sampled_anchor(past, self.sampler), start)
        self._hard_rows()
        self.tally.flagged |= self.tally.error > LARGEST_ERROR
        return self

    def _stretch(self, anchor: Anchor, start: int) -> int:
        """As far as the anchor serves. Returns the number of rows that are done."""
        future, fresh = self.future, None
        for rows, log_weights, own in anchor.onward(future, start):
            effective = effective_draws(normalise(log_weights)[0])
            fresh = fresh or effective[0]
            worn = ~(effective > _WORN * fresh) & (future.known[rows] > start)
            count = int(np.append(worn, True).argmax())
            if count:
                self._record(anchor, rows[:count], log_weights[:count], own[:count])
                self.surprising[rows[:count]] = ~(
                    self.tally.effective[rows[:count]] > _SURPRISED * effective[:count]
                )
            self.report((future.known[rows[0]] + count - future.after) / future.n)
            if count < len(rows):
                return int(future.known[rows[count]])
        return future.model.n

    def _record(self, anchor: Anchor, rows: Index, log_weights: Array, own: Array) -> None:
        future, (weights, log_sums) = self.future, normalise(log_weights)
        self.tally.record(rows, log_weights, own, anchor.source)
        self.tally.flagged[rows] |= not anchor.sound
        if anchor.source == Direct.name:
            self.log_before[rows] = log_sums - np.log(weights.shape[1])
            self.shares_before[rows] = set_shares(weights)
        weights, eta, params = anchor.inputs(future, rows, weights)
        live = np.flatnonzero((weights > 1e-20).all(axis=0))  # elsewhere the moments may overflow
        weights, eta = weights[:, live] / weights[:, live].sum(axis=1)[:, None], eta[:, live]
        params = {k: v[..., live] if v.shape[-1] > 1 else v for k, v in params.items()}
        found = Particles(weights, eta, params, np.empty((len(rows), 0)), effective_draws(weights))
        self.forecasts.record(future.scored, future.forecast.searchsorted(rows), found)

    def _hard_rows(self) -> None:
        """A row that surprises the earlier ones moves the fit far, so it needs a fit of its own."""
        tally, exact = self.tally, bool(self.future.model.conjugate)
        doubtful = tally.flagged | self.surprising
        rows = np.flatnonzero(doubtful | (tally.error > _TOLERANCE))
        rows = rows[np.lexsort((-tally.error[rows], ~doubtful[rows]))]
        report = self.sampler.tracker.stage(f"Refitting for {counted(len(rows), 'row')}", len(rows))
        tally.flagged |= self.surprising & (tally.k > 0.5)  # until a fit of its own clears it
        analyses = 0
        for place, row in enumerate(rows.tolist()):
            report(place / len(rows))
            done = not exact and place < _MOST_FITS and self._by_ratio(row, bool(doubtful[row]))
            if not done and (exact or (doubtful[row] and analyses < _MOST_ANALYSES)):
                analyses += 1
                with attempt(f"Refitting for row {self.future.model.design.rows[row]}", self.notes):
                    self.by_leaving_out(row)

    def _by_ratio(self, row: int, needed: bool) -> bool:
        """The direct engine's Z with the row, over that without it."""
        future, tally = self.future, self.tally
        if np.isnan(self.log_before[row]):
            return False
        past = future.past(future.known[row], row)
        if not (anchor := direct_anchor(future, past, self.sampler, self.effort)):
            return False
        weights, log_sum = normalise(anchor.log_weights)
        parts = set_shares(weights) - self.shares_before[row]
        if needed or parts @ parts < tally.parts[row] @ tally.parts[row]:
            value = log_sum - np.log(len(weights)) - self.log_before[row]
            tally.pointwise[row], tally.parts[row], tally.flagged[row] = value, parts, False
            tally.k[row] = fit_tail(weights[None]).k[0]
        return True

    def by_leaving_out(self, row: int) -> None:
        """A row's forecast is its leave-one-out value in the table that ends with it."""
        future, tally = self.future, self.tally
        past = future.past(future.known[row], row)
        found = procedures.best(sampler_of(past, self.sampler))
        place = past.design.rows.searchsorted(future.model.design.rows[row])
        if not found.flagged[place]:
            assert found.source
            signs = np.random.default_rng(row).choice([-1, 1], SETS)  # unrelated to other rows'
            tally.parts[row] = signs * found.pointwise_mcse[place] * np.sqrt(SETS - 1) / SETS
            tally.pointwise[row], tally.source[row] = found.pointwise[place], found.source[place]
            tally.k[row], tally.flagged[row] = np.nan, False
