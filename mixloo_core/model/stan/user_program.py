"""A model that the user has written in Stan."""

import json
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mixloo_core.arrays import Array, Params, digest
from mixloo_core.data.observations import numbered
from mixloo_core.errors import InputError
from mixloo_core.model.problem import Problem
from mixloo_core.model.stan import stan_program, stan_source
from mixloo_core.model.stan.stan_density import StanDensity
from mixloo_core.model.stan.stan_form import FUNNEL_ACCEPTANCE, StanForm
from mixloo_core.model.target import Target


@dataclass(frozen=True, eq=False, kw_only=True)
class StanModel(Problem):
    """Make one with `build_stan_model`."""

    kind = "stan"

    name: str
    program: str
    data: str
    """As JSON."""
    parameters: tuple[str, ...]

    @property
    def headline(self) -> str:
        return f"The Stan program {self.name}, n = {self.n:,}"

    @property
    def title(self) -> str:
        return self.name

    @cached_property
    def digest(self) -> str:
        return digest(self.name, self.program, self.data)

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return self.parameters

    @property
    def user_program(self) -> str:
        return self.program

    @property
    def stan_form(self) -> StanForm:
        """Programs that people bring are mostly hierarchical, so they get short steps."""
        program = stan_source.with_mixture(self.program)
        return StanForm(
            program, self.stan_data, lambda _: None, self.from_stan, FUNNEL_ACCEPTANCE, "diag_e"
        )

    @property
    def density(self) -> StanDensity | None:
        """A draw of a unit vector has lost its length, so its free coordinates are unknown."""
        if re.search(r"\bunit_vector\b", stan_source.code_alone(self.program)):
            return None
        program = stan_source.without_printing(stan_source.with_mixture(self.program))
        data = self.stan_data(Target.posterior()) | {"mixloo_power": 0}
        return StanDensity(program, data, self.n)

    def stan_data(self, target: Target) -> dict[str, Any]:
        """The posterior without a row is a mixture with that one component."""
        if len(target.left_out) > 1:
            raise InputError("A Stan program can leave out only one row at a time.")
        return dict(json.loads(self.data)) | {
            "mixloo_n": self.n,
            "mixloo_mixture": int(target.kind in ("mixture", "without")),
            "mixloo_power": target.power,
            "mixloo_log_alpha": stan_program.log_alpha(target, np.zeros(self.n)),
        }

    def from_stan(self, columns: list[str], values: Array) -> Params:
        """From Stan's output table, whose rows are draws."""
        names = np.array([column.partition("[")[0] for column in columns])
        own = ~np.strings.endswith(names, "__") & (names != "log_lik")
        return {"beta": values[:, own], "log_lik": values[:, names == "log_lik"]}


def build_stan_model(program: str, data: str | Mapping[str, Any], name: str = "model") -> StanModel:
    """Make a model from your own Stan program.

    Parameters
    ----------
    program
        Stan source that defines `log_lik` in its transformed parameters, with one term for each
        row. The model block must add that same likelihood to the target.
    data
        JSON text, or a mapping. Data named `y`, with one value for each row, serve to recognise the
        rows when models are compared.
    name
        What results call the model.

    Returns
    -------
    StanModel
        To pass to `analyse` or `sample`.

    Raises
    ------
    InputError
        Stan refuses the program or its data, or there is no `log_lik`.

    Examples
    --------
    >>> from pathlib import Path
    >>> program = Path("assets/examples/eight_schools.stan").read_text()
    >>> data = Path("assets/examples/eight_schools.json").read_text()
    >>> ml.build_stan_model(program, data).n
    8
    """
    program, values = program.lstrip("\ufeff"), _parsed(data)
    if "#include" in stan_source.code_alone(program):
        raise InputError("The program uses #include. Paste the included text in its place.")
    _compile(program, None)
    stan_source.require_log_lik(program)
    columns = _compile(stan_source.without_generated(program), values)
    parameters = tuple(c for c in columns if c.partition("[")[0] != "log_lik")
    n = len(columns) - len(parameters)
    if n < 2 or not parameters:
        raise InputError("The program needs a parameter, and a log_lik of two rows or more.")
    y = values.get("y")
    flat = isinstance(y, list) and len(y) == n and all(isinstance(v, int | float) for v in y)
    model = StanModel(
        design=numbered("y", n, observed=np.array(y, np.float64) if flat else None),
        name=name,
        program=program,
        data=json.dumps(values),
        parameters=parameters,
    )
    try:
        _compile(stan_source.with_mixture(program), model.stan_data(Target.posterior()))
    except InputError as error:
        raise InputError(
            "MixLOO could not add the mixture term. log_lik must be a vector, a matrix or an array "
            f"of reals, and names that begin with mixloo_ are reserved. {error}"
        ) from None
    return model


def _parsed(data: str | Mapping[str, Any]) -> dict[str, Any]:
    try:
        text = (
            data if isinstance(data, str) else json.dumps(dict(data), default=lambda a: a.tolist())
        )
        values = json.loads(text.lstrip("\ufeff").strip() or "{}")
    except (ValueError, AttributeError, RecursionError) as error:
        raise InputError(f"The data are not valid JSON: {error}.") from None
    if not isinstance(values, dict):
        raise InputError('The data must be a JSON object, such as {"N": 2, "y": [1.5, 0.3]}.')
    return values


def _compile(program: str, data: dict[str, Any] | None) -> list[str]:
    """The names of the program's unknowns. Without data, only its text is checked."""
    import stanli  # loads Stan's runtime

    try:
        with warnings.catch_warnings(action="ignore"):
            if data is None:
                stanli.stan_to_mir(program)
                return []
            # Only a draw reveals the sizes of the transformed parameters.
            compiled = stanli.Model(stan_code=program, data=data)
            return list(
                compiled.sample(chains=1, warmup=0, samples=1, max_depth=1, refresh=0).names
            )
    except (RuntimeError, ValueError, TypeError) as error:
        reason = re.sub(r"in '[^']*', line", "in line", str(error).strip())
        what = "the program" if data is None else "the program with these data"
        raise InputError(f"Stan refused {what}:\n\n{reason}") from None
