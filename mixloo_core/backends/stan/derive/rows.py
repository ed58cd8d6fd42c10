"""Derives a program's log_lik, decides which data are its rows, and says what they mean."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mixloo_core.arrays import Array, Index
from mixloo_core.backends.stan import inspection, source, statements, syntax
from mixloo_core.backends.stan.derivation import ARGUMENTS, Derivation
from mixloo_core.backends.stan.derive import checking, families, laws, placing, planning, writing
from mixloo_core.backends.stan.derive.checking import Layout, Move, Probe, Reading
from mixloo_core.backends.stan.derive.flow import Flow, Refusal
from mixloo_core.backends.stan.derive.planning import Plan
from mixloo_core.backends.stan.derive.terms import HOLE, Term
from mixloo_core.backends.stan.inspection import SLACK, Remarks
from mixloo_core.backends.stan.stan_density import StanDensity, quiet
from mixloo_core.errors import InputError, SamplingError, citing, listing, number
from mixloo_core.io.observations import Observations

_MOST_GUESSES, _CHANGED_ROWS = 4, 3
_ROUNDING, _SOLVER_ERROR = 1e-9, 2e-3
"""Of the size of the terms. A solver takes other steps when it is asked for no gradient."""
_SOLVER = re.compile(r"\b(integrate_|ode_|dae|solve_|algebra_solver)\w*\s*\(")
_TOTAL_WITHIN, _NOTICED = 0.02, 1e-6


@dataclass(frozen=True)
class Derived:
    """The code, its rows, and what to tell the user."""

    derivation: Derivation
    design: Observations
    remarks: Remarks


def derive(program: str, data: dict[str, Any], observed: Sequence[str]) -> Derived:
    """For a program and data that Stan accepts. Raises InputError, with the line and the reason."""
    flow = Flow(program)
    whole = StanDensity((source.with_block(program, source.GENERATED, ""), data), None, "")
    if len(points := inspection.likely_points(whole)) < 3:
        raise InputError(
            "The program has no log_lik, and a derived one cannot be checked, because the "
            "program's density is not finite at the points that Stan starts from."
        )
    heights = whole.value_and_gradient(points)[:, 0]
    guesses = [] if observed else placing.unnamed_responses(flow)
    for name, _ in guesses[:_MOST_GUESSES]:
        try:
            return _derived(planning.plan(flow, [name]), data, points, heights, chosen=False)
        except Refusal:
            continue
    if guesses:
        reason = (
            f"is a formula in {listing([name for name, _ in guesses])}, but as far as MixLOO can "
            "tell it is the density of none of these: it may lack its constants. Write it with "
            "one of Stan's densities, or name the observed data."
        )
        raise flow.refusal(guesses[0][1], citing(reason, "observed"))
    return _derived(planning.plan(flow, observed), data, points, heights, chosen=bool(observed))


def _derived(
    plan: Plan, data: dict[str, Any], points: Array, heights: Array, chosen: bool
) -> Derived:
    flow, first = plan.flow, plan.rows[0].statement
    try:
        found = Probe(plan, data).read(points)
    except SamplingError as error:
        reason = " ".join(str(error).rpartition("-" * 20)[2].split()).rstrip(".")
        raise flow.refusal(first, f"cannot be written for one row at a time ({reason}).") from None
    _check_sum(plan, heights, found)
    layout, remarks = Layout(plan, found.sizes), Remarks(list(plan.notes))
    used = _used(plan, layout, found)
    if (names := list(dict.fromkeys(layout.owners(used)))) != layout.names:
        return _derived(planning.plan(flow, names), data, points, heights, chosen)
    if not chosen:
        _require_one_response(plan)
    inspection.check_variation("The derived log_lik", found.terms[:, used], remarks)
    inspection.check_bounds(flow.program, sorted(plan.responses), remarks)
    bounded = bool(remarks.doubts)  # then a change of the response would move the parameters
    probe = Probe(plan, data, brief=True)
    count = 0 if bounded else _CHANGED_ROWS * (3 if _reading(plan) else 1)
    _check_leaks(plan, checking.moves(probe, layout, used, points, found, count), remarks)
    _check_formulas(probe, layout, used, points, found, remarks, chosen)
    _describe_terms(plan, layout, used, found, remarks)
    some = None if len(used) == found.terms.shape[1] else (used + 1).tolist()
    code = writing.log_lik(plan, some, once=bool(found.hits.max() == 1))
    derivation = Derivation(code, tuple(names), _in_words(plan, layout, used))
    _check_code(plan, derivation, data, points, found.terms[:, used])
    if found.hits.max() == 1:
        derivation = _with_trials(families.described(derivation, plan, some), plan, data, points)
    return Derived(derivation, _design(plan, layout, used, found), remarks)


def _with_trials(found: Derivation, plan: Plan, data: dict[str, Any], points: Array) -> Derivation:
    """They come last among the arguments, and are the same at every point."""
    if not (found.arguments and "trials" in found.names):
        return found
    program = source.with_block(plan.flow.program, source.GENERATED, found.arguments)
    values = StanDensity((program, data), None, ARGUMENTS).log_lik(points[:1])
    return replace(found, trials=tuple(map(int, values.reshape(len(found.names), -1)[-1])))


def _check_code(
    plan: Plan, found: Derivation, data: dict[str, Any], points: Array, terms: Array
) -> None:
    """The code that will run must give the very terms that were checked."""
    program = source.with_block(plan.flow.program, source.GENERATED, found.code)
    with quiet():
        again = StanDensity((program, data), None, "log_lik").log_lik(points)
    if again.shape != terms.shape or not np.allclose(again, terms, 1e-7, 1e-7):
        raise plan.flow.refusal(plan.rows[0].statement, "gives terms that Stan does not reproduce.")


def _check_sum(plan: Plan, heights: Array, found: Reading) -> None:
    """The rows' terms and the rest must give the program's own density, up to a constant."""
    gap = heights - found.rest - (found.terms + found.excess).sum(axis=1)
    size = np.abs(heights) + np.abs(found.terms).sum(axis=1)
    within = _SOLVER_ERROR if _SOLVER.search(plan.flow.program) else _ROUNDING
    if not (np.abs(gap - gap[0]) <= 1e-6 + within * (size + size[0])).all():
        suspect = max(plan.rows, key=lambda term: (term.split == "slices", bool(term.cut)))
        raise plan.flow.refusal(
            suspect.statement,
            "is not a sum over rows: taken one row at a time, its terms do not add up to the "
            "program's density. Define log_lik yourself, with log p(y_i | the other rows, θ) for "
            "each row.",
        )


def _used(plan: Plan, layout: Layout, found: Reading) -> Index:
    """The slots that have a term. One whose value moves with the parameters is a missing value."""
    flow, first, present = plan.flow, plan.rows[0].statement, found.hits > 0
    if (present != present[0]).any():
        raise flow.refusal(
            first, "gives a row a term at some values of the parameters, and none at others."
        )
    used = np.flatnonzero(present[0] & (found.values == found.values[0]).all(axis=0))
    if not len(used):
        raise flow.refusal(
            first, "never runs with these data. Turn off any switch for sampling the prior alone."
        )
    if len(used) == 1:
        raise flow.refusal(
            first, f"has the only row, {layout.label(used[0])}. Cross-validation needs two or more."
        )
    return used


def _require_one_response(plan: Plan) -> None:
    """Several are one if they are single numbers of one family, or one's censored rows."""
    flow = plan.flow
    found = {t.cell.variable: t for t in reversed(plan.rows) if t.cell and t.of("data", tail=False)}
    families = {laws.family(taken.law) for term in plan.rows for taken in term.taken if taken.cell}
    numbers = all(name in flow.given and not flow.sizes(name) for name in plan.axes)
    if len(plan.axes) == 1 or (len(families) == 1 and (numbers or len(found) == 1)):
        return
    lines = {t.cell.variable: t.statement.line for t in reversed(plan.rows) if t.cell}
    places = listing([f"{name} (line {lines[name]})" for name in plan.axes], 12)
    raise InputError(
        citing(
            f"The program has no log_lik, and it takes densities of several data: {places}. Name "
            f"those whose rows are to be left out, as in {next(iter(plan.axes))} or "
            f"{','.join(plan.axes)}. The others stay in every fit.",
            "observed",
        )
    )


def _reading(plan: Plan) -> list[Term]:
    """The densities whose arguments are made from the response."""
    found = (term for term in plan.rows if statements.is_law(term.core))
    return [term for term in found if plan.flow.origins(*term.core.parts[1:]) & plan.responses]


def _spill(plan: Plan, move: Move) -> float:
    """How far a change of one value moved other rows' terms, beside its own.

    A summary such as the mean moves all rows a little. What moves only a few is a lag.
    """
    sizes = np.abs(move.terms).max(axis=0)
    own = int(sizes.argmax()) if move.slot is None else move.slot
    if any(term.split == "conditionals" for term in plan.rows):  # the joint density must move alike
        others = np.abs(move.terms.sum(axis=1) + move.excess - move.terms[:, own])
        return float(others.max() / max(sizes[own], 1e-300))
    others = np.delete(sizes, own) / max(sizes[own], 1e-300)
    return (
        1.0 if 0 < (others > _NOTICED).mean() < 0.5 < (others == 0).mean() else float(others.max())
    )


def _check_leaks(plan: Plan, moves: list[Move], remarks: Remarks) -> None:
    """Whether a row that is left out still shapes the fit: through other rows, or the prior."""
    flow, reading = plan.flow, _reading(plan)
    response, moves = listing(list(plan.axes)), [move for move in moves if move.terms.any()]
    telling = (move for move in moves if reading or move.slot is not None)
    spill = max((_spill(plan, move) for move in telling), default=1.0 if reading else 0.0)
    line = (reading or plan.rows)[0].statement.line
    if spill > SLACK:
        remarks.doubts.append(
            f"On line {line}, a value of {response} also stands in the terms of other rows, as in "
            "an autoregression. Leaving its own term out does not remove the row from the fit. "
            "So each estimate is of a one-step prediction, and not of a row that the model has "
            "never seen."
        )
    elif spill > _NOTICED:
        remarks.notes.append(
            f"The arguments on line {line} are made from {response} too, so a row that is left "
            "out still shapes them a little."
        )
    elif reading and checking.has_own_value(plan, reading[0]):
        remarks.notes.append(
            f"The arguments on line {line} are made from {response} too. They count as known when "
            "a row is predicted."
        )
    using = [
        t for t in plan.rest if flow.varies(*t.inputs) and flow.origins(*t.inputs) & plan.responses
    ]
    lines = listing(sorted({term.statement.line for term in using}))
    where = f"Line {lines}" if using else "The rest of the program"
    said = f"{where} also uses {response}, and stays in every fit. So a row that is left out"
    if any(np.ptp(move.rest) > SLACK * np.abs(move.terms).max() for move in moves):
        remarks.doubts.append(
            f"{said} still shapes the fit, and looks better predicted than it is."
        )
    elif using:
        remarks.notes.append(f"{said} may still shape the fit a little.")


def _check_formulas(
    probe: Probe,
    layout: Layout,
    used: Index,
    points: Array,
    found: Reading,
    remarks: Remarks,
    chosen: bool,
) -> None:
    """A formula may lack constants, or hold a part of the prior, and the sum would not show it."""
    if not (formulas := [term for term in probe.plan.rows if term.by_hand]):
        return
    total, statement = (
        checking.total_probability(probe, layout, used, points, found),
        formulas[0].statement,
    )
    if total is not None and abs(total - 1) < _TOTAL_WITHIN:
        return
    outcome = "MixLOO cannot tell whether a row's term is a whole density"
    if total is not None:
        outcome = (
            f"over the values of one row's response, its probability adds up to {number(total)} "
            "and not to 1"
        )
    if not chosen and any(not term.taken for term in formulas):
        reason = (
            f"is a formula, and {outcome}. Write it with one of Stan's densities or, if it is no "
            "part of the likelihood, outside the loop over the rows. To go on as it is, name the "
            "observed data."
        )
        raise probe.plan.flow.refusal(statement, citing(reason, "observed"))
    remarks.doubts.append(
        f"The density on line {statement.line} is the program's own formula, and {outcome}. If it "
        "lacks constants, the elpd is off by them, and cannot be compared with that of another "
        "model."
    )


def _describe_terms(
    plan: Plan, layout: Layout, used: Index, found: Reading, remarks: Remarks
) -> None:
    """Where a row's term is not simply the density of a value in the data."""
    flow = plan.flow
    if len(twice := used[found.laws[0, used] > 1]):
        remarks.doubts.append(
            f"Line {found.lines[0, twice[0]]:.0f} gives {layout.label(twice[0])} a density more "
            "than once. Its term is their product, which is no predictive density."
        )
    if (
        all(checking.has_own_value(plan, t) for t in plan.rows)
        and not np.ptp(found.values[0, used])
        and not flow.arrays_behind(*map(syntax.name, plan.axes))
    ):
        remarks.doubts.append(
            f"{listing(layout.names)} is the same number in every row and is not made from the "
            "data, so its density may not be the likelihood."
        )
    notes = []
    for term in (term for term in plan.rows if term.cell and term.of("data", tail=False)):
        assert term.cell
        line, name, variate = term.statement.line, term.cell.variable, term.core.parts[:1]
        weights = statements.subjects(term.frame) + [
            node.text for node in term.frame.walk() if node.kind == "literal"
        ]
        if weights := [each for each in weights if each != HOLE.text]:
            notes.append(
                f"Line {line} weights each term by {listing(weights)}. A row is left out with its "
                "whole weight, which its estimate includes."
            )
        if (
            name not in flow.given
            and not flow.varies(syntax.name(name))
            and (origins := flow.arrays_behind(syntax.name(name)))
        ):
            notes.append(
                f"{name} is made from {listing(origins)} in the transformed data. The rows and "
                f"their densities are those of {name}."
            )
        elif checking.is_transformed(plan, term):
            notes.append(
                f"The densities are those of {variate[0]}, with no Jacobian but what the program "
                "adds."
            )
        if term.split == "conditionals":
            notes.append(
                f"The values of {name} are jointly normal, so each row's term is its density "
                "given the others."
            )
    others = {t.cell.variable for t in plan.rest if t.cell}
    notes += [f"The terms of {listing(sorted(others))} stay in every fit."] if others else []
    remarks.notes += dict.fromkeys(notes)


def _in_words(plan: Plan, layout: Layout, used: Index) -> str:
    lines = sorted({term.statement.line for term in plan.rows})
    ends = f"{layout.label(used[0])} to {layout.label(used[-1])}"
    whole = all(checking.has_own_value(plan, term) for term in plan.rows)
    idle = int(layout.starts[-1]) - len(used)
    return (
        f"The rows are {'the ' if not idle else ''}{len(used):,} {'values' if whole else 'parts'} "
        f"of {listing(layout.names)}, from {ends}, "
        f"whose terms are on line{'s' if len(lines) > 1 else ''} {listing(lines)}."
        + (f" The other {idle:,} have no term, or are missing." if idle else "")
    )


def _design(plan: Plan, layout: Layout, used: Index, found: Reading) -> Observations:
    """The rows of one vector go by their indices. Others are counted, and labelled as in Stan."""
    plain = [len(plan.flow.sizes(name)) for name in layout.names] == [1]
    rows = used + 1 if plain else np.arange(1, len(used) + 1)
    whole = all(checking.has_own_value(plan, term) for term in plan.rows)
    return Observations(
        response=listing(layout.names),
        rows=rows,
        labels=tuple(map(str, rows) if plain else map(layout.label, used)),
        observed=found.values[0, used] if whole else None,
    )
