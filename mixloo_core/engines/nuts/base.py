"""What the two ways of running Stan's NUTS share: its settings, its progress and its output."""

import io
import re
from abc import abstractmethod
from contextlib import redirect_stdout
from dataclasses import dataclass
from typing import Any

import numpy as np

from mixloo_core.arrays import Array
from mixloo_core.engines.base import ChainRequest, Engine
from mixloo_core.engines.draws import Chain
from mixloo_core.errors import SamplingError
from mixloo_core.execution.progress import Report
from mixloo_core.model.problem import Problem

MAX_DEPTH = 10
REFRESH = 20
_ITERATION = re.compile(r"Iteration:\s*(\d+) / (\d+)")


def warm_up_length(request: ChainRequest) -> int:
    """As long as the chain, within limits, unless the user has chosen."""
    return request.warmup or min(1000, max(300, request.draws))


@dataclass(frozen=True)
class NutsCall:
    """Everything that Stan needs for one chain."""

    program: str
    data: dict[str, Any]
    start: dict[str, Any] | None
    seed: int
    warmup: int
    draws: int
    adapt_delta: float
    metric: str
    near: Array | None = None
    """Unconstrained points to start warm from, where the interface can."""


class _ProgressReader(io.StringIO):
    """Stands in for standard output, where both interfaces print Stan's progress lines."""

    def __init__(self, report: Report) -> None:
        super().__init__()
        self.report = report

    def write(self, text: str) -> int:
        if found := _ITERATION.search(text):
            self.report(int(found[1]) / int(found[2]))
        return len(text)


class Nuts(Engine):
    """The no-U-turn sampler on the model's Stan program."""

    def obstacle(self, model: Problem) -> str | None:
        if not model.can_refit:
            return model.why_no_refit
        return "This model has no Stan program. Use --engine nuts." if model.density_model else None

    @abstractmethod
    def run(self, call: NutsCall) -> tuple[list[str], Array]:
        """Column names and the table of draws, as in CmdStan's CSV output."""

    def seconds_per_draw(self, model: Problem) -> float:
        steps = 10 if model.width <= 15 else 80
        rows, columns = (m.n, m.p) if (m := model.regression) else (model.n, model.width)
        return 2 * steps * (5e-6 + rows * (1e-7 + 1e-9 * columns))

    def chain(self, problem: Problem, request: ChainRequest, report: Report) -> Chain:
        rng, stan = np.random.default_rng(request.seed), problem.stan_form
        assert stan
        call = NutsCall(
            program=stan.program,
            data=stan.data(request.target),
            start=stan.start(rng),
            seed=int(rng.integers(1, 2**31)),
            warmup=warm_up_length(request),
            draws=request.draws,
            adapt_delta=request.adapt_delta or stan.adapt_delta,
            metric=stan.metric,
            near=None if request.warmup else request.near,
        )
        try:
            with redirect_stdout(_ProgressReader(report)):
                columns, values = self.run(call)
        except (RuntimeError, ValueError) as error:
            raise SamplingError(f"Stan could not sample the {request.target}: {error}") from None
        return Chain(
            stan.read(columns, values),
            divergences=int(values[:, columns.index("divergent__")].sum()),
            saturated=int((values[:, columns.index("treedepth__")] >= MAX_DEPTH).sum()),
        )
