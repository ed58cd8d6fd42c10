"""From a table and the user's choices to a checked model."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from mixloo_core.arrays import Array, root_mean_square
from mixloo_core.errors import InputError, citing, counted, flag, listing, lookup
from mixloo_core.formula import hierarchy
from mixloo_core.formula.design import Design, build_design
from mixloo_core.formula.hierarchy import Layers
from mixloo_core.formula.outcome import CLOCK, PART_TITLES
from mixloo_core.io.table import Table
from mixloo_core.model import conjugate, propriety
from mixloo_core.model.families import FAMILIES, adapted, guess_family, links_of
from mixloo_core.model.families.base import Family, named_etas
from mixloo_core.model.families.predicted import Predicted
from mixloo_core.model.parameter import Parameter, values_of
from mixloo_core.model.priors import PRIORS
from mixloo_core.model.priors.base import TypicalSizes
from mixloo_core.model.priors.normal import Normal
from mixloo_core.model.regression import Model
from mixloo_core.model.scaling import Scaling
from mixloo_core.model.spec import (
    EMPIRICAL_BAYES,
    FAMILY_OPTIONS,
    PAPER,
    PRIOR_OPTIONS,
    ModelSpec,
)
from mixloo_core.model.terms.effects import Effects
from mixloo_core.model.terms.groups import GroupEffects
from mixloo_core.model.terms.second import INTERCEPT_SD, SecondFormula
from mixloo_core.model.terms.smooth import Smooth

if TYPE_CHECKING:
    import pandas as pd

DEFAULT_SPREAD = 2.5
"""The default prior sd of the linear predictor, in the family's unit, whatever p is."""
PAPER_SPREAD = 10.0
_WITHOUT, _FITTED_SIGMA = "Fitted without", "Empirical Bayes gives"


def build_model(table: Table | pd.DataFrame, spec: ModelSpec) -> Model:
    """Make a regression from a table.

    Parameters
    ----------
    table
        From `read_table`, or a pandas data frame.
    spec
        The columns, the family and the prior.

    Returns
    -------
    Model
        Its `notes` list whatever was guessed, and the rows that were dropped.

    Raises
    ------
    InputError
        A column is missing or unusable, the options contradict each other, or a flat prior would be
        improper.

    Examples
    --------
    >>> table = ml.read_table("assets/examples/hills.csv")
    >>> model = ml.build_model(table, ml.ModelSpec(response="time"))
    >>> model.family.name, model.parameter_names
    ('gaussian', ('Intercept', 'dist', 'climb', 'sigma'))
    """
    if not isinstance(table, Table):
        table = Table.from_frame(table)
    return model_from_design(build_design(table, spec), spec)


def model_from_design(design: Design, spec: ModelSpec) -> Model:
    """`build_model` for a design that is already made."""
    notes = list(design.notes)
    if spec.family is None:
        kind, reason = guess_family(spec, design)
        notes.append(citing(f"Guessed the {kind.name} family, because {reason}.", "family"))
    else:
        kind = lookup("family", spec.family, FAMILIES)
    prior_kind = lookup("prior", spec.prior, PRIORS)
    if spec.link not in (None, *links_of(kind)):
        having = [name for name, other in FAMILIES.items() if spec.link in links_of(other)]
        message = (
            f"The {kind.name} family has no '{spec.link}' link, only {listing(links_of(kind))}."
        )
        message += f" These families have it: {listing(having)}." if having else ""
        raise InputError(citing(message, "link", "family"))
    _refuse_foreign(spec, FAMILY_OPTIONS, (*kind.options, "link"), f"{kind.name} family")
    _refuse_foreign(spec, PRIOR_OPTIONS, prior_kind.options, f"{prior_kind.name} prior")
    if spec.scale_by_sigma and "preset" not in prior_kind.options:
        raise InputError(f"The {prior_kind.name} prior cannot be scaled by σ.")
    if design.timing:
        _check_serial(design, kind)
    for part in design.parts.keys() - kind.parts:
        able = listing([name for name, other in FAMILIES.items() if part in other.parts])
        message = f"The {kind.name} family takes no {PART_TITLES[part]}. Use the {able}."
        raise InputError(citing(message, "family"))
    design = kind.recode(design, spec, notes)
    if kind.discrete and design.log_jacobian.any():
        raise InputError(f"The {kind.name} family needs the response untransformed.")
    family = adapted(kind(spec, design), spec.link, design.parts)
    _refuse_foreign(spec, FAMILY_OPTIONS, (*family.options, "link"), f"{family.title} family")
    centred = spec.standardize or not (spec.preset == PAPER or family.has_cut_points)
    design, layers = _without_redundant(design, spec, notes)
    scaling = Scaling.of(
        design.x,
        intercept=design.intercept,
        centred=centred,
        scaled=spec.standardize,
        layers=layers,
    )
    if family.has_cut_points and design.intercept:
        design, scaling = design.without_columns([0]), scaling.without_intercept()
    own_intercept = design.intercept and spec.preset != PAPER and prior_kind.proper
    x, effects = scaling.apply(design.x), _effects(design, spec, family, notes)
    prior = prior_kind(spec, _scales(x[:, int(own_intercept) :], spec, family, design))
    spread = PAPER_SPREAD if spec.scale_by_sigma else DEFAULT_SPREAD * family.unit
    model = Model(
        spec=spec,
        design=replace(design, groups=(), smooths=(), second=None),
        effects=effects,
        family=family,
        prior=prior,
        x=x.repeat(family.outputs, axis=1) if family.by_class else x,
        scaling=scaling,
        location=0.0 if spec.preset == PAPER else family.location,
        intercept_sd=spread if own_intercept else None,
        notes=tuple(notes + _scale_warnings(x, spec) + _offset_warnings(design, family)),
    )
    return drop_rows(_with_second(model, design.second) if design.second else model, ())


def _check_serial(design: Design, kind: type[Family]) -> None:
    """Only errors that are plainly Gaussian leave each row a closed form given the others."""
    others = [PART_TITLES[part] for part in design.parts if part != CLOCK]
    others += [f"a formula for {design.second.response}"] if design.second else []
    others += [] if CLOCK in kind.parts else [f"the {kind.name} family"]
    others += ["a response of labels"] if design.levels else []
    if others:
        message = (
            f"{design.timing} cannot be combined with {others[0]}. It takes a plain Gaussian "
            "response, which may be transformed, as in log(y). In any model, a curve s(t) can "
            "follow slow changes, and --future tests forecasts."
        )
        raise InputError(citing(message, "family", "formula"))


def _with_second(model: Model, design: Design) -> Model:
    """Scales that the user gave are in the response's units, unless the prior applies as given."""
    spec, notes, q = model.spec, list(model.notes), _predicted(model, design.response)
    own = spec if not spec.standardize else replace(spec, prior_scale=None, group_scale=None)
    if own != spec:
        notes.append(
            f"The scales that you gave apply to the first formula, not to that of {q.name}."
        )
    design, layers = _without_redundant(design, spec, notes)
    scaling = Scaling.of(
        design.x, intercept=design.intercept, centred=True, scaled=spec.standardize, layers=layers
    )
    x, centre = scaling.apply(design.x), q.origin if design.intercept else 0.0
    slopes = x[:, int(design.intercept) :]
    sd = float(np.sum(root_mean_square(slopes) ** 2) or 1) ** -0.5
    sizes = TypicalSizes(sd=sd, large=sd, noise=sd, count=slopes.shape[1])
    shrinking = bool(model.prior.sampled)  # those unknowns serve the first formula alone
    prior = Normal(ModelSpec(), sizes) if shrinking else type(model.prior)(own, sizes)
    second = SecondFormula(
        columns=x,
        names=tuple(f"{name}: {q.name}" for name in design.names),
        parameter=q.name,
        codings=design.codings,
        scaling=scaling,
        prior=prior,
        centre=centre,
        intercept_sd=INTERCEPT_SD if design.intercept else None,
    )
    return replace(
        model.with_term(second),
        family=Predicted(model.family, q, centre),
        effects=_with_effects(model.effects, design, own, 1.0, 1, f": {q.name}"),
        notes=tuple(notes),
    )


def _predicted(model: Model, name: str) -> Parameter:
    """The family's parameter of this name, if nothing keeps it from having a formula."""
    spec, family = model.spec, model.family
    name = "zero" if name == "zi" else name  # as brms calls it
    able = {q.name: q for q in family.sampled if not family.has_cut_points}
    for option in ("scale_by_sigma", "preset", *({name} & {"sigma", "nu"})):
        if getattr(spec, option):
            raise InputError(f"{flag(option)} cannot be combined with a formula for {name}.")
    if name not in able:
        has = f"It can have one for: {listing(list(able))}." if able else "It takes no second one."
        message = f"The {family.title} family has no '{name}' to give a formula. {has}"
        raise InputError(citing(message, "family", "formula"))
    if not model.prior.proper:
        raise InputError(citing(f"A formula for {name} needs a proper prior.", "prior"))
    return able[name]


def drop_rows(model: Model, rows: Sequence[int]) -> Model:
    """Without these row numbers, and those of its spec. The scaling and the priors stay."""
    spec = replace(model.spec, drop_rows=(*model.spec.drop_rows, *rows))
    notes = tuple(note for note in model.notes if not note.startswith((_WITHOUT, _FITTED_SIGMA)))
    model = replace(model, spec=spec, notes=notes)
    model = _without_rows(model) if spec.drop_rows else model
    propriety.check(model)
    return _with_fitted_sigma(model) if spec.sigma == EMPIRICAL_BAYES else model


def _without_rows(model: Model) -> Model:
    design, rows = model.design, model.spec.drop_rows
    assert design.table
    if absent := [row for row in rows if not 1 <= row <= design.table.length]:
        raise InputError(f"Row {listing(absent)} cannot be dropped: the table has no such row.")
    kept = ~np.isin(design.rows, rows)
    if kept.sum() < 2:
        raise InputError("Leave-one-out needs at least two rows. Drop fewer.")
    note = citing(f"{_WITHOUT} {counted(len(rows), 'row')}: {listing(rows, 20)}.", "drop_rows")
    return replace(model.only(kept), notes=(*model.notes, note))


def _refuse_foreign(spec: ModelSpec, names: Sequence[str], own: Sequence[str], owner: str) -> None:
    for name in names:
        if getattr(spec, name) and name not in own:
            raise InputError(f"{flag(name)} does not apply to the {owner}.")


def _without_redundant(design: Design, spec: ModelSpec, notes: list[str]) -> tuple[Design, Layers]:
    """As R's lm drops them. Where the prior applies as given, only interactions of levels go."""
    if not (design.table and design.codings):
        return design, []
    layers = hierarchy.layers(design.codings, design.x, design.table)
    idle = hierarchy.redundant(design.x, layers, design.intercept)
    if not spec.standardize:
        idle = [k for k in idle if len(c := design.codings[k]) > 1 and any(level for _, level in c)]
    if not idle:
        return design, layers
    names = listing([design.names[place] for place in idle])
    notes.append(
        citing(f"Left out because they add nothing to the other columns: {names}.", "formula")
    )
    lean = design.without_columns(idle)
    return lean, hierarchy.layers(lean.codings, lean.x, design.table)


def _effects(
    design: Design, spec: ModelSpec, family: Family, notes: list[str]
) -> tuple[Effects, ...]:
    """Every linear predictor gets effects of its own for each term."""
    if spec.group_scale and not (design.groups or (design.second and design.second.groups)):
        raise InputError("--group-scale applies to group terms, such as (1 | g) in a formula.")
    classes = [f": {level}" for level in design.levels[1:]] if family.by_class else [""]
    effects: tuple[Effects, ...] = ()
    for output, of in enumerate(classes):
        effects = _with_effects(effects, design, spec, family.unit, output, of)
    binary = family.labelled or (family.bounded and design.trials is None)
    for given in design.groups:
        if len(given.levels) == len(design.y) and (binary or family.conjugate):
            notes.append(
                f"Each group of '{given.factor}' has one row, so the data can hardly tell its "
                "effect from the noise."
            )
    return effects


def _with_effects(
    earlier: Sequence[Effects], design: Design, spec: ModelSpec, unit: float, output: int, of: str
) -> tuple[Effects, ...]:
    """With the design's group terms and smooths, for one linear predictor."""
    effects = list(earlier)
    for given in design.groups:
        assert design.table
        layers = hierarchy.layers(given.codings, given.columns, design.table)
        if not given.correlated or hierarchy.redundant(given.columns, layers, () in given.codings):
            layers = []
        effects.append(GroupEffects.of(given, layers, spec, unit, len(effects) + 1, output, of))
    for smoothed in design.smooths:
        effects.append(Smooth.of(smoothed, unit, len(effects) + 1, output, of))
    return tuple(effects)


def _scales(x: Array, spec: ModelSpec, family: Family, design: Design) -> TypicalSizes:
    count = max(1, x.shape[1])
    size = float(np.sqrt(np.mean(root_mean_square(x) ** 2))) if x.size else 1.0
    if spec.preset == PAPER:
        spread = PAPER_SPREAD
    else:
        spread = (PAPER_SPREAD if spec.scale_by_sigma else DEFAULT_SPREAD * family.unit) / size
    typical = values_of(family.sampled, [np.array([q.origin]) for q in family.sampled])
    typical |= {name: np.array([value]) for name, value in family.fixed.items()}
    eta = family.location + (np.zeros(len(x)) if design.offset is None else design.offset)
    typical |= named_etas([eta, *[np.zeros_like(eta)] * (family.outputs - 1)])
    information = family.information(design.outcome, eta, typical).sum()
    return TypicalSizes(
        sd=spread / count**0.5,
        large=family.unit / size,
        noise=float(information**-0.5) / size,
        count=count,
    )


def _scale_warnings(x: Array, spec: ModelSpec) -> list[str]:
    sizes = root_mean_square(x)
    if "prior_scale" not in PRIORS[spec.prior].options or spec.prior_scale:
        return []
    if not sizes.size or sizes.max() < 100 * sizes.min():
        return []
    return [
        citing(
            "The predictors differ over a hundredfold in size and share one prior scale, so the "
            "small ones are shrunk hard. Standardising them avoids this.",
            "no_standardize",
        )
    ]


def _offset_warnings(design: Design, family: Family) -> list[str]:
    """An offset that is always positive, and is not named as a logarithm, may be an exposure."""
    name, offset = design.extras.get("offset", ""), design.offset
    if offset is None or family.link != "log" or offset.min() <= 0:
        return []
    if re.search(r"log|(?<![a-z])ln|^l[_.]", name, re.IGNORECASE):
        return []
    return [
        citing(
            f"The offset '{name}' was added as it is, on the log scale, so the mean is multiplied "
            f"by exp({name}). If it is an exposure, you probably meant log({name}).",
            "offset",
        )
    ]


def _with_fitted_sigma(model: Model) -> Model:
    if not model.conjugate:
        raise InputError(
            "An empirical-Bayes σ needs the plain Gaussian family with a normal or flat prior, "
            "where the marginal likelihood has a closed form. Fix σ, or let it be sampled."
        )
    sigma = conjugate.Conjugate(model).best_sigma()
    family = model.family
    return replace(
        model,
        family=family.resolved(family.location, family.unit, [], {"sigma": sigma}),
        notes=(*model.notes, f"{_FITTED_SIGMA} σ = {sigma:.4g}."),
    )
