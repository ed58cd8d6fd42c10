"""The line along which one row pulls a regression's fit, from its design matrix."""

from dataclasses import dataclass, replace

import numpy as np
import scipy  # its optimisers load on first use

from mixloo_core.arrays import Array, Index, Params, blocks
from mixloo_core.engines.gibbs.conditional import Solver
from mixloo_core.estimators.line import Profile, Reach, integrate
from mixloo_core.model.approximation import approximate
from mixloo_core.model.parameter import Parameter
from mixloo_core.model.regression import Model

_NEAR = 2.0  # posterior sds, within which one Newton step is as good as the mode
_NEWTON_STEPS = 12


@dataclass(frozen=True, eq=False)
class Line:
    """θ + u × step, where positive parameters move on the log scale."""

    row: int
    step: Params
    """About one posterior standard deviation long."""
    dual: Params
    """The linear function of θ that measures u from the posterior's centre."""
    reach: Reach


class RegressionLines:
    """Finds each row's line from one factorisation, and from the mode where that lies far off."""

    def __init__(self, model: Model, draws: Params) -> None:
        self.model, self.draws, self.fit = model, draws, approximate(model, draws)
        self.eta = model.eta(self.fit.centre["beta"])
        # Unlike the weights at the mean, their average allows for classes that are nearly apart.
        some = {name: values[:: max(1, len(values) // 50)] for name, values in draws.items()}
        weights = model.family.information(
            model.response, model.eta(some["beta"]), model.complete(some)
        )
        self.fit = replace(self.fit, weights=weights.mean(axis=0) + 1e-100)
        self.given = Solver(model.x, proper=model.prior.proper)(
            self.fit.variance, self.fit.weights, self.eta
        )
        self.score = self._score(self.eta, self.fit.centre)
        # With many coefficients, the joint mode of a noise scale is far from its posterior mass.
        self.scalars = [q for q in model.family.sampled if q.one_sided and model.p < model.n / 2]
        self.spread = {q.name: np.log(draws[q.name] - q.lower).var() for q in self.scalars}

    def _score(self, eta: Array, params: Params) -> Array:
        h = 1e-4 * self.model.family.unit
        return (self.model.log_lik_at(eta + h, params) - self.model.log_lik_at(eta - h, params)) / (
            2 * h
        )

    @property
    def leverage(self) -> Array:
        """Each row's, from its working weight averaged over the draws."""
        return 1 - self.given.residuals()[1]

    def through(self, row: int) -> Line:
        """From the posterior's centre towards that of the posterior without the row."""
        x, fit = self.model.x, self.fit
        shift = self.given.covariance_with(x[row])
        variance = max(float(x[row] @ shift), 1e-300)
        slack = max(1 - fit.weights[row] * variance, 1e-12)
        distance, width = abs(self.score[row]) * variance**0.5 / slack, slack**-0.5
        shift = shift * (-np.copysign(max(distance, 1e-3), self.score[row]) / variance**0.5)
        weights = None
        if distance > _NEAR:
            shift, weights = self._mode_shift(row)
        step = {"beta": shift} | self._scalar_shifts(row, shift)
        along = x @ shift
        dual = {"beta": (fit.weights * along) @ x + shift / fit.variance}
        dual |= {name: step[name] / self.spread[name] for name in step if name != "beta"}
        distance = float(np.sqrt(sum(step[name] @ dual[name] for name in step)))
        if weights is not None:
            width = distance / np.sqrt(weights @ along**2 + shift @ (shift / fit.variance))
        step, dual = ({k: v / distance for k, v in part.items()} for part in (step, dual))
        return Line(row, step, dual, Reach(distance, float(width)))

    def log_lik(self, line: Line, kept: Index) -> Array:
        """The row's log-likelihood with the line integrated out, at these draws."""
        return self._walk(line, kept, None)[0]

    def moved(self, line: Line, kept: Index, rng: np.random.Generator) -> tuple[Array, Params]:
        """The same, and each draw moved to where the other rows alone would put it."""
        log_lik, steps = self._walk(line, kept, rng)
        return log_lik, self._stepped(self._some(kept), line, steps[:, None])

    def _some(self, kept: Index) -> Params:
        return {name: values[kept].astype(np.float64) for name, values in self.draws.items()}

    def _stepped(self, draws: Params, line: Line, u: Array) -> Params:
        positive = (q for q in self.scalars if q.name in line.step)
        scalars = {q.name: q.moved(draws[q.name], u * line.step[q.name]) for q in positive}
        return draws | scalars | {"beta": draws["beta"] + u * line.step["beta"]}

    def _walk(self, line: Line, kept: Index, rng: np.random.Generator | None) -> Array:
        lower = {q.name: q.lower for q in self.scalars}
        place = np.zeros(len(kept))
        for name, dual in line.dual.items():
            values = self.draws[name][kept]
            place += (np.log(values - lower[name]) if name in lower else values) @ dual
        place -= place.mean()
        parts = blocks(len(kept), self.model.n + self.model.p, 100_000)
        return np.hstack(
            [integrate(self._profile(line, kept[p]), place[p], line.reach, rng) for p in parts]
        )

    def _profile(self, line: Line, kept: Index) -> Profile:
        """The linear predictors move in step with beta, which saves a matrix product a node."""
        model, draws = self.model, self._some(kept)
        eta, along = model.eta(draws["beta"]), model.x @ line.step["beta"]

        def profile(active: Index, u: Array) -> tuple[Array, Array]:
            params = self._stepped({k: v[active] for k, v in draws.items()}, line, u[:, None])
            log_lik = model.log_lik_at(eta[active] + u[:, None] * along, params)
            own = log_lik[:, line.row].copy()
            log_lik[:, line.row] = 0
            without = log_lik.sum(axis=1) + model.coefficient_log_prior(params)
            for q in self.scalars:
                if q.name in line.step:
                    without += q.log_density_of_log(params[q.name])[:, 0]
            return without, own

        return profile

    def _mode_shift(self, row: int) -> tuple[Array, Array]:
        """Fisher scoring, on a posterior tilted so that with the row it peaks at the mean."""
        model, centre, variance = self.model, self.fit.centre, self.fit.variance
        kept, tilt = np.arange(model.n) != row, self.score @ model.x
        solve = Solver(model.x, proper=model.prior.proper)

        def height(shift: Array) -> float:
            log_lik = model.log_lik_at(self.eta + model.x @ shift, centre)
            return float(log_lik[kept].sum() - shift @ (tilt + 0.5 * shift / variance))

        shift = np.zeros(model.p)
        for _ in range(_NEWTON_STEPS):
            eta = self.eta + model.x @ shift
            weights = kept * model.family.information(model.response, eta, model.complete(centre))
            gradient = (kept * self._score(eta, centre)) @ model.x - tilt - shift / variance
            step = solve(variance, weights + 1e-100, eta).covariance_with(gradient)
            level, gain = height(shift), step @ gradient
            shift = shift + next(
                (t * step for t in 0.5 ** np.arange(30) if height(shift + t * step) > level), 0
            )
            if gain < 0.01:
                break
        return shift, weights

    def _scalar_shifts(self, row: int, shift: Array) -> Params:
        """How far the log of each family parameter moves, where that exceeds half its sd."""
        shifts, without = {}, self.eta + self.model.x @ shift
        for q in self.scalars:
            moved = self._peak(q, without, row) - self._peak(q, self.eta, None)
            if moved**2 > self.spread[q.name] / 4:
                shifts[q.name] = np.array([moved])
        return shifts

    def _peak(self, q: Parameter, eta: Array, row: int | None) -> float:
        kept, centre = np.arange(self.model.n) != row, self.fit.centre

        def depth(step: float) -> float:
            value = q.moved(centre[q.name], step)
            log_lik = self.model.log_lik_at(eta, centre | {q.name: value})
            return -float(log_lik[kept].sum() + q.log_density_of_log(value)[0])

        return float(
            scipy.optimize.minimize_scalar(depth, bounds=(-15, 15), options={"xatol": 3e-3}).x
        )
