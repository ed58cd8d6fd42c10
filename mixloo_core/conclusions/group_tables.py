"""What a run says about each group: its effects, their shrinkage, its elpd and its influence."""

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np
import pandas as pd

from mixloo_core.analysis.result import Result, checked
from mixloo_core.arrays import Array, Params, blocks, log_sum_exp
from mixloo_core.engines.effects.base import at
from mixloo_core.engines.effects.choice import integrator
from mixloo_core.errors import InputError, listing, lookup
from mixloo_core.model.regression import Model
from mixloo_core.model.terms.groups import GroupEffects
from mixloo_core.model.units import at_zero, class_suffix

AT_ZERO = "Intercept at 0"
_CELLS = 4_000_000  # rows × draws, for the quantities that need a pass over the rows


def group_terms(run: Result) -> dict[str, list[GroupEffects]]:
    """The model's group terms, by their factor."""
    found: dict[str, list[GroupEffects]] = {}
    for term in run.model.regression.effects if run.model.regression else ():
        if isinstance(term, GroupEffects):
            found.setdefault(term.factor, []).append(term)
    return found


def effect_titles(run: Result, factor: str) -> dict[str, str]:
    """The effects' columns in `group_table`, the user's units first; and what each truly is."""
    model, table, titles = run.model.regression, group_table(run, factor), {}
    assert model
    for term in group_terms(run)[factor]:
        suffix = class_suffix(model, term)
        own = {name + suffix: name + suffix for name in term.names}
        if term.scaling.centre.any():
            slopes = listing(term.names[1:], 2)
            titles[AT_ZERO + suffix] = f"Intercept, at {slopes} = 0{suffix}"
            own[term.names[0] + suffix] = f"Level at the mean of {slopes}{suffix}"
        titles |= own
    return {name: title for name, title in titles.items() if name in table}


def titled_table(run: Result, factor: str) -> pd.DataFrame:
    """`group_table` for reading, under those titles."""
    endings = ("", " 5%", " 95%", " alone", " shrinkage")
    titles = effect_titles(run, factor).items()
    return group_table(run, factor).rename(
        columns={name + end: title + end for name, title in titles for end in endings}
    )


def group_table(run: Result, factor: str | None = None) -> pd.DataFrame:
    """List the groups of a multilevel model.

    Parameters
    ----------
    run
        From `analyse`, with the posterior's draws.
    factor
        The grouping column. By default, the formula's first.

    Returns
    -------
    pandas.DataFrame
        One line for each group: its rows, its elpd, and the KL divergence by which it moves the
        rest of the fit. Each effect has its posterior mean, a 90% interval, the estimate from the
        group's rows `alone`, and its `shrinkage`, which is 1 where those rows count for nothing.
        Slopes are per unit of their column. Beside a slope, `Intercept at 0` is the intercept as
        lme4 has it, and `Intercept` the group's level at the mean of that column. The elpd is that
        of a new group if the run left these groups out, and otherwise the sum over its rows.

    Raises
    ------
    InputError
        The model has no such group effects, or the run holds no draws of the posterior.

    Examples
    --------
    >>> table = ml.read_table("assets/examples/sleepstudy.csv")
    >>> spec = ml.ModelSpec(formula="reaction ~ days + (1 + days | subject)")
    >>> run = ml.analyse(ml.build_model(table, spec), ml.Settings(methods=["best"]))
    >>> groups = ml.group_table(run)
    >>> groups["group"][groups["Intercept at 0"].idxmin()]
    '309'
    """
    if not (terms := group_terms(checked(run, "group_table"))):
        raise InputError("This model has no group effects. Add a term such as (1 | g).")
    factor = factor or next(iter(terms))
    chosen = lookup("factor", factor, terms)
    if run.extract:
        return pd.DataFrame(run.extract.groups[factor]).set_index("index").rename_axis(None)
    if run.posterior is None:
        raise InputError(
            "This run holds no draws of the posterior. Sample it with the best method."
        )
    return _table(run, tuple(chosen)).copy()


@lru_cache(maxsize=4)
def _table(run: Result, terms: tuple[GroupEffects, ...]) -> pd.DataFrame:
    model, draws, first = run.model.regression, run.posterior, terms[0]
    assert model and draws
    some = at(draws, slice(None, None, max(1, len(draws["beta"]) // max(200, _CELLS // model.n))))
    size, groups = len(first.levels), run.model.grouping
    pointwise, rows = run.estimates[run.lead].pointwise, np.bincount(first.index, minlength=size)
    columns: dict[str, object] = {"group": first.levels, "rows": rows}
    if groups and groups.column == first.factor:
        places = np.zeros(size, np.intp)
        places[first.index] = groups.membership
        columns |= {"elpd": pointwise[places], "KL divergence": run.divergence[places]}
    else:
        scored = first.index[run.model.members(range(run.model.n))]
        columns |= {} if groups else {"elpd": np.bincount(scored, pointwise, size)}
        columns["KL divergence"] = _divergences(model, terms, some)
    centre = {name: values.mean(axis=0, dtype=np.float64) for name, values in draws.items()}
    weights = model.family.information(model.response, *model.family_inputs(centre))
    own_weights = [weights] * model.family.outputs
    if model.second:
        eta, given = model.family_inputs(centre)
        own_weights[1] = model.family.slopes(model.response, [eta, given["eta2"]], given)[1][1][1]
    for term in terms:
        values, mean = term.shaped(draws[term.name]), term.shaped(centre[term.name])
        alone, shrinkage = _unpooled(term, own_weights[term.output], mean.T, some)
        suffix = class_suffix(model, term)
        views: dict[tuple[str, ...], Callable[[Array], Array]] = {term.names: term.scaling.per_unit}
        if term.scaling.centre.any():
            views = {(AT_ZERO,): partial(at_zero, term.scaling)} | views
        for names, own in views.items():
            parts = (own(values[..., part].mT) for part in blocks(size, len(values)))
            low, high = np.concatenate([np.quantile(v, [0.05, 0.95], axis=0) for v in parts], 1)
            shown = {"": own(mean.T), " 5%": low, " 95%": high, " alone": own(alone)}
            shown |= {" shrinkage": shrinkage} if names is term.names else {}
            for k, name in enumerate(names):
                columns |= {name + suffix + end: found[:, k] for end, found in shown.items()}
    return pd.DataFrame(columns)[rows > 0]


def _unpooled(
    term: GroupEffects, weights: Array, mean: Array, draws: Params
) -> tuple[Array, Array]:
    """In the Gaussian approximation, what a group's rows say balances the prior's pull."""
    information = np.zeros((len(term.levels), term.depth, term.depth))
    pairs = term.columns[:, :, None] * term.columns[:, None]
    np.add.at(information, term.index, weights[:, None, None] * pairs)
    root = term.root(draws)
    covariance = (root @ root.mT).mean(axis=0)
    pull = np.linalg.pinv(information) @ np.linalg.solve(covariance, mean[..., None])
    known = np.linalg.matrix_rank(information) == term.depth
    kept = np.linalg.inv(np.eye(term.depth) + covariance @ information)
    return np.where(known[:, None], mean + pull[..., 0], np.nan), np.einsum("gkk->gk", kept).clip(
        0, 1
    )


def _divergences(model: Model, terms: tuple[GroupEffects, ...], draws: Params) -> Array:
    """From the posterior of all but the group's own effects, to that without the group."""
    present, pieces = np.unique(terms[0].index, return_inverse=True)
    result = np.full(len(terms[0].levels), np.nan)
    if way := integrator(model, terms, pieces):
        log_lik = way.integrated(draws).log_lik.astype(np.float64)
        result[present] = log_lik.mean(axis=1) + log_sum_exp(-log_lik) - np.log(log_lik.shape[1])
    return result
