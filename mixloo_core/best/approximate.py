"""A second value for each imprecise row of a wide regression, from expectation propagation."""

import numpy as np

from mixloo_core.best import policy
from mixloo_core.best.combine import Approximation
from mixloo_core.best.state import State
from mixloo_core.errors import counted
from mixloo_core.estimators.propagation import Propagation, cost
from mixloo_core.threads import mapped


def approximate(state: State) -> None:
    """It settles no row alone: `combine.sharpened` weighs it against sound Monte Carlo estimates.

    A round of refining has none, since it would repeat the first round's error.
    """
    model, estimates = state.problem.rowwise, state.estimates
    if not model or state.known or model.p <= policy.LINE_DIMENSIONS:
        return
    affordable = int(policy.TERMS_PER_DRAW * state.posterior.size / cost(model))
    count = max(len(estimates.worse_than(state.tolerance / 4)), policy.WITNESSES)
    rows = np.sort(estimates.worse_than(0)[: min(count, affordable)])
    if len(rows) < policy.WITNESSES or not len(estimates.worse_than(state.tolerance)):
        return
    report = state.sampler.tracker.stage(f"Approximating {counted(len(rows), 'row')}", 1)
    fit, found = Propagation.of(model, state.posterior.flat()["beta"]), []
    for pair in mapped(fit.leave_out, rows.tolist()):
        found.append(pair)
        report(len(found) / len(rows))
    state.approximation = Approximation(rows, *np.array(found).T)
