"""A regression whose rows are left out a group at a time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from mixloo_core.arrays import Array, Index, Params, blocks, digest
from mixloo_core.errors import InputError, listing
from mixloo_core.formula.groups import factors_in, is_nested, labels_of, number_groups
from mixloo_core.formula.outcome import CLOCK
from mixloo_core.formula.scope import Scope
from mixloo_core.formula.time import series_of
from mixloo_core.io.cells import missing
from mixloo_core.io.observations import Observations, numbered
from mixloo_core.model import propriety, stan_program
from mixloo_core.model.problem import Problem
from mixloo_core.model.regression import Model
from mixloo_core.model.regression_density import GroupedDensity
from mixloo_core.model.stan_form import StanForm


@dataclass(frozen=True, eq=False, kw_only=True)
class Grouped(Problem):
    """Each of its rows is a group, predicted jointly. Make one with `by_group` or `by_fold`."""

    kind = "groups"

    model: Model
    membership: Index
    """The group of each of the regression's rows, from 0."""
    column: str | None = None
    """What the groups go by; None for folds."""
    seed: int = 0
    """Of the folds."""

    @property
    def density(self) -> GroupedDensity:
        return GroupedDensity(self.model, self.n, self.summed)

    @property
    def stan_form(self) -> StanForm:
        plain = self.model.stan_form
        return replace(
            plain,
            program=stan_program.program(self.model, grouped=True),
            data=partial(stan_program.grouped_data, self.model, self.membership),
            read=lambda columns, values: self.with_log_lik(plain.read(columns, values)),
        )

    @property
    def regression(self) -> Model:
        return self.model

    @property
    def grouping(self) -> "Grouped":
        return self

    @property
    def scheme(self) -> str:
        """How the rows are grouped."""
        return f"Grouped by {self.column}" if self.column else f"{self.n}-fold"

    @property
    def width(self) -> int:
        return self.regression.width + self.n

    @property
    def discrete(self) -> bool:
        return self.regression.discrete

    @property
    def headline(self) -> str:
        return f"{self.regression.headline}. {self.scheme}: each row of the results is one group"

    @property
    def formula(self) -> str:
        return self.regression.formula

    @property
    def caption(self) -> str:
        parts = f"{self.n:,} groups of {self.column}" if self.column else f"{self.n} random folds"
        return f"{self.regression.caption}. {parts}, each left out in turn"

    @property
    def question(self) -> str:
        if self.column:
            return f"How well is a new group predicted, which means a new {self.column}?"
        return "How well is a whole fold of new rows predicted?"

    @cached_property
    def digest(self) -> str:
        return digest(self.regression.digest, self.membership, self.design.labels, self.scheme)

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return self.regression.parameter_names

    def trace(self, params: Params, position: int) -> Array:
        return self.regression.trace(params, position)

    def lean(self) -> "Grouped":
        return replace(self, model=self.model.lean())

    @property
    def sizes(self) -> Index:
        """The number of rows in each group."""
        return np.bincount(self.membership)

    def members(self, rows: Sequence[int]) -> Index:
        return np.flatnonzero(np.isin(self.membership, rows))

    def summed(self, values: Array) -> Array:
        """From one value for each row, along the last axis, to one for each group."""
        order, starts = self._runs
        return np.add.reduceat(values[..., order], starts, axis=-1)

    @cached_property
    def _runs(self) -> tuple[Index, Index]:
        order = np.argsort(self.membership, kind="stable")
        return order, self.membership[order].searchsorted(np.arange(self.n))

    def with_log_lik(self, params: Params) -> Params:
        """One chain's draws, and each group's log-likelihood at them."""
        parts = (
            self.summed(self.regression.factors({k: v[part] for k, v in params.items()}))
            for part in blocks(len(params["beta"]), self.regression.n)
        )
        return params | {"log_lik": np.vstack(list(parts))}


def by_group(model: Model, column: str) -> Grouped:
    """Leave out together the rows that share a value in a column.

    Parameters
    ----------
    model
        From `build_model`.
    column
        A column of the model's table, or 'a:b' for each combination of two. If the model has
        effects for it, each group is predicted as a new one.

    Returns
    -------
    Grouped
        To pass to `analyse`. Each of its rows is a group, in order of first appearance.

    Raises
    ------
    InputError
        The column does not exist, has a missing value, or has only one value.

    Examples
    --------
    >>> table = ml.read_table("assets/examples/stackloss.csv")
    >>> model = ml.build_model(table, ml.ModelSpec(formula="stack.loss ~ Water.Temp"))
    >>> ml.by_group(model, "Air.Flow").n
    7
    """
    table = model.design.table
    assert table
    names = [table.match(name) or name for name in factors_in(column, table)]
    column = ":".join(names)
    factors = [labels_of(name, Scope(table)).cells[model.design.rows - 1] for name in names]
    if absent := model.design.rows[np.any([missing(f) for f in factors], axis=0)].tolist():
        raise InputError(f"The group '{column}' is missing in row {listing(absent)}.")
    membership, labels = number_groups(factors)
    if len(labels) < 2:
        raise InputError(f"The group '{column}' is {labels[0]} in every row. It needs two values.")
    return _grouped(model, membership, labels, column, 0)


def by_fold(model: Model, folds: int, seed: int = 0) -> Grouped:
    """Divide the rows into random folds, for K-fold cross-validation.

    Parameters
    ----------
    model
        From `build_model`.
    folds
        How many.
    seed
        The folds depend only on this and on the number of rows, so models share them.

    Returns
    -------
    Grouped
        To pass to `analyse`. Each of its rows is a fold.

    Raises
    ------
    InputError
        There would be fewer than two folds, or more folds than rows.

    Examples
    --------
    >>> table = ml.read_table("assets/examples/hills.csv")
    >>> model = ml.build_model(table, ml.ModelSpec(response="time"))
    >>> ml.by_fold(model, 5).sizes.tolist()
    [7, 7, 7, 7, 7]
    """
    if not 2 <= folds <= model.n:
        raise InputError(f"--folds must be from 2 to the {model.n:,} rows, not {folds}.")
    membership = np.random.default_rng(seed).permutation(model.n) % folds
    labels = [f"fold {fold + 1}" for fold in range(folds)]
    return _grouped(model, membership, labels, None, seed)


def as_groups(rows: Observations, column: str | None) -> Observations:
    """Called by what they are: the groups of a column, or folds."""
    return replace(rows, noun="group" if column else "fold")


def _grouped(
    model: Model, membership: Index, labels: Sequence[str], column: str | None, seed: int
) -> Grouped:
    if model.serial and not is_nested(series_of(model.design.parts[CLOCK]), membership):
        factors = model.design.timing.factors if model.design.timing else ()
        whole = (
            f"Leave out whole series with --group {':'.join(factors)}, or test" if factors else ""
        )
        raise InputError(
            f"{f'The groups of {column}' if column else 'Random folds'} cut through the series of "
            f"{model.design.timing}. {whole or 'Leave out single rows, or test'} forecasts with "
            "--future."
        )
    grouped = Grouped(
        design=as_groups(numbered(model.design.response, len(labels), labels), column),
        notes=model.notes,
        model=model,
        membership=membership,
        column=column,
        seed=seed,
    )
    for group in range(0 if model.prior.proper else grouped.n):
        propriety.check_without(model, grouped.members([group]).tolist())
    return grouped
