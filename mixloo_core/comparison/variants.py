"""Models that differ from a given one in one respect."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from mixloo_core.analysis.analyse import analyse
from mixloo_core.checks.findings.remedies import in_family
from mixloo_core.comparison.trials import SMALL_DIFFERENCE
from mixloo_core.errors import InputError, number
from mixloo_core.execution.progress import Listener, Progress, ProgressTracker, Report
from mixloo_core.model.build import build_model, drop_rows
from mixloo_core.model.problem import Problem
from mixloo_core.model.regression import Model
from mixloo_core.model.spec import EMPIRICAL_BAYES, ModelSpec
from mixloo_core.sampling.settings import Settings

SWEEP_FACTORS = (1 / 30, 1 / 10, 1 / 3, 1, 3, 10)


def _rebuilt(model: Model, spec: ModelSpec) -> Model:
    assert model.design.table
    return build_model(model.design.table, spec)


def without_rows(problem: Problem, rows: Iterable[int]) -> Model:
    """The same model without these row numbers. Its scaling and its priors stay as they are."""
    if not (model := problem.rowwise):
        raise InputError(
            f"Only a built-in regression can be refitted, not this: {problem.headline}."
        )
    return drop_rows(model, list(rows))


def robust(model: Model) -> Model:
    """The same predictors and prior, in the family that gives outliers less pull."""
    if not (name := model.family.robust):
        raise InputError(f"The {model.family.name} family has no robust counterpart here.")
    return _rebuilt(model, in_family(model.spec, name))


def sweep_scales(model: Model, factors: Iterable[float] = SWEEP_FACTORS) -> list[float]:
    """The model's own prior scale, and multiples of it to three digits."""
    if not model.prior.proper:
        raise InputError("A flat prior has no scale to sweep. Choose another prior.")
    own = float(model.prior.scale)
    return sorted({own, *(float(f"{own * factor:.3g}") for factor in factors if factor != 1)})


def sweep_advice(sweep: pd.DataFrame, present: float) -> tuple[str, float | None]:
    """What a sweep that includes the present scale shows; and a better scale, if it has one."""
    lines = sweep.set_index("prior_scale")
    top, own = float(lines["elpd"].idxmax()), lines.loc[present]
    gain, error = -own["elpd_diff"], own["se_diff"]
    better = gain > 2 * np.hypot(own["mcse"], lines["mcse"][top]) and top != present
    if not better:
        words = f"No scale here predicts better than the present one, {number(present)}."
    elif lines["flagged"][top]:
        words, better = f"The elpd is highest at {number(top)}, but it is unreliable there.", False
    else:
        clear = gain > max(SMALL_DIFFERENCE, 2 * error)
        words = (
            f"The scale {number(top)} gains {number(gain, 2)} (SE {number(error, 2)}) on the "
            f"present {number(present)}, which is {'a' if clear else 'no'} clear gain."
        )
    if top in (lines.index.min(), lines.index.max()):
        way = "smaller" if top == lines.index.min() else "larger"
        words += f" The highest elpd lies at the edge of the range, so a {way} scale may do better."
    return words, top if better else None


def _with_prior_scale(model: Model, scale: float) -> Model:
    """An empirical-Bayes σ depends on the prior, so such a model is built afresh."""
    spec, prior = replace(model.spec, prior_scale=scale), model.prior
    if spec.sigma == EMPIRICAL_BAYES or not prior.proper:
        return _rebuilt(model, spec)
    return replace(model, spec=spec, prior=prior.resolved(scale, prior.sampled, prior.fixed))


def sweep_prior_scale(
    model: Model,
    scales: Sequence[float] | None = None,
    settings: Settings | None = None,
    *,
    progress: Listener | None = None,
) -> pd.DataFrame:
    """Find the elpd at each of several scales of the prior, by the `best` method.

    Parameters
    ----------
    model
        From `build_model`.
    scales
        By default, six multiples of the model's own scale, from 1/30 to 10.
    settings
        How much to sample at each scale. Their methods are ignored.
    progress
        A function that is called with a `Progress` as the work goes on.

    Returns
    -------
    pandas.DataFrame
        One line for each scale: elpd with its errors, and its paired difference from the highest.
        Where `flagged` counts any row, that elpd is unreliable.

    Raises
    ------
    InputError
        The prior is flat, or a scale is not positive.
    SamplingError
        A sampler or a worker process failed.

    Examples
    --------
    >>> table = ml.read_table("assets/examples/hills.csv")
    >>> model = ml.build_model(table, ml.ModelSpec(response="time"))
    >>> sweep = ml.sweep_prior_scale(model, [1, 100])
    >>> int(sweep["elpd"].idxmax())
    1
    """
    scales = sorted(scales or sweep_scales(model))
    settings = (settings or Settings()).for_another_model(best_only=True)
    tracker, estimates = ProgressTracker(progress, len(scales)), []

    def relay(report: Report, inner: Progress) -> None:
        report(inner.fraction)

    for scale in scales:
        listener = partial(relay, tracker.stage(f"Prior scale {number(scale)}", 1))
        variant = _with_prior_scale(model, scale)
        estimates.append(analyse(variant, settings, progress=listener).estimates["best"])
    top = max(estimates, key=lambda estimate: estimate.elpd)
    return pd.DataFrame(
        {
            "prior_scale": scale,
            "elpd": e.elpd,
            "se": e.se,
            "mcse": e.mcse,
            "elpd_diff": e.elpd - top.elpd,
            "se_diff": float(np.sqrt(model.n * np.var(e.pointwise - top.pointwise, ddof=1))),
            "p_loo": e.p_loo,
            "flagged": int(e.flagged.sum()),
        }
        for scale, e in zip(scales, estimates, strict=True)
    )
