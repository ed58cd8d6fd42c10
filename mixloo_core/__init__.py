"""Bayesian leave-one-out cross-validation for regression models.

The names in `__all__` are the public interface, which later releases keep working.
"""

from mixloo_core.analysis.analyse import analyse
from mixloo_core.analysis.check_tables import (
    coefficient_table,
    influence_table,
    prediction_scores,
    prediction_table,
)
from mixloo_core.analysis.external import analyse_log_lik
from mixloo_core.analysis.methods import estimate
from mixloo_core.analysis.result import Result, Run
from mixloo_core.comparison.compare import Comparison, compare
from mixloo_core.comparison.identity import RowsDiffer
from mixloo_core.comparison.variants import sweep_prior_scale
from mixloo_core.data.log_lik import read_log_lik
from mixloo_core.data.table import Table, read_table
from mixloo_core.engines.draws import Draws
from mixloo_core.errors import InputError, MixLOOError, SamplingError, StorageError
from mixloo_core.estimators.estimate import Estimate
from mixloo_core.estimators.loglik import LogLik
from mixloo_core.estimators.mixture import mixture_pointwise
from mixloo_core.execution.cluster import on_cluster
from mixloo_core.execution.progress import Progress
from mixloo_core.model.build import build_model
from mixloo_core.model.grouped import by_fold, by_group
from mixloo_core.model.regression import Model
from mixloo_core.model.spec import ModelSpec
from mixloo_core.model.stan.user_program import build_stan_model
from mixloo_core.model.target import Target
from mixloo_core.sampling.sampler import sample
from mixloo_core.sampling.settings import Settings
from mixloo_core.storage.netcdf import export_netcdf
from mixloo_core.storage.report import write_report
from mixloo_core.storage.run_file import load_run, save_run
from mixloo_core.version import __version__

__all__ = [
    "Comparison",
    "Draws",
    "Estimate",
    "InputError",
    "LogLik",
    "MixLOOError",
    "Model",
    "ModelSpec",
    "Progress",
    "Result",
    "RowsDiffer",
    "Run",
    "SamplingError",
    "Settings",
    "StorageError",
    "Table",
    "Target",
    "__version__",
    "analyse",
    "analyse_log_lik",
    "build_model",
    "build_stan_model",
    "by_fold",
    "by_group",
    "coefficient_table",
    "compare",
    "estimate",
    "export_netcdf",
    "influence_table",
    "load_run",
    "mixture_pointwise",
    "on_cluster",
    "prediction_scores",
    "prediction_table",
    "read_log_lik",
    "read_table",
    "sample",
    "save_run",
    "sweep_prior_scale",
    "write_report",
]
