"""Independent draws from the conjugate Gaussian model."""

from functools import lru_cache

import numpy as np

from mixloo_core.arrays import Array, Index, blocks, log_sum_exp, normalise
from mixloo_core.engines.base import ONLY_ROWS, ChainRequest, Engine
from mixloo_core.engines.draws import Chain
from mixloo_core.engines.exact.sigma_grid import SigmaGrid, sigma_grid
from mixloo_core.execution.progress import Report
from mixloo_core.model.conjugate import Conjugate
from mixloo_core.model.problem import Problem
from mixloo_core.model.regression import Model
from mixloo_core.model.target import Target

NO_CLOSED_FORM = (
    "A closed form exists only for the Gaussian family with a normal or flat prior, "
    "and without group effects, smooths, censoring or known errors."
)


@lru_cache(maxsize=2)
def solve(model: Model, target: Target) -> tuple[Conjugate, SigmaGrid]:
    """The factorisation and the σ grid of a target that is not a mixture."""
    fit = Conjugate(model, target.row_weights(model.n))
    return fit, sigma_grid(fit, cover_loo=target.kind == "posterior")


def loo_log_density(model: Model) -> Array:
    """log p(y_i | y_-i) for every row, from 1/μ_i = E[1/μ_i(σ) | y]."""
    fit, grid = solve(model, Target.posterior())
    return -np.concatenate(
        [
            log_sum_exp(grid.log_mass[:, None] - fit.loo_log_density(grid.sigma, rows), axis=0)
            for rows in blocks(model.n, len(grid.sigma))
        ]
    )


class Exact(Engine):
    """Its mixture draws use the known leave-one-out values, so they serve teaching and studies."""

    name = "exact"
    title = "Exact"
    independent = True

    def obstacle(self, model: Problem) -> str | None:
        if not model.rowwise:
            return ONLY_ROWS
        return None if model.conjugate else NO_CLOSED_FORM

    def seconds_per_draw(self, model: Problem) -> float:
        return model.width * (5e-8 + 1e-10 * min(model.n, model.width))

    def chain(self, problem: Problem, request: ChainRequest, report: Report) -> Chain:
        model = problem.conjugate
        assert model
        rng = np.random.default_rng(request.seed)
        if request.target.kind == "mixture":
            fit, _ = solve(model, Target.posterior())
            left_out, sigma = _components(model, request, rng)
            beta = fit.draw(sigma, rng, left_out)
        else:
            fit, grid = solve(model, request.target)
            sigma = grid.draw(grid.log_mass, request.draws, rng)
            beta = fit.draw(sigma, rng)
        return Chain({"beta": beta} | {q.name: sigma[:, None] for q in model.sampled})


def _components(
    model: Model, request: ChainRequest, rng: np.random.Generator
) -> tuple[Index, Array]:
    """For each draw, the row that it leaves out and σ from the posterior without that row."""
    fit, grid = solve(model, Target.posterior())
    shares, _ = normalise(request.target.mixture_weights(model.n) - loo_log_density(model))
    left_out = rng.choice(model.n, request.draws, p=shares)
    rows, counts = np.unique(left_out, return_counts=True)
    log_masses = grid.log_mass - fit.loo_log_density(grid.sigma, rows).T
    sigma = np.empty(request.draws)
    sigma[np.argsort(left_out, kind="stable")] = np.concatenate(
        [
            grid.draw(log_mass, count, rng)
            for log_mass, count in zip(log_masses, counts, strict=True)
        ]
    )
    return left_out, sigma
