"""The public way in, which can be imported where PyMC is not installed."""

from collections.abc import Sequence
from importlib.util import find_spec
from typing import Any

from mixloo_core.backends.density.problem import DensityModel
from mixloo_core.errors import InputError


def build_pymc_model(
    model: Any, name: str | None = None, *, observed: str | Sequence[str] | None = None
) -> DensityModel:
    """Make a model from a PyMC or Bambi model, as it is written. It needs `mixloo[pymc]`.

    Parameters
    ----------
    model
        A `pymc.Model` or a `bambi.Model`. Its data are copied, so a later `set_data` does not
        change the result.
    name
        What results call the model. By default its own name, or Bambi's formula.
    observed
        The observed variables, or potentials, whose elements are the rows. The rest stay in every
        fit. By default, all observed variables on which no other variable depends.

    Returns
    -------
    DensityModel
        To pass to `analyse` or `sample`. Its `notes` say what counts as a row.

    Raises
    ------
    InputError
        PyMC is not installed, or the model has no rows, a discrete unknown or no gradient.

    Examples
    --------
    >>> import pymc as pm
    >>> with pm.Model() as model:
    ...     mean = pm.Normal("mean")
    ...     y = pm.Normal("y", mean, observed=[0.3, -0.4, 1.1, 2.5])
    >>> round(ml.analyse(ml.build_pymc_model(model)).estimates["best"].elpd, 1)
    -7.1
    """
    if not find_spec("pymc"):
        raise InputError("PyMC is not installed. Install MixLOO with its extra: mixloo[pymc].")
    from mixloo_core.backends.pymc.reading import problem_of

    return problem_of(model, name, [observed] if isinstance(observed, str) else observed)
