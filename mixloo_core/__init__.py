"""Bayesian leave-one-out cross-validation for regression models.

The names in `__all__` are the public interface, which later releases keep working.
"""

from mixloo_core.data.table import Table, read_table
from mixloo_core.engines.draws import Draws
from mixloo_core.errors import InputError, MixLOOError, SamplingError
from mixloo_core.estimators.estimate import Estimate
from mixloo_core.estimators.loglik import LogLik
from mixloo_core.estimators.mixture import mixture_pointwise
from mixloo_core.models.build import build_model
from mixloo_core.models.model import Model
from mixloo_core.models.spec import ModelSpec
from mixloo_core.models.target import Target
from mixloo_core.runs.analysis import analyse
from mixloo_core.runs.methods import estimate
from mixloo_core.runs.progress import Progress
from mixloo_core.runs.run import Run
from mixloo_core.runs.sampler import sample
from mixloo_core.runs.settings import Settings
from mixloo_core.version import __version__

__all__ = [
    "Draws",
    "Estimate",
    "InputError",
    "LogLik",
    "MixLOOError",
    "Model",
    "ModelSpec",
    "Progress",
    "Run",
    "SamplingError",
    "Settings",
    "Table",
    "Target",
    "__version__",
    "analyse",
    "build_model",
    "estimate",
    "mixture_pointwise",
    "read_table",
    "sample",
]
