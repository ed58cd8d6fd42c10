"""What is asked about, what is left out, and the fit without some of that."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mixloo_core.analysis.result import Result
from mixloo_core.arrays import Array, Index, Mask, Params, Rows
from mixloo_core.checks.posterior_draws import thinned
from mixloo_core.conclusions.effects import CONTRAST, SLOPE, Averaged, Predictor, predictors
from mixloo_core.conclusions.fragile.guide import Estimate, Guide
from mixloo_core.conclusions.fragile.guides import exact_guide, local_problem, sampled_guide
from mixloo_core.conclusions.fragile.search import Fit
from mixloo_core.conclusions.group_tables import group_terms
from mixloo_core.conclusions.marginal import encoded_model, is_typical, scale_notes
from mixloo_core.conclusions.posterior import Posterior
from mixloo_core.engines.effects.choice import integrator
from mixloo_core.errors import InputError, listing, unknown
from mixloo_core.execution.progress import Listener
from mixloo_core.formula.expressions import sources
from mixloo_core.model import units
from mixloo_core.model.build import drop_rows
from mixloo_core.model.grouped import by_group
from mixloo_core.model.problem import Problem
from mixloo_core.model.regression import Model
from mixloo_core.model.target import Target

_SEARCHED = 200
"""Coefficients that are looked through for those of a column."""
SIGNED = (units.INTERCEPT, units.COEFFICIENT, units.CORRELATION, units.SECOND)


@dataclass(frozen=True, eq=False)
class Quantity:
    """An unknown, by its place among `units.unknowns`; or an effect."""

    name: str
    source: int | Averaged
    notes: tuple[str, ...] = ()


def signed_unknowns(problem: Problem) -> list[str]:
    """Those that can have either sign."""
    return [u.name for u in units.unknowns(problem) if u.kind in SIGNED or not problem.regression]


def quantity_named(run: Result, name: str, groups: str) -> Quantity:
    """Raises InputError, with the names that there are."""
    names, signed = [u.name for u in units.unknowns(run.model)], signed_unknowns(run.model)
    if not names:
        raise InputError("This run holds log-likelihoods alone, so it cannot be refitted.")
    if name.startswith((f"{SLOPE}(", f"{CONTRAST}(")) and name not in names:
        return _effect_named(run, name, groups)
    if groups != "observed":
        raise InputError("--groups applies to a slope or a contrast, such as slope(x).")
    found = _alike(name, names) or [n for n in signed[:_SEARCHED] if _alike(name, behind(run, n))]
    if len(found) > 1:
        raise InputError(
            f"'{name}' has several coefficients. Choose one of: {listing(found, 14)}. Or choose "
            "one of its marginal effects."
        )
    if not found:
        more = " For an effect on the response's scale, write slope(x) or contrast(g: b - a)."
        raise InputError(
            f"{unknown('coefficient', name, signed)}{more * bool(run.model.regression)}"
        )
    if found[0] not in signed:
        raise InputError(
            f"{found[0]} is positive by definition. Choose from: {listing(signed, 14)}."
        )
    return Quantity(found[0], names.index(found[0]))


def _key(text: str) -> str:
    return text.replace(" ", "").casefold()


def _alike(name: str, names: list[str]) -> list[str]:
    """Spaces and letter case matter only if they must."""
    return [name] if name in names else [other for other in names if _key(other) == _key(name)]


def _columns_in(model: Model, name: str) -> tuple[str | None, str | None]:
    """The predictor and the second column that an effect's name holds."""
    assert model.design.table and model.design.encoder

    def longest(choices: list[str], *patterns: str) -> str | None:
        found = [c for c in choices for p in patterns if _key(p.format(c)) in _key(name)]
        return max(found, key=lambda choice: (len(choice), choice in name), default=None)

    choices = [*predictors(model), *model.design.encoder.variables]
    of = longest(choices, SLOPE + "({})", CONTRAST + "({}:", CONTRAST + "({})")
    return of, longest(list(model.design.table.cells), "|{}=")


def behind(run: Result, name: str) -> list[str]:
    """The columns of the table that an estimate is about, as far as the run knows them."""
    model = run.model.regression
    if not (model and model.design.table and model.design.encoder):
        return []
    texts = [_columns_in(model, name)[0]]
    if name in model.coefficient_names:
        codings = (*model.design.codings, *(model.second.codings if model.second else ()))
        place = model.coefficient_names.index(name) * len(codings) // model.p
        texts = [text for text, _ in codings[place]]
    return [column for text in texts if text for column in sources(text, model.design.table)]


def _effect_named(run: Result, name: str, groups: str) -> Quantity:
    model = encoded_model(run)
    of, by = _columns_in(model, name)
    if not of:
        raise unknown("predictor", name.partition("(")[2].partition(")")[0], predictors(model))
    predictor = Predictor(model, of, by, typical=is_typical(model, groups))
    known = {
        e.name: Averaged(predictor, v, e) for v in predictor.variants for e in predictor.effects(v)
    }
    if not (found := _alike(name, list(known))):
        raise InputError(" ".join([str(unknown("effect", name, known)), *predictor.notes]))
    return Quantity(found[0], known[found[0]], (*scale_notes(model, groups), *predictor.notes))


def units_of(run: Result, group: str | None) -> Problem:
    """The problem whose rows are what is left out: the groups of a column, or single rows."""
    model, grouping = run.model.regression, run.model.grouping
    if group and not model:
        raise InputError("Only the rows of a built-in regression can be left out by group.")
    if group and model:
        return by_group(model, group)
    return grouping if grouping and grouping.column else model or run.model


@dataclass(frozen=True, eq=False)
class Subject:
    """One quantity of one run, as `units` go."""

    run: Result
    quantity: Quantity
    units: Problem
    level: float
    workers: int | None

    @property
    def unit(self) -> Index:
        """Of each row."""
        groups = self.units.grouping
        return groups.membership if groups else np.arange(self.units.n)

    def refit(self, out: Mask, progress: Listener) -> Fit:
        """The very model that --drop-rows gives."""
        problem, target = self.units, Target.without(np.flatnonzero(out).tolist())
        if model := problem.regression:
            problem = drop_rows(model, model.design.rows[out[self.unit]].tolist())
            target = Target.posterior()
        own = self.run.samples.get(Target.posterior())
        engine = own.engine if own and own.weights else None
        settings = self.run.settings.for_another_model()
        return self.fit(
            Posterior(problem, settings, None, self.workers, progress, target, engine), out
        )

    def fit(self, posterior: Posterior, out: Mask) -> Fit:
        """`posterior` is that without these units."""
        source = self.quantity.source
        quantity: Callable[[Params], Array]
        if isinstance(source, Averaged):
            quantity, cost = partial(source.values, ~out[self.unit]), len(self.unit)
        else:
            quantity, cost = partial(self._unknown, source), 0
        found = posterior.intervals(quantity, self.level, cost)
        estimate = Estimate(*(float(field[0]) for field in found))
        if not (np.isfinite(estimate).all() and estimate.sd > 0):
            raise InputError(f"{self.quantity.name} has no finite spread under this model.")
        return Fit(
            out,
            estimate,
            posterior.problems,
            partial(self._guide, posterior, quantity, estimate, out),
        )

    def _unknown(self, place: int, params: Params) -> Array:
        return units.values(self.units, params)[:, [place]]

    def _guide(
        self,
        posterior: Posterior,
        quantity: Callable[[Params], Array],
        estimate: Estimate,
        out: Mask,
    ) -> Guide:
        model, unit = self.units.regression, self.unit
        if model and posterior.exact:
            slopes = posterior.linear(quantity)[1][0]
            guide = exact_guide(model, posterior.exact, slopes, estimate, out, unit)
            centre = {"beta": posterior.coefficient_means()[None], "sigma": np.ones((1, 1))}
        else:
            params = thinned(posterior.draws, 2 * len(unit)).flat()
            values, integrated = quantity(params)[:, 0], self._integrated(params)
            local = None
            if model and model.family.outputs == 1 and integrated is None:
                local = local_problem(model, params, values, out, unit)
            guide = sampled_guide(integrated or self._log_lik(params), values, estimate, out, local)
            centre = {name: some.mean(axis=0, keepdims=True) for name, some in params.items()}
        if isinstance(source := self.quantity.source, Averaged):
            moves = source.reweighing(~out[unit], centre)
            return replace(guide, shift=guide.shift + np.bincount(unit, moves, len(out)))
        return guide

    def _integrated(self, params: Params) -> Callable[[Rows], Array] | None:
        """A group's likelihood given its own effects says little of the fit without it."""
        groups = self.units.grouping
        if not (groups and (terms := group_terms(self.run).get(str(groups.column)))):
            return None
        way = integrator(groups.model, terms, groups.membership)
        return way.integrated(params).log_lik.astype(np.float64).__getitem__ if way else None

    def _log_lik(self, params: Params) -> Callable[[Rows], Array]:
        groups = self.units.grouping
        return self.units.log_lik_by_row(groups.with_log_lik(params) if groups else params)
