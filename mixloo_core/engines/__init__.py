"""The registry of engines, and the choice that `auto` makes."""

from mixloo_core.engines.base import Engine
from mixloo_core.engines.direct.engine import Direct
from mixloo_core.engines.exact.engine import Exact
from mixloo_core.engines.gibbs.engine import Gibbs
from mixloo_core.engines.nuts.cmdstan import CmdStan
from mixloo_core.engines.nuts.embedded import EmbeddedStan
from mixloo_core.engines.nuts.on_density import DensityNuts
from mixloo_core.engines.transport.engine import Transport
from mixloo_core.errors import InputError, lookup
from mixloo_core.model.problem import Problem

AUTO = "auto"
ENGINES: dict[str, Engine] = {
    engine.name: engine
    for engine in (
        Exact(),
        Direct(),
        Gibbs(),
        Transport(),
        EmbeddedStan(),
        CmdStan(),
        DensityNuts(),
    )
}


def choose_engine(model: Problem, name: str = AUTO, *, direct: bool = True) -> Engine:
    """The named engine if it can sample the model; for `auto`, the first that suits it.

    With `direct` off, `auto` gives the engine that takes over where the direct one fails.
    """
    if not model.can_refit:
        raise InputError(f"Nothing can be sampled. {model.why_no_refit}")
    if name == AUTO:
        offered = (e for e in ENGINES.values() if direct or e.name != Direct.name)
        able = (e.name for e in offered if not e.obstacle(model) and e.suits(model))
        name = next(able, EmbeddedStan.name)
    engine = lookup("engine", name, ENGINES)
    if obstacle := engine.obstacle(model):
        raise InputError(f"The {name} engine cannot run. {obstacle}")
    return engine
