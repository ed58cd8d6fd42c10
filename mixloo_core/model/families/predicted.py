"""A family whose other parameter, such as σ, has a linear predictor of its own."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from mixloo_core.arrays import Array, Index, Params
from mixloo_core.formula.outcome import Response
from mixloo_core.model.families.adapted import Adapted, differenced
from mixloo_core.model.families.base import Family, named_etas
from mixloo_core.model.parameter import Parameter

_FARTHEST = 100.0  # on the log scale, where squares are still finite


def _passed_on(method: str) -> Callable[..., Any]:
    def call(self: "Predicted", response: Response, eta: Array, params: Params, *rest: Any) -> Any:
        eta, second = np.broadcast_arrays(eta, params["eta2"])
        given = params | {self.parameter.name: self.value(second)}
        return getattr(self.inner, method)(response, eta, given, *rest)

    return call


class Predicted(Adapted):
    """The second linear predictor is the parameter's free coordinate, less its `centre`."""

    def __init__(self, inner: Family, parameter: Parameter, centre: float) -> None:
        super().__init__(inner)
        self.parameter, self.centre, self.log_concave = parameter, centre, False
        self.sampled = [q for q in inner.sampled if q.name != parameter.name]
        self.stan_data = (*inner.stan_data, "real eta2_centre;")
        own = parameter.symbol + "_i"
        linked = f"{own} - {parameter.lower:g}" if parameter.lower else own
        self.latex = inner.latex.replace(parameter.symbol, own)
        self.latex += rf",\ \text{{{self.second_link}}}({linked}) = \eta_{{2i}}"

    @property
    def outputs(self) -> int:
        return 2

    @property
    def units(self) -> list[float]:
        return [self.unit, 1.0]

    @property
    def second_link(self) -> str:
        """The logit for a probability, and otherwise the log."""
        return "log" if self.parameter.one_sided else "logit"

    def value(self, second: Array) -> Array:
        """The parameter, at these values of its linear predictor."""
        farthest = _FARTHEST if self.parameter.one_sided else 30.0  # a chance must stay below 1
        free = np.clip(self.centre + second, -farthest, farthest, dtype=np.float64)
        return self.parameter.value(free, {})

    def stan_values(self, response: Response) -> dict[str, Array | Index]:
        return self.inner.stan_values(response) | {"eta2_centre": np.array(self.centre)[()]}

    def stan_lines(self) -> list[str]:
        q = self.parameter
        value = f"{'exp' if q.one_sided else 'inv_logit'}(eta2_centre + eta2)"
        lines = (re.sub(rf"\b{q.name}\b", f"{q.name}[i]", line) for line in self.inner.stan_lines())
        return [f"vector[n] {q.name} = {f'{q.lower:g} + ' if q.lower else ''}{value};", *lines]

    log_lik, slope, moments = map(_passed_on, ("log_lik", "slope", "moments"))
    information, cdf = map(_passed_on, ("information", "cdf"))
    simulate, replicate = map(_passed_on, ("simulate", "replicate"))

    def slopes(
        self, response: Response, etas: list[Array], params: Params
    ) -> tuple[list[Array], list[list[Array]]]:
        """Without the cross term the matrix stays positive, as Newton's method needs."""
        score, curvature = self.slope(response, etas[0], params | named_etas(etas))
        second, bend = differenced(
            lambda moved: self.log_lik(response, etas[0], params | {"eta2": moved}), etas[1]
        )
        none = np.zeros_like(bend)
        return [score, second], [
            [curvature, none],
            [none, np.maximum(bend, second**2 / (1 + abs(second)))],
        ]
