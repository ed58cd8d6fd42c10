"""Predictions for a table of new rows, with a note on each row that needs one."""

from dataclasses import replace

import numpy as np
import pandas as pd

from mixloo_core.analysis.result import Result
from mixloo_core.arrays import Array, Index, Mask
from mixloo_core.conclusions import predictive
from mixloo_core.conclusions.old_runs import with_encoder
from mixloo_core.conclusions.predictive import Predictive
from mixloo_core.errors import InputError, counted, listing, number
from mixloo_core.execution.progress import Listener
from mixloo_core.formula import response as responses
from mixloo_core.formula.design import row_labels
from mixloo_core.formula.encoder import Encoded
from mixloo_core.formula.expressions import evaluate, sources
from mixloo_core.formula.groups import labels_of
from mixloo_core.formula.outcome import CLOCK, PARTS, Response
from mixloo_core.formula.parts import numbers as part_numbers
from mixloo_core.formula.parts import sources_of
from mixloo_core.formula.scope import Scope
from mixloo_core.formula.time import Timeline
from mixloo_core.io.alike import read_like
from mixloo_core.io.table import Table
from mixloo_core.io.types import Type, as_pairs
from mixloo_core.io.values import dates
from mixloo_core.model.families.base import is_count
from mixloo_core.model.regression import Model
from mixloo_core.model.target import Target
from mixloo_core.sampling.convergence import convergence
from mixloo_core.sampling.sampler import sample

Remarks = dict[str, Mask]
"""What is to be said of some rows, and of which."""
_NOT_GIVEN = {
    "trials": "its trials are not given, so they are taken as 1",
    "se": "its standard error is not given, so the interval is for its true value",
    "cens": "it is not said whether its response is censored, so that is not scored",
}


def predict(
    run: Result,
    table: Table | pd.DataFrame | None = None,
    level: float = 0.9,
    *,
    progress: Listener | None = None,
) -> pd.DataFrame:
    """Predict the response of new rows.

    Parameters
    ----------
    run
        Of a built-in regression. If it holds no draws of the posterior, they are sampled.
    table
        The new rows, from `read_table` or as a data frame. Without one, the rows of the run's own
        table whose response is blank.
    level
        The probability of each central interval.
    progress
        A function that is called with a `Progress`, if there is any sampling.

    Returns
    -------
    pandas.DataFrame
        One line for each row: its number as `row`, its `mean`, and `lower` and `upper` for a new
        response, all on the scale of the formula's response. Where the table has the response,
        `log_density` is on that column's own scale, with its `mcse` and whether it is `flagged`
        as unreliable. Classes get a chance each. A `note` tells of extrapolation, a new group or a
        missing value, and `attrs['notes']` sums these up.

    Raises
    ------
    InputError
        The run is of no built-in regression, or the table lacks a column or has an unseen level.

    Examples
    --------
    >>> table = ml.read_table("assets/examples/hills.csv")
    >>> model = ml.build_model(table, ml.ModelSpec(formula="time ~ dist"))
    >>> run = ml.analyse(model, ml.Settings(methods=["best"]))
    >>> ml.predict(run, ml.read_table(b"dist\\n5\\n10"))["mean"].round().tolist()
    [37.0, 78.0]
    """
    if not (isinstance(run, Result) and run.model.regression):
        raise InputError("Only the run of a built-in regression can predict new rows.")
    if not 0 < level < 1:
        raise InputError(f"--level must lie between 0 and 1, such as 0.9, and not {level:g}.")
    model = with_encoder(run.model.regression)
    new, numbers = _rows_to_predict(model, table, cautions := list[str]())
    assert model.design.encoder
    encoded = model.design.encoder.read(new, numbers=numbers)
    if not len(encoded.rows):
        needed = encoded.values | encoded.groups
        lacking = listing([text for text, value in needed.items() if value.missing.any()])
        raise InputError(f"No row can be predicted: each lacks a value of {lacking}.")
    notes, remarks = encoded.scope.notes, Remarks()
    notes[:0] = cautions
    rows, observed = _with_response(model.on(encoded), encoded, remarks)
    if model.serial:
        rows = _in_time(model, rows, encoded, remarks)
    levels = np.array([(1 - level) / 2, 0.5, (1 + level) / 2])
    found = _predictive(run, model, rows, levels, progress, notes)
    frame = _frame(rows, encoded, found, observed)
    remarks |= _beyond_the_data(model, rows, encoded)
    if observed is not None:
        remarks["its log density is unreliable, because few draws come near"] = (
            found.flagged & observed
        )
    frame = frame.set_index(encoded.rows).reindex(range(new.length))
    frame = _with_remarks(frame, remarks, encoded.rows, numbers, notes)
    if id_column := model.spec.id and new.match(model.spec.id):
        frame.insert(1, "label", row_labels(new, id_column, np.arange(new.length)))
    frame.attrs["notes"] = tuple(notes)
    return frame


def blank_rows(model: Model) -> Index:
    """The positions of the rows of its own table that have no response."""
    table = model.design.table
    return np.flatnonzero(evaluate(model.design.response, table).missing if table else [])


def _rows_to_predict(
    model: Model, given: Table | pd.DataFrame | None, notes: list[str]
) -> tuple[Table, Index]:
    """With the model's missing codes and types; and the rows' numbers."""
    fitted, encoder = model.design.table, model.design.encoder
    assert fitted and encoder
    if given is None:
        if not len(blank := blank_rows(model)):
            raise InputError(
                "No row of the run's table has a blank response. Give a table of new rows."
            )
        return fitted.only(blank), blank + 1
    table = (given if isinstance(given, Table) else Table.from_frame(given)).with_missing(
        model.spec.missing
    )
    texts = (model.design.response, *encoder.variables)
    used = dict.fromkeys(name for text in texts for name in sources(text, fitted))
    table = read_like(table, fitted, used, notes)
    # The encoder matches labels by their text.
    types = [(k, v) for k, v in as_pairs(model.spec.types) if v == Type.NUMBER and table.match(k)]
    return table.with_types(types), np.arange(1, table.length + 1)


def _is_given(text: str, scope: Scope) -> bool:
    return all(scope.table.match(name) for name in sources(text, scope))


def _with_response(rows: Model, encoded: Encoded, remarks: Remarks) -> tuple[Model, Mask | None]:
    """And which rows have a response that can be scored; None if the table has no such column."""
    design, scope, parts = rows.design, encoded.scope, {}
    for name, (way, text) in sources_of(design.extras).items():
        values = np.full(rows.n, np.nan)
        if _is_given(text, scope):
            values = part_numbers(way, text, evaluate(text, scope), encoded.rows)
        if name == "trials" and not (is_count(values) | np.isnan(values)).all():
            raise InputError(f"Trials must be whole numbers, but '{design.extras[name]}' is not.")
        remarks[_NOT_GIVEN[name]] = np.isnan(values)
        parts[name] = values
    filled = {name: np.nan_to_num(values, nan=PARTS[name]) for name, values in parts.items()}
    y, log_jacobian, observed = design.y, design.log_jacobian, None
    if _is_given(design.response, scope):
        value = evaluate(design.response, scope)
        found = (responses.places_among(value, design.levels) if design.levels else value.numbers)[
            encoded.rows
        ]
        if design.levels and rows.family.labelled:
            found = np.where(found < 0, -1, found + 1)
        present = np.isfinite(found + sum(parts.values()))
        if "cens" in parts:
            remarks[_NOT_GIVEN["cens"]] &= np.isfinite(found)
        observed = (
            present
            & rows.family.possible(Response(found, filled))
            & ((found >= 0) | (not design.levels))
        )
        remarks[f"the {rows.family.name} model cannot produce its response"] = present & ~observed
        y, log_jacobian = np.where(observed, found, y), np.zeros(rows.n)
        if column := _transformed(rows):
            seen = observed & (Response(y, filled).sides == 0)
            own = encoded.rows[seen]
            log_jacobian[seen] = responses.log_jacobian(design.response, scope, column, own)
    else:
        remarks.pop(_NOT_GIVEN["cens"], None)
    return replace(
        rows, design=replace(design, y=y, parts=filled, log_jacobian=log_jacobian)
    ), observed


def _in_time(model: Model, rows: Model, encoded: Encoded, remarks: Remarks) -> Model:
    """Each new row's error goes on from the nearest fitted ones, and from no other new row."""
    design, scope, clock = model.design, encoded.scope, np.full(rows.n, np.nan)
    assert design.table and design.encoder and design.timing
    time, factors = design.timing.time, design.timing.factors
    line = Timeline.of(design.timing, Scope(design.table, design.encoder.memory), design.rows - 1)
    if all(_is_given(text, scope) for text in (time, *factors)) and sources(time, scope):
        value, labels = evaluate(time, scope), [labels_of(text, scope).cells for text in factors]
        names = [":".join(str(cells[row]) for cells in labels) for row in encoded.rows]
        known = len(line.value.levels) or np.inf  # a new label has no place among the others
        times = value.numbers[encoded.rows]
        clock = line.clock_at(np.where(times < known, times, np.nan), names)
    remarks["no fitted series has a place for it, so no error carries over"] = np.isnan(clock)
    remarks["a fitted row has its time, so it is predicted from that row's neighbours"] = np.isin(
        clock, design.parts[CLOCK]
    )
    scope.note(
        f"With {design.timing}, each row is predicted from the fitted rows of its series, and not "
        "from the other new rows."
    )
    return replace(rows, design=replace(rows.design, parts={CLOCK: clock}), history=model)


def _transformed(model: Model) -> str | None:
    assert model.design.table
    return responses.transformed_column(model.design.response, Scope(model.design.table))


def _predictive(
    run: Result,
    model: Model,
    rows: Model,
    levels: Array,
    progress: Listener | None,
    notes: list[str],
) -> Predictive:
    if model.is_conjugate:
        return predictive.exactly(model, rows, levels)
    target = Target.posterior()
    draws, check = run.samples.get(target), run.convergence.get(target)
    if not (draws and draws.kept):
        notes.append("The run holds no draws of the posterior, so they were sampled for this.")
        draws = sample(model, target, run.settings, progress=progress)
        check = convergence(model, draws)
    notes += check.problems if check else ()
    return predictive.from_draws(rows, draws, levels, np.random.default_rng(run.settings.seed))


def _frame(rows: Model, encoded: Encoded, found: Predictive, observed: Mask | None) -> pd.DataFrame:
    design, (lower, _, upper), notes = rows.design, found.quantiles, encoded.scope.notes
    columns: dict[str, object] = {"mean": found.mean, "lower": lower, "upper": upper}
    if rows.family.by_class:
        columns = dict.fromkeys(columns, np.full(rows.n, np.nan))
        notes.append("Classes without an order have no mean and no interval, but a chance each.")
    elif design.levels:
        numbered = enumerate(design.levels, rows.family.labelled)
        notes.append(
            f"The response is numbered: {listing([f'{k} is {v}' for k, v in numbered], 30)}."
        )
    if rows.family.labelled:
        columns["class"] = np.array(design.levels, object)[found.chances.argmax(axis=0)]
        columns |= {
            f"P({v})": chance for v, chance in zip(design.levels, found.chances, strict=True)
        }
    if "cens" in design.parts:
        notes.append(f"The predictions are of the true {design.response}, without censoring.")
    if column := _transformed(rows):
        own = np.sort(_inverted(rows, column, found.quantiles), axis=0)
        columns |= {
            f"{column} {name}": own[k] for name, k in (("median", 1), ("lower", 0), ("upper", 2))
        }
        notes.append(
            f"Mean, lower and upper are of {design.response}. The median and the interval are also "
            f"given for {column} itself."
        )
    if observed is not None:
        log_density = np.where(observed, found.log_density + design.log_jacobian, np.nan)
        columns |= {"log_density": log_density, "mcse": np.where(observed, found.error, np.nan)}
        columns["flagged"] = found.flagged & observed
    return pd.DataFrame(columns)


def _inverted(rows: Model, column: str, values: Array) -> Array:
    assert rows.design.table
    return responses.inverse(rows.design.response, Scope(rows.design.table), column, values)


def _beyond_the_data(model: Model, rows: Model, encoded: Encoded) -> Remarks:
    design, encoder, remarks = model.design, model.design.encoder, Remarks()
    assert design.table and encoder
    fitted = Scope(design.table, encoder.memory)
    measured = (text for text in encoder.variables if text != design.extras.get("offset"))
    for name in dict.fromkeys(name for text in measured for name in sources(text, fitted)):
        if not (own := fitted.column(name)).has_levels:
            known, new = (
                own.numbers[design.rows - 1],
                encoded.scope.column(name).numbers[encoded.rows],
            )
            low, high = np.nanmin(known), np.nanmax(known)
            ends = [
                dates.written(v) if own.type is Type.DATE else number(v, 6) for v in (low, high)
            ]
            words = f"extrapolation: {name} lies outside the fitted range, {ends[0]} to {ends[1]}"
            remarks[words] = (new < low) | (new > high)
    for term in encoder.crossed:
        seen = set(
            zip(*(evaluate(text, fitted).cells[design.rows - 1] for text in term), strict=True)
        )
        cells = zip(*(encoded.values[text].cells[encoded.rows] for text in term), strict=True)
        words = f"extrapolation: no fitted row has its combination of {' and '.join(term)}"
        remarks[words] = np.array([cell not in seen for cell in cells])
    for effects in rows.effects:
        remarks[f"a new group of {effects.factor}, whose effect is unknown"] = effects.index < 0
    return remarks


def _with_remarks(
    frame: pd.DataFrame, remarks: Remarks, complete: Index, numbers: Index, notes: list[str]
) -> pd.DataFrame:
    """Each row's own go into its `note`, and a line on each kind into `notes`."""
    places = {words: complete[which] for words, which in remarks.items() if which.any()}
    if len(lacking := np.delete(np.arange(len(frame)), complete)):
        places["no prediction, because a value that the model needs is missing"] = lacking
    own: list[list[str]] = [[] for _ in numbers]
    for words, some in places.items():
        notes.append(f"{counted(len(some), 'row')} ({listing(numbers[some].tolist())}): {words}.")
        for place in some.tolist():
            own[place].append(words)
    if "flagged" in frame:
        frame["flagged"] = frame["flagged"].eq(True)
    frame.insert(0, "row", numbers)
    return frame.assign(note=["; ".join(words) for words in own])
