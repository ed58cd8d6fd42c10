"""The transport engine: which problems it serves, and at what cost."""

from mixloo_core.engines.base import ChainRequest, Engine
from mixloo_core.engines.draws import Chain
from mixloo_core.engines.nuts.embedded import EmbeddedStan
from mixloo_core.engines.nuts.on_density import DensityNuts
from mixloo_core.execution.progress import Report
from mixloo_core.model.problem import Problem

_MOST_DIMENSIONS = 1000
"""A step factorises a curvature, which then takes about 10 ms."""
_FASTER_UP_TO, _FEW_COEFFICIENTS = 300, 20
"""In a regression with more unknowns, the factorisations cost what NUTS does. With fewer
coefficients and no effects, NUTS is quick."""
_MOST_CELLS = 30_000_000
"""Of a regression's design, with a column for each effect."""
MOST_SCALES = 20
"""They move together, and with more of them hardly any move is accepted."""


def nuts_for(problem: Problem) -> Engine:
    """The engine that gives a program or a density its first, rough sample."""
    return DensityNuts() if problem.density_model else EmbeddedStan()


class Transport(Engine):
    """Its chains are in chain.py, which is imported on first use."""

    name = "transport"
    title = "Transport"
    fallback = "stan"

    def obstacle(self, model: Problem) -> str | None:
        if not model.density:
            return "It needs the model's density at any point, which this one does not give."
        if model.density.dimensions > _MOST_DIMENSIONS:
            return f"It serves up to {_MOST_DIMENSIONS:,} unknowns."
        if not (own := model.regression):
            return None
        if own.serial or not own.prior.conjugate or not own.width:
            return "It needs coefficients with a normal or flat prior, and independent errors."
        large = own.n * own.width * own.family.outputs > _MOST_CELLS
        return "The table is too long for so many unknowns." if large else None

    def suits(self, model: Problem) -> bool:
        """Programs and densities come to it only where NUTS has struggled."""
        own = model.regression
        if not own or own.width > _FASTER_UP_TO or len(own.sampled) > MOST_SCALES / 2:
            return False
        return bool(own.effects) or own.p > _FEW_COEFFICIENTS

    def seconds_per_draw(self, model: Problem) -> float:
        assert model.density
        if own := model.regression:
            return 1.5e-4 + 3e-7 * own.n * own.family.outputs + 2e-8 * own.width**2
        return (
            nuts_for(model).seconds_per_draw(model) / 2 + 3e-4 + 2e-8 * model.density.dimensions**2
        )

    def prepare(self, model: Problem) -> None:
        if not model.regression:
            nuts_for(model).prepare(model)

    def chain(self, problem: Problem, request: ChainRequest, report: Report) -> Chain:
        from mixloo_core.engines.transport.chain import chain

        return chain(problem, request, report)
