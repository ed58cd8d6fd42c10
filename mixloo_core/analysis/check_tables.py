"""A run's influence and predictions as data frames."""

import numpy as np
import pandas as pd

from mixloo_core.analysis.result import Result, Run
from mixloo_core.checks import calibration, influence

KINDS = ("outlying", "high leverage", "influential")


def _rows(run: Result) -> dict[str, object]:
    design = run.model.design
    return {"row": design.rows} | ({"label": design.labels} if design.has_ids else {})


def influence_table(run: Result) -> pd.DataFrame:
    """Rows ranked by how far they move the fit. The index is each row's position in the model."""
    marks = {"influential": influence.influential(run.divergence)}
    columns: dict[str, object] = {"KL divergence": run.divergence}
    if isinstance(run, Run):
        found = run.predictions
        marks["outlying"] = influence.outlying(found.tail)
        marks["high leverage"] = influence.high_leverage(run.leverage)
        most = np.nan_to_num(np.abs(found.shift)).argmax(axis=1)
        columns |= {
            "largest shift": found.shift[np.arange(run.model.n), most],
            "of coefficient": np.array(run.model.design.names)[most],
            "LOO residual": run.loo_residuals,
            "tail probability": found.tail,
            "leverage": run.leverage,
        }
    kinds = [", ".join(k for k in KINDS if k in marks and marks[k][i]) for i in range(run.model.n)]
    frame = pd.DataFrame(_rows(run) | {"kind": kinds} | columns)
    return frame.sort_values("KL divergence", ascending=False, kind="stable")


def prediction_table(run: Run, level: float = 0.9) -> pd.DataFrame:
    """Each row's leave-one-out prediction, on the scale of the modelled response."""
    found = run.predictions
    low, high = found.interval(level)
    return pd.DataFrame(
        _rows(run)
        | {
            "observed": run.model.design.y,
            "predicted": found.mean,
            "lower": low,
            "upper": high,
            "LOO-PIT": calibration.loo_pit(found, run.settings.seed),
            "CRPS": found.crps,
            "rough": found.rough,
        }
    )


def prediction_scores(run: Run) -> dict[str, float]:
    """RMSE, MAE, R², CRPS and coverage; for a binary response Brier score, AUC and accuracy."""
    return calibration.scores(run.model, run.predictions)


def coefficient_table(run: Run, position: int | None = None) -> pd.DataFrame:
    """Posterior means and sds on the modelled scale, and the means without one row."""
    model, found = run.model, run.predictions
    mean = (
        found.coefficient_mean + model.location * (np.arange(model.p) == 0) * model.design.intercept
    )
    frame = pd.DataFrame(
        {"coefficient": model.design.names, "mean": mean, "sd": found.coefficient_sd}
    )
    if position is not None:
        frame["mean without the row"] = mean + found.shift[position] * found.coefficient_sd
        frame["shift in sds"] = found.shift[position]
    return frame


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
