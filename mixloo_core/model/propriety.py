"""Whether the data alone pin down every coefficient, as a flat prior needs them to.

A direction of beta is free if moving along it never drives any row's likelihood to zero.
Each row blocks directions on one or both sides (`Family.vanishes_at_ends`); the posterior is proper
when these blocking vectors positively span the whole space.
"""

from collections.abc import Sequence

import numpy as np
import scipy  # its subpackages load on first use

from mixloo_core.arrays import Array, Index
from mixloo_core.errors import InputError, listing
from mixloo_core.model.equations import Equations

_REMEDY = "Use a proper prior, such as the normal."
_TINY = 1e-9


def check(model: Equations) -> None:
    """Refuse a flat prior if the posterior, or any leave-one-out posterior, is improper."""
    if model.prior.proper or not model.p:
        return
    if model.n - 1 < model.p // model.family.outputs:
        raise InputError(
            f"A flat prior is improper here: {model.n - 1} rows remain when one is left out, "
            f"too few for {model.p} coefficients. {_REMEDY}"
        )
    everything = np.arange(model.n)
    # Leaving out any other row leaves this spanning set whole.
    for row in _spanning_rows(model, everything, "A flat prior is improper here"):
        check_without(model, [row])
    if any(parameter.name == "sigma" for parameter in model.sampled):
        _check_residuals(model)


def check_without(model: Equations, rows: Sequence[int]) -> None:
    """Refuse a flat prior if the posterior without the rows at these positions is improper."""
    if model.p and not model.prior.proper:
        named = listing(model.design.name_rows(rows))
        kept = np.delete(np.arange(model.n), list(rows))
        _spanning_rows(model, kept, f"A flat prior is improper once row {named} is left out")


def _spanning_rows(model: Equations, rows: Index, problem: str) -> Index:
    """A few of the rows (at most 2p) that block every direction between them."""
    x = model.x[rows] / np.maximum(np.abs(model.x[rows]).max(axis=0), 1e-300)
    low, high = model.family.vanishes_at_ends(model.response[rows])
    if model.family.by_class and (m := model.family.outputs) > 1:
        # Each row blocks a gain of any other class over its own.
        corners = np.tile(np.eye(m + 1)[:, 1:], model.p // m)
        own = corners[model.design.y[rows].astype(np.intp) - 1]
        x, rows = ((own[:, None] - corners) * x[:, None]).reshape(-1, model.p), rows.repeat(m + 1)
        low, high = x.any(axis=1), np.zeros(len(x), bool)
    if len(spanned := _independent(x.T)) < model.p:
        names = [model.coefficient_names[k] for k in np.setdiff1d(np.arange(model.p), spanned)]
        raise InputError(
            f"{problem}: {listing(names)} is then a combination of the other columns, so its "
            f"coefficient is not determined. Remove it. Or: {_REMEDY.lower()}"
        )
    both = np.flatnonzero(low & high)
    if len(basis := _independent(x[both])) == model.p:
        return rows[both[basis]]
    owners = np.concatenate([np.flatnonzero(low), np.flatnonzero(high)])
    support = _positive_combination(np.vstack([x[low], -x[high]]))
    if support is None:
        raise InputError(
            f"{problem}: the predictors separate the outcomes perfectly, so a coefficient can "
            f"grow without limit. {_REMEDY}"
        )
    return rows[np.unique(owners[support])]


def _independent(vectors: Array) -> Index:
    """Positions of a largest linearly independent subset of the rows of `vectors`."""
    if not vectors.size:
        return np.arange(0)
    r, order = scipy.linalg.qr(vectors.T, mode="r", pivoting=True)
    sizes = np.abs(np.diag(r))
    return order[: int((sizes > _TINY * sizes[0]).sum())]


def _positive_combination(vectors: Array) -> Index | None:
    """Vectors that include a basis and cancel with positive weights; None if there are none."""
    from scipy.optimize import linprog  # slow to import, and only a flat prior needs it

    bounds = np.tile([0, np.inf], (len(vectors), 1))
    bounds[_independent(vectors), 0] = 1
    zero = np.zeros(vectors.shape[1])
    found = linprog(np.ones(len(vectors)), A_eq=vectors.T, b_eq=zero, bounds=bounds)
    return np.flatnonzero(found.x > _TINY) if found.success else None


def _check_residuals(model: Equations) -> None:
    """An unknown σ collapses to zero if the remaining rows can be fitted exactly."""
    model = model.only(~model.design.censored)  # a bound does not keep σ from zero
    if model.design.parts and model.n < model.p + 2:
        raise InputError(f"A flat prior needs more rows that are not censored. {_REMEDY}")
    basis = np.linalg.qr(model.x)[0]
    y = (np.log(model.design.y) if model.family.link == "log" else model.design.y) - model.offset
    residual = y - basis @ (basis.T @ y)
    left = residual @ residual - residual**2 / (1 - (basis**2).sum(axis=1))
    if left.min() <= 1e-13 * (residual @ residual) + 1e-24 * (y @ y):
        (row,) = model.design.name_rows([int(left.argmin())])
        raise InputError(
            f"A flat prior is improper once row {row} is left out: the other rows are fitted "
            f"exactly, so σ cannot be estimated. Fix σ. Or: {_REMEDY.lower()}"
        )
