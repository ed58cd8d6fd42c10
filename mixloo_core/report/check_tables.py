"""A run's influence and predictions as data frames."""

import numpy as np
import pandas as pd

from mixloo_core.analysis.result import Result, Run, checked, checked_predictive, checked_rowwise
from mixloo_core.arrays import Array, Mask, root_mean_square
from mixloo_core.checks import calibration, influence
from mixloo_core.conclusions.coefficients import at_hand, estimates
from mixloo_core.errors import number
from mixloo_core.model.units import coefficient_values, modelled_scales

KINDS = ("outlying", "high leverage", "influential")
_FAINTEST = 1e-9  # a smaller probability has lost its digits


def _rows(run: Result) -> dict[str, object]:
    design = run.model.design
    return {"row": design.rows} | ({"label": design.labels} if design.has_ids else {})


def by_name(run: Result, frame: pd.DataFrame) -> pd.DataFrame:
    """A table with a `row` column, for reading: groups have their names in place of numbers."""
    design = run.model.design
    if design.noun == "row":
        return frame
    named = frame.assign(row=design.name_rows(design.rows.searchsorted(frame["row"])))
    return named.drop(columns="label", errors="ignore").rename(columns={"row": design.noun})


def _yes_or_no(run: Run) -> Mask:
    return run.model.family.bounded & (run.model.trials == 1)


def tail_probabilities(run: Run) -> Array:
    """How probable the other rows find each row's response, shape (rows,).

    For a yes, a no or a class, that is its own probability. A count has that of itself or a count
    further out on its side. A continuous response has that of both tails beyond its level,
    or if it is censored, that of the side that it lies on.
    """
    found, y = run.predictions, run.model.design.y
    if found.chances is not None:
        return found.chances[np.arange(len(y)), y.astype(np.intp) - 1]
    if not run.model.discrete:
        return np.where(run.model.design.censored, found.up_to - found.below, found.tail)
    one_side = np.minimum(found.up_to, 1 - found.below).clip(0, 1)
    return np.where(_yes_or_no(run), np.where(y == 1, found.mean, 1 - found.mean), one_side)


def class_chances(run: Run, position: int) -> tuple[dict[str, float], str] | None:
    """For a yes, a no or a class: each outcome's chance by its name, and the one observed."""
    found, design = run.predictions, run.model.design
    if found.chances is not None:
        chances, names, first = found.chances[position].tolist(), design.levels, 1
    elif _yes_or_no(run)[position]:
        chances, first = [1 - found.mean[position], found.mean[position]], 0
        names = design.levels or ("0", "1")
    else:
        return None
    return dict(zip(names, chances, strict=True)), names[int(design.y[position]) - first]


def probability(value: float) -> str:
    """In two digits, or as a bound where it would be rounded to impossible or to certain."""
    if value < _FAINTEST:
        return f"under {number(_FAINTEST)}"
    return "over 0.99" if value >= 0.995 else number(value, 2)


def surprise(run: Run, position: int) -> str:
    """One sentence on how probable the other rows find this row's response."""
    found, design = run.predictions, run.model.design
    if np.isnan(chance := tail_probabilities(run)[position]):
        return "No sample gives a prediction for this row."
    y = design.y[position]
    if classes := class_chances(run, position):
        event = f"this row's outcome, {design.response} = {classes[1]},"
    elif side := run.model.response.sides[position]:
        event = f"a response {'above' if side > 0 else 'below'} {number(y, 4)}, as this row's is,"
    elif not run.model.discrete:
        event = f"a response as extreme as this row's {number(y, 4)}, in either tail,"
    elif found.up_to[position] > 1 - found.below[position]:
        event = f"a count of {y:,.0f} or more"
    else:
        event = f"a count of {y:,.0f} or fewer" if y else "a count of 0"
    return f"The other rows give {event} a probability of {probability(chance)}."


def influence_table(run: Result) -> pd.DataFrame:
    """Rank the rows by how far each moves the fit.

    Parameters
    ----------
    run
        From `analyse` or `analyse_log_lik`.

    Returns
    -------
    pandas.DataFrame
        One line for each row, with its KL divergence and its `kind`. A regression adds leverage,
        residuals, the largest shift of a coefficient, and a `tail probability`: of the observed
        outcome for a binary or class response, of the nearer tail for a count, and of both tails
        for a continuous response. The index is the row's position in the model.

    Raises
    ------
    InputError
        It is no run.

    Examples
    --------
    >>> table = ml.read_table("assets/examples/hills.csv")
    >>> model = ml.build_model(table, ml.ModelSpec(response="time"))
    >>> run = ml.analyse(model, ml.Settings(methods=["best"]))
    >>> ml.influence_table(run)["label"].head(2).tolist()
    ['Knock Hill', 'Bens of Jura']
    """
    marks = {"influential": influence.influential(checked(run, "influence_table").divergence)}
    columns: dict[str, object] = {"KL divergence": run.divergence}
    if full := run.rowwise:
        found = full.predictions
        marks["outlying"] = influence.outlying(found.tail)
        marks["high leverage"] = influence.high_leverage(full.leverage)
        if full.model.p:
            most = np.nan_to_num(np.abs(found.shift)).argmax(axis=1)
            columns["largest shift"] = found.shift[np.arange(run.model.n), most]
            columns["of coefficient"] = np.array(full.model.coefficient_names)[most]
        columns |= {
            "LOO residual": full.loo_residuals,
            "tail probability": tail_probabilities(full),
            "leverage": full.leverage,
        }
    kinds = np.full(run.model.n, "", object)
    for row in np.flatnonzero(np.any(list(marks.values()), axis=0)):
        kinds[row] = ", ".join(kind for kind in KINDS if kind in marks and marks[kind][row])
    frame = pd.DataFrame(_rows(run) | {"kind": kinds} | columns)
    return frame.sort_values("KL divergence", ascending=False, kind="stable")


def prediction_table(run: Result, level: float = 0.9) -> pd.DataFrame:
    """Predict each row from the other rows, on the scale of the modelled response.

    Parameters
    ----------
    run
        From `analyse`: of a regression, or of a Stan program that names a built-in family.
    level
        The probability of the central interval, to the nearest percent. Above 50,000 rows
        it is the nearest of 25, 50, 70, 80, 90, 95, 98 and 99%.

    Returns
    -------
    pandas.DataFrame
        The response, its prediction and interval, LOO-PIT and CRPS. `rough` marks the rows whose
        prediction no sample supports well. For classes: the likeliest, and the chance of each.

    Raises
    ------
    InputError
        The run has no predictions of single rows.

    Examples
    --------
    >>> hills = ml.read_table("assets/examples/hills.csv")
    >>> rows = ml.prediction_table(ml.analyse(ml.build_model(hills, ml.ModelSpec(response="time"))))
    >>> bool(rows["observed"][17] > rows["upper"][17])  # Knock Hill
    True
    """
    run = checked_predictive(run, "prediction_table")
    found = run.predictions
    if found.chances is not None:
        levels, y = np.array(run.model.design.levels), run.model.design.y.astype(np.intp)
        return pd.DataFrame(
            _rows(run)
            | {"observed": levels[y - 1], "predicted": levels[found.chances.argmax(axis=1)]}
            | {
                f"chance of {name}": some
                for name, some in zip(levels, found.chances.T, strict=True)
            }
            | {"LOO-PIT": calibration.loo_pit(found, run.settings.seed), "rough": found.rough}
        )
    low, high = found.interval(level)
    sides = np.array(["none", "right", "left"])[run.model.response.sides.astype(np.intp)]
    return pd.DataFrame(
        _rows(run)
        | {"observed": run.model.design.y}
        | ({"censored": sides} if run.model.design.censored.any() else {})
        | {
            "predicted": found.mean,
            "lower": low,
            "upper": high,
            "LOO-PIT": calibration.loo_pit(found, run.settings.seed),
            "CRPS": found.crps,
            "rough": found.rough,
        }
    )


def prediction_scores(run: Result) -> dict[str, float]:
    """Score the leave-one-out predictions.

    Parameters
    ----------
    run
        From `analyse`: of a regression, or of a Stan program that names a built-in family.

    Returns
    -------
    dict
        RMSE, MAE, R², CRPS and the coverage of 90% intervals. For a binary response: the Brier
        score, AUC and accuracy. For classes: the Brier score, accuracy and, if ordered, CRPS.
        With censored rows: the concordance and the coverage.

    Raises
    ------
    InputError
        The run has no predictions of single rows.

    Examples
    --------
    >>> table = ml.read_table("assets/examples/hills.csv")
    >>> model = ml.build_model(table, ml.ModelSpec(response="time"))
    >>> run = ml.analyse(model, ml.Settings(methods=["best"]))
    >>> round(ml.prediction_scores(run)["R²"], 1)
    0.9
    """
    run = checked_predictive(run, "prediction_scores")
    return calibration.scores(run.model, run.predictions)


def coefficient_table(run: Run, position: int | None = None) -> pd.DataFrame:
    """List the coefficients' means and sds as they are modelled, which is standardised.

    For the estimates to report, use `coefficients`.

    Parameters
    ----------
    run
        A regression's run, from `analyse`.
    position
        A row's position in the model, from 0. It adds the means without that row.

    Returns
    -------
    pandas.DataFrame
        One line for each coefficient. `mean` and `sd` are for the step that `scale` names, which
        is one sd of the column, also where that holds 0 and 1. `per unit` is the mean for each
        unit of the column as the file has it.

    Raises
    ------
    InputError
        The run is not of a built-in regression's single rows.
    IndexError
        The model has no such position.

    Examples
    --------
    >>> table = ml.read_table("assets/examples/hills.csv")
    >>> model = ml.build_model(table, ml.ModelSpec(response="time"))
    >>> run = ml.analyse(model, ml.Settings(methods=["best"]))
    >>> ml.coefficient_table(run, 6)["coefficient"].tolist()
    ['Intercept', 'dist', 'climb']
    """
    model, found = checked_rowwise(run, "coefficient_table").model, run.predictions
    mean = found.coefficient_mean + model.centres
    frame = pd.DataFrame(
        {"coefficient": model.coefficient_names, "mean": mean, "sd": found.coefficient_sd}
    )
    if position is not None:
        frame["mean without the row"] = mean + found.shift[position] * found.coefficient_sd
        frame["shift in sds"] = found.shift[position]
    frame["scale"] = modelled_scales(model)
    frame["per unit"] = coefficient_values(model, found.coefficient_mean[None])[0]
    if position is not None:
        moved = found.coefficient_mean + found.shift[position] * found.coefficient_sd
        frame["per unit without the row"] = coefficient_values(model, moved[None])[0]
    return frame


def row_shifts(run: Run, position: int) -> pd.DataFrame:
    """The coefficients in the user's units, with a row and without it."""
    frame = coefficient_table(run, position)
    own = {"per unit": "with the row", "per unit without the row": "without it"}
    frame = frame[["coefficient", *own]].rename(columns=own).assign(sd=unit_sds(run))
    return frame.assign(
        **{"shift in sds": (frame["without it"] - frame["with the row"]) / frame["sd"]}
    )


def unit_sds(run: Run) -> Array:
    """Of the coefficients in the user's units. Without draws, correlations are left out."""
    model = run.model
    if at_hand(run):
        return np.asarray(estimates(run)[0]["sd"][: model.p])
    noise = np.random.default_rng(0).choice([-1.0, 1.0], (200, model.p))
    moves = coefficient_values(
        model, np.vstack([0 * noise[0], noise * run.predictions.coefficient_sd])
    )
    return root_mean_square(moves[1:] - moves[0])


def predictor_table(run: Run, position: int) -> pd.DataFrame:
    """One row's predictors, the most unusual first."""
    design = run.model.design
    frame = pd.DataFrame(
        {
            "predictor": design.names,
            "value": design.x[position],
            "median": np.median(design.x, axis=0),
            "sds from the other rows": influence.unusual_predictors(run.model, position),
        }
    ).iloc[int(design.intercept) :]
    return frame.sort_values("sds from the other rows", key=np.abs, ascending=False)
