"""On a long table, the methods that are there for comparison run only on the rows that matter."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mixloo_core.analysis.methods import Method
from mixloo_core.arrays import Array, Index
from mixloo_core.estimators.estimate import Estimate
from mixloo_core.estimators.importance import only_rows, posterior_log_weights
from mixloo_core.model.problem import Problem
from mixloo_core.sampling.sampler import Sampler
from mixloo_core.sampling.settings import Settings

LONG_ROWS = 5000
"""Beyond this, a Pareto fit and an autocorrelation for every row would be most of the wait."""
INFLUENTIAL, SURPRISING = 1500, 500


def abridged(problem: Problem, settings: Settings) -> bool:
    """Whether that is so in this run. Methods that the user names are computed in full."""
    return settings.methods is None and problem.n > LONG_ROWS


def on_notable_rows(
    method: Method, sampler: Sampler, best: Estimate, divergence: Array
) -> Estimate:
    """The other rows barely move the fit, and take the values of best."""
    target = method.target(sampler.model, sampler.settings)
    assert method.estimator and target
    ranked = np.argsort(-divergence)[:INFLUENTIAL], np.argsort(best.pointwise)[:SURPRISING]
    rows = np.union1d(*ranked)
    log_lik, draws = sampler.log_lik(target), sampler.draws(target)
    if target.kind != "posterior" and draws.to_posterior is None:  # a pass over all rows
        draws = sampler.samples[target] = replace(
            draws, to_posterior=posterior_log_weights(log_lik)
        )
    found = method.estimator(only_rows(replace(log_lik, log_weights=draws.to_posterior), rows))

    def filled(others: np.ndarray, values: np.ndarray | None) -> np.ndarray:
        result = others.copy()
        result[rows] = values
        return result

    source = np.array(["best"], object).repeat(n := len(best.pointwise))
    source[rows] = method.name
    note = (
        f"On this long table, the methods other than best ran on the {len(rows):,} most "
        "influential or surprising rows, and took best's values elsewhere. "
        "Ask for them to have them in full. (--methods)"
    )
    return replace(
        found,
        pointwise=filled(best.pointwise, found.pointwise),
        pointwise_mcse=filled(best.pointwise_mcse, found.pointwise_mcse),
        flagged=filled(best.flagged, found.flagged),
        lppd=filled(best.lppd, found.lppd),
        pareto_k=filled(np.full(n, np.nan), found.pareto_k),
        mcse=float(np.hypot(found.mcse, best.mcse)),
        source=tuple(source),
        notes=(note,),
    )


def computed_rows(name: str, estimate: Estimate) -> Index | None:
    """The rows that an abridged method ran on; None if it ran on all."""
    if name == "best" or "best" not in (source := estimate.source or ()):
        return None
    return np.flatnonzero(np.array(source, object) == name)


def abridgement_notes(estimates: Mapping[str, Estimate]) -> list[str]:
    """What the abridged methods say of themselves, once."""
    partial = (e for name, e in estimates.items() if computed_rows(name, e) is not None)
    return list(dict.fromkeys(note for estimate in partial for note in estimate.notes))
