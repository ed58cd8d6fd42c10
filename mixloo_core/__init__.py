"""Bayesian leave-one-out cross-validation for regression models.

The names in `__all__` are the public interface, which later releases keep working. Each is
imported on first use, so that the command line starts without the numerical libraries.
"""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from mixloo_core.version import __version__

if TYPE_CHECKING:
    from mixloo_core.analysis.analyse import analyse
    from mixloo_core.analysis.external import analyse_log_lik
    from mixloo_core.analysis.methods import estimate
    from mixloo_core.analysis.result import Result, Run
    from mixloo_core.backends.density.functions import build_density_model
    from mixloo_core.backends.pymc.build import build_pymc_model
    from mixloo_core.checks.findings.finding import Finding
    from mixloo_core.comparison.compare import Comparison, compare
    from mixloo_core.comparison.fragility import comparison_fragility
    from mixloo_core.comparison.identity import RowsDiffer
    from mixloo_core.comparison.search.options import SearchOptions
    from mixloo_core.comparison.search.result import Search
    from mixloo_core.comparison.search.validation import search
    from mixloo_core.comparison.trials import Trial, try_remedy
    from mixloo_core.comparison.variants import sweep_prior_scale
    from mixloo_core.conclusions.coefficients import coefficients
    from mixloo_core.conclusions.fragile.answer import Fragility, Reversal
    from mixloo_core.conclusions.fragile.fragility import fragility
    from mixloo_core.conclusions.group_tables import group_table
    from mixloo_core.conclusions.marginal import Marginal, marginal
    from mixloo_core.conclusions.new_rows import predict
    from mixloo_core.engines.draws import Draws
    from mixloo_core.errors import InputError, MixLOOError, SamplingError, StorageError
    from mixloo_core.estimators.estimate import Estimate
    from mixloo_core.estimators.loglik import LogLik
    from mixloo_core.estimators.mixture import mixture_pointwise
    from mixloo_core.execution.cluster import on_cluster
    from mixloo_core.execution.progress import Progress
    from mixloo_core.io.log_lik.reader import read_log_lik
    from mixloo_core.io.table import Table, read_table
    from mixloo_core.model.build import build_model
    from mixloo_core.model.future import by_future
    from mixloo_core.model.grouped import by_fold, by_group
    from mixloo_core.model.regression import Model
    from mixloo_core.model.spec import ModelSpec
    from mixloo_core.model.target import Target
    from mixloo_core.report.check_tables import (
        coefficient_table,
        influence_table,
        prediction_scores,
        prediction_table,
    )
    from mixloo_core.sampling.programs import build_stan_model
    from mixloo_core.sampling.sampler import sample
    from mixloo_core.sampling.settings import Settings
    from mixloo_core.storage.netcdf import export_netcdf
    from mixloo_core.storage.report import write_report
    from mixloo_core.storage.run_file import load_run, save_run

__all__ = [
    "Comparison",
    "Draws",
    "Estimate",
    "Finding",
    "Fragility",
    "InputError",
    "LogLik",
    "Marginal",
    "MixLOOError",
    "Model",
    "ModelSpec",
    "Progress",
    "Result",
    "Reversal",
    "RowsDiffer",
    "Run",
    "SamplingError",
    "Search",
    "SearchOptions",
    "Settings",
    "StorageError",
    "Table",
    "Target",
    "Trial",
    "__version__",
    "analyse",
    "analyse_log_lik",
    "build_density_model",
    "build_model",
    "build_pymc_model",
    "build_stan_model",
    "by_fold",
    "by_future",
    "by_group",
    "coefficient_table",
    "coefficients",
    "compare",
    "comparison_fragility",
    "estimate",
    "export_netcdf",
    "fragility",
    "group_table",
    "influence_table",
    "load_run",
    "marginal",
    "mixture_pointwise",
    "on_cluster",
    "predict",
    "prediction_scores",
    "prediction_table",
    "read_log_lik",
    "read_table",
    "sample",
    "save_run",
    "search",
    "sweep_prior_scale",
    "try_remedy",
    "write_report",
]
_MODULES = {
    "analysis.analyse": "analyse",
    "report.check_tables": "coefficient_table influence_table prediction_scores prediction_table",
    "analysis.external": "analyse_log_lik",
    "conclusions.group_tables": "group_table",
    "conclusions.coefficients": "coefficients",
    "conclusions.marginal": "Marginal marginal",
    "conclusions.fragile.answer": "Fragility Reversal",
    "conclusions.fragile.fragility": "fragility",
    "comparison.fragility": "comparison_fragility",
    "analysis.methods": "estimate",
    "analysis.result": "Result Run",
    "checks.findings.finding": "Finding",
    "comparison.search.options": "SearchOptions",
    "comparison.search.result": "Search",
    "comparison.search.validation": "search",
    "comparison.trials": "Trial try_remedy",
    "comparison.compare": "Comparison compare",
    "comparison.identity": "RowsDiffer",
    "comparison.variants": "sweep_prior_scale",
    "io.log_lik.reader": "read_log_lik",
    "io.table": "Table read_table",
    "conclusions.new_rows": "predict",
    "engines.draws": "Draws",
    "errors": "InputError MixLOOError SamplingError StorageError",
    "estimators.estimate": "Estimate",
    "estimators.loglik": "LogLik",
    "estimators.mixture": "mixture_pointwise",
    "execution.cluster": "on_cluster",
    "execution.progress": "Progress",
    "model.build": "build_model",
    "model.future": "by_future",
    "model.grouped": "by_fold by_group",
    "model.regression": "Model",
    "model.spec": "ModelSpec",
    "backends.density.functions": "build_density_model",
    "backends.pymc.build": "build_pymc_model",
    "sampling.programs": "build_stan_model",
    "model.target": "Target",
    "sampling.sampler": "sample",
    "sampling.settings": "Settings",
    "storage.netcdf": "export_netcdf",
    "storage.report": "write_report",
    "storage.run_file": "load_run save_run",
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names.split()}


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


if not TYPE_CHECKING:  # a type checker should still know a misspelt name

    def __getattr__(name: str) -> Any:
        if name in _HOMES:
            globals()[name] = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
            return globals()[name]
        if name.isidentifier() and find_spec(f"{__name__}.{name}"):
            return import_module(f"{__name__}.{name}")
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
