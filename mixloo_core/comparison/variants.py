"""Models that differ from a given one in one respect."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from mixloo_core.analysis.analyse import analyse
from mixloo_core.engines.base import Report
from mixloo_core.errors import InputError
from mixloo_core.execution.progress import Listener, Progress, ProgressTracker
from mixloo_core.model.build import build_model
from mixloo_core.model.families import FAMILIES
from mixloo_core.model.problem import Problem
from mixloo_core.model.regression import Model
from mixloo_core.model.spec import EMPIRICAL_BAYES, ModelSpec
from mixloo_core.sampling.settings import Settings

SWEEP_FACTORS = (1 / 30, 1 / 10, 1 / 3, 1, 3, 10)


def _rebuilt(model: Model, spec: ModelSpec) -> Model:
    assert model.design.table
    return build_model(model.design.table, spec)


def without_rows(model: Problem, rows: Iterable[int]) -> Model:
    """The same model without these row numbers. Its scaling and its priors stay as they are."""
    if not isinstance(model, Model):
        raise InputError(f"Only a built-in regression can be refitted, not this: {model.headline}.")
    return _rebuilt(model, replace(model.spec, drop_rows=(*model.spec.drop_rows, *rows)))


def robust(model: Model) -> Model:
    """The same predictors and prior, in the family that gives outliers less pull."""
    if not (name := model.family.robust):
        raise InputError(f"The {model.family.name} family has no robust counterpart here.")
    sigma = model.spec.sigma if "sigma" in FAMILIES[name].options else None
    spec = replace(model.spec, family=name, sigma=None if sigma == EMPIRICAL_BAYES else sigma)
    if spec.scale_by_sigma:  # only the Gaussian family can do that
        spec = replace(spec, scale_by_sigma=False, prior_scale=None)
    return _rebuilt(model, spec)


def sweep_scales(model: Model, factors: Iterable[float] = SWEEP_FACTORS) -> list[float]:
    """Multiples of the model's own prior scale."""
    if not model.prior.proper:
        raise InputError("A flat prior has no scale to sweep. Choose another prior.")
    return [float(model.prior.scale * factor) for factor in factors]


def sweep_prior_scale(
    model: Model,
    scales: Sequence[float] | None = None,
    settings: Settings | None = None,
    *,
    progress: Listener | None = None,
) -> pd.DataFrame:
    """elpd at each prior scale, with its errors and its paired difference from the highest."""
    scales = sorted(scales or sweep_scales(model))
    settings = replace(settings or Settings(), methods=["best"], refit_rows=None)
    tracker, estimates = ProgressTracker(progress, len(scales)), []

    def relay(report: Report, inner: Progress) -> None:
        report(inner.fraction)

    for scale in scales:
        listener = partial(relay, tracker.stage(f"Prior scale {scale:.3g}", 1))
        variant = _rebuilt(model, replace(model.spec, prior_scale=scale))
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
