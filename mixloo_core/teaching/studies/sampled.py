"""Replicates of a model without a closed form, and the long runs that stand in for its truth."""

import numpy as np
import pandas as pd

from mixloo_core.model.regression import Model
from mixloo_core.plots.chart import Chart
from mixloo_core.teaching.studies.replicate import Replicate
from mixloo_core.teaching.studies.study import (
    Options,
    Record,
    Task,
    records,
    row_errors,
    stacked,
    task,
)

TRUTH = "truth"
HIGH_K = "share of k > 0.7"


def _truth(model: Model, seed: int, replicate: int) -> list[Record]:
    return records({TRUTH: Replicate(model, seed, 2000, 2).method("best").pointwise})


def truth_tasks(model: Model, options: Options, quick: int = 3) -> list[Task]:
    """Runs of `best` with seeds of their own. Their mean has a small error, which is reported."""
    return [task(_truth, model, replicate=r) for r in range(40 if options.full else quick)]


def split_truth(frame: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray, str]:
    """The other records, the truth, and a note on its own error."""
    runs = stacked(frame[frame["method"] == TRUTH])
    note = (
        f"The truth is the mean of {len(runs)} further runs of best. Its own mean squared error, "
        f"{runs.var(axis=0, ddof=1).mean() / len(runs):.1e}, is part of every figure."
    )
    return frame[frame["method"] != TRUTH], runs.mean(axis=0), note


def error_table(frame: pd.DataFrame, truth: np.ndarray | float, keys: list[str]) -> pd.DataFrame:
    """The paper's table, with its share of high k on the classical estimator's line."""
    groups = frame.groupby([*keys, "method"], sort=False)
    table = groups.apply(row_errors, truth).join(groups[HIGH_K].mean()).reset_index()
    table.loc[table["method"] != "classical", HIGH_K] = np.nan
    return table


def error_chart(frame: pd.DataFrame, truth: np.ndarray) -> Chart:
    """Each method's mean squared error, over its replicates."""
    return Chart(
        title="Mean squared error of each replicate",
        reading="Lower is better, and each step of the axis is a factor of ten.",
        frame=frame.assign(MSE=((stacked(frame) - truth) ** 2).mean(axis=1)),
        x="method",
        y="MSE",
        kind="boxes",
    )
