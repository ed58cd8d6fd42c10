"""Stan on the user's own CmdStan, through cmdstanpy. Each program is compiled once."""

import logging
import tempfile
from pathlib import Path
from types import ModuleType

from mixloo_core.arrays import Array, digest
from mixloo_core.engines.nuts.base import MAX_DEPTH, REFRESH, Nuts, NutsCall
from mixloo_core.errors import SamplingError
from mixloo_core.locations import workspace
from mixloo_core.model.problem import Problem

_INSTALL = (
    "Install it with `python -m cmdstanpy.install_cmdstan` (it needs make and a C++ compiler), "
    "or set the CMDSTAN environment variable to its folder. "
    "The embedded engine (--engine stan) runs the same program with nothing to install."
)


def _cmdstanpy() -> ModuleType:
    import cmdstanpy  # slow to import, and only this engine needs it

    # Left alone, it logs the start and the end of every chain to standard error.
    logger = logging.getLogger("cmdstanpy")
    if not logger.handlers:
        logger.addHandler(logging.NullHandler())
    return cmdstanpy


def missing() -> str | None:
    """What to tell a user who has no CmdStan; None if there is one."""
    try:
        _cmdstanpy().cmdstan_path()
    except (ValueError, OSError):
        return f"CmdStan is not installed. {_INSTALL}"
    return None


def executable(program: str) -> Path:
    """The compiled program, from the workspace's cache if this CmdStan has built it before."""
    cmdstanpy = _cmdstanpy()
    key = digest(program, cmdstanpy.cmdstan_path(), cmdstanpy.cmdstan_version())[:20]
    cached = workspace() / "cmdstan" / f"model_{key}{cmdstanpy.utils.EXTENSION}"
    if cached.exists():
        return cached
    try:
        cached.parent.mkdir(parents=True, exist_ok=True)
        # Built aside and then moved, so that a cancelled build leaves no half-written executable.
        with tempfile.TemporaryDirectory(dir=cached.parent) as scratch:
            source = Path(scratch) / "model.stan"
            source.write_text(program, encoding="utf-8")
            Path(cmdstanpy.CmdStanModel(stan_file=source).exe_file).replace(cached)
    except (ValueError, RuntimeError, OSError) as error:
        raise SamplingError(f"CmdStan could not compile the model: {error}") from None
    return cached


class CmdStan(Nuts):
    """Runs the same programs as the embedded engine."""

    name = "cmdstan"
    title = "CmdStan (installed)"

    def obstacle(self, model: Problem) -> str | None:
        return super().obstacle(model) or missing()

    def prepare(self, model: Problem) -> None:
        assert model.stan_form
        executable(model.stan_form.program)

    def run(self, call: NutsCall) -> tuple[list[str], Array]:
        compiled = _cmdstanpy().CmdStanModel(exe_file=executable(call.program))
        with tempfile.TemporaryDirectory(prefix="mixloo-") as output:
            fit = compiled.sample(
                data=call.data,
                chains=1,
                seed=call.seed,
                inits=call.start,
                iter_warmup=call.warmup,
                iter_sampling=call.draws,
                adapt_delta=call.adapt_delta,
                max_treedepth=MAX_DEPTH,
                metric=call.metric,
                sig_figs=17,
                refresh=REFRESH,
                show_progress=False,
                show_console=True,
                output_dir=output,
            )
            return list(fit.column_names), fit.draws()[:, 0]
