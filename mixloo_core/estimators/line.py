"""The line form: integrate the posterior along the direction in which a row pulls the fit.

    1/μ_i = E_posterior[ ∫ f(θ + u d) / p(y_i | θ + u d) du  /  ∫ f(θ + u d) du ]

Each draw's integrals are sums over a lattice that passes through the draw itself. The ratio is then
exactly a conditional expectation, given the lattice: a coarse one adds variance, but no bias.
"""

import numpy as np

from mixloo_core.arrays import Array, Index, Params, blocks, log_sum_exp
from mixloo_core.best.direction import Line
from mixloo_core.model.regression import Model

LINE_DIMENSIONS = 20
"""Beyond this many coefficients, no one line adds anything to the collapsed form."""
_SPACING = 1.25  # in standard deviations; on a normal integrand this leaves an error of 1e-5
_DROP = 9.0  # log units below its peak at which an integrand is cut
_MOST_NODES = 1500


def _growth(line: Line) -> float:
    """Nodes sit at sinh(growth × w) / growth, so they spread out as a wide integrand allows."""
    return float(np.clip(0.8 * line.width / (line.distance + 2 * line.width), 1e-3, 0.25))


def expected_nodes(line: Line) -> float:
    """About how many points each draw's lattice needs."""
    growth = _growth(line)
    reach = np.arcsinh(growth * np.array([4, line.distance + 4 * line.width])).sum()
    return float(reach / (growth * _SPACING)) + 3


def line_log_lik(model: Model, draws: Params, line: Line) -> Array:
    """Minus the log of each draw's ratio, to use in place of its log-likelihood. NaN on failure."""
    return _walk(model, draws, line, None)[0]


def line_draws(
    model: Model, draws: Params, line: Line, rng: np.random.Generator
) -> tuple[Array, Params]:
    """The same, and each draw moved along its line to where the other rows alone would put it.

    Weighted by their ratios, the moved draws are a sample of the leave-one-out posterior.
    """
    log_lik, steps = _walk(model, draws, line, rng)
    return log_lik, _moved(model, draws, line, steps[:, None])


def _moved(model: Model, draws: Params, line: Line, u: Array) -> Params:
    positive = (q for q in model.sampled if q.name in line.step)
    scalars = {q.name: q.moved(draws[q.name], u * line.step[q.name]) for q in positive}
    return draws | scalars | {"beta": draws["beta"] + u * line.step["beta"]}


def _walk(model: Model, draws: Params, line: Line, rng: np.random.Generator | None) -> Array:
    positive = {q.name: q for q in model.sampled}
    place = sum(
        (np.log(draws[name] - positive[name].lower) if name in positive else draws[name]) @ dual
        for name, dual in line.dual.items()
    )
    place = np.asarray(place) - np.mean(place)
    result = np.empty((2, len(place)))
    for part in blocks(len(place), model.n + model.p, 100_000):
        some = {name: values[part].astype(np.float64) for name, values in draws.items()}
        result[:, part] = _integrate(model, some, line, place[part], rng)
    return result


def _integrate(
    model: Model, draws: Params, line: Line, place: Array, rng: np.random.Generator | None
) -> Array:
    growth, eta, along = _growth(line), model.eta(draws["beta"]), model.x @ line.step["beta"]
    positive = [q for q in model.sampled if q.name in line.step]
    others = np.arange(model.n) != line.row

    def log_integrands(active: Index, w: Array) -> Array:
        """Without the row and with it, shape (2, draws)."""
        u = (np.sinh(growth * w) / growth - place[active])[:, None]
        params = _moved(model, {name: values[active] for name, values in draws.items()}, line, u)
        log_lik = model.log_lik_at(eta[active] + u * along, params)
        own = log_lik[:, line.row].copy()
        log_lik[:, line.row] = 0
        without = (
            log_lik @ others + model.coefficient_log_prior(params) + np.log(np.cosh(growth * w))
        )
        for q in positive:
            without += q.log_density_of_log(params[q.name])[:, 0]
        return np.nan_to_num(np.stack([without, without + own]), nan=-np.inf, neginf=-np.inf)

    everyone, anchor = np.arange(len(place)), np.arcsinh(growth * place) / growth
    sums = log_integrands(everyone, anchor)
    peaks, chosen = sums.copy(), anchor.copy()
    for side in (1, -1):
        active = everyone
        for node in range(1, _MOST_NODES):
            w = anchor[active] + side * node * _SPACING
            values = log_integrands(active, w)
            sums[:, active] = log_sum_exp(np.stack([sums[:, active], values]), axis=0)
            if rng:
                taken = rng.random(len(active)) < np.exp(values[0] - sums[0, active])
                chosen[active[taken]] = w[taken]
            peaks[:, active] = np.maximum(peaks[:, active], values)
            # A draw on the far side of the centre walks on, whatever dip it has to cross.
            active = active[(values > peaks[:, active] - _DROP).any(axis=0) | (side * w < 0)]
            if not len(active):
                break
        sums[:, active] = np.nan
    return np.stack([sums[1] - sums[0], np.sinh(growth * chosen) / growth - place])
