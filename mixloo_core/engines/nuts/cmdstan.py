"""Stan on the user's own CmdStan, through cmdstanpy. Each program is compiled once."""

import io
import logging
from contextlib import redirect_stdout
from pathlib import Path
from types import ModuleType
from typing import Any

from mixloo_core.arrays import Array, digest
from mixloo_core.engines.nuts.base import MAX_DEPTH, REFRESH, Nuts, NutsCall
from mixloo_core.errors import InputError, SamplingError
from mixloo_core.execution import scratch
from mixloo_core.locations import workspace
from mixloo_core.model.problem import Problem
from mixloo_core.model.stan_form import DATA_SEED

COMPILING = "Compiling the program with CmdStan, which takes about a minute the first time"
_OLDEST, _OLDEST_FOR_CMDSTANPY_2 = (2, 35), (2, 37)
_INSTALL = (
    "Install it with `python -m cmdstanpy.install_cmdstan` (it needs make and a C++ compiler), "
    "or set the CMDSTAN environment variable to its folder. "
    "The embedded engine, --engine stan, runs the same program with nothing to install."
)


def _cmdstanpy() -> ModuleType:
    import cmdstanpy  # slow to import, and only this engine needs it

    # Left alone, it logs the start and the end of every chain to standard error.
    logger = logging.getLogger("cmdstanpy")
    if not logger.handlers:
        logger.addHandler(logging.NullHandler())
    return cmdstanpy


def referral(feature: str) -> str:
    """What to tell a user whose program the embedded Stan cannot run."""
    return (
        f"The embedded Stan lacks a feature that this program uses: {feature}. Run it on CmdStan, "
        "with --engine cmdstan."
    )


def missing() -> str | None:
    """What to tell a user who has no CmdStan, or too old a one; None if it serves."""
    cmdstanpy = _cmdstanpy()
    try:
        cmdstanpy.cmdstan_path()
        version = cmdstanpy.cmdstan_version()
    except (ValueError, OSError):
        return f"CmdStan is not installed. {_INSTALL}"
    oldest = _OLDEST if cmdstanpy.__version__.startswith("1.") else _OLDEST_FOR_CMDSTANPY_2
    if not version or version >= oldest:
        return None
    other = " Or keep it, and run `pip install 'cmdstanpy<2'`." * (version >= _OLDEST)
    return (
        "CmdStan {}.{} is too old: cmdstanpy {} needs {}.{} or later. Install a newer one with "
        "`python -m cmdstanpy.install_cmdstan`.{}"
    ).format(*version, cmdstanpy.__version__, *oldest, other)


def _cached(program: str) -> Path:
    cmdstanpy = _cmdstanpy()
    key = digest(program, cmdstanpy.cmdstan_path(), cmdstanpy.cmdstan_version())[:20]
    return workspace() / "cmdstan" / f"model_{key}{cmdstanpy.utils.EXTENSION}"


def executable(program: str) -> Path:
    """The compiled program, from the workspace's cache if this CmdStan has built it before."""
    cmdstanpy, cached = _cmdstanpy(), _cached(program)
    if cached.exists():
        return cached
    try:
        cached.parent.mkdir(parents=True, exist_ok=True)
        # Built aside and then moved, so that a cancelled build leaves no half-written executable.
        with scratch.folder(cached.parent) as aside:
            source = aside / "model.stan"
            source.write_text(program, encoding="utf-8")
            Path(cmdstanpy.CmdStanModel(stan_file=source).exe_file).replace(cached)
    except (ValueError, RuntimeError, OSError) as error:
        raise SamplingError(f"CmdStan could not compile the model: {error}") from None
    return cached


def columns(program: str, data: dict[str, Any]) -> list[str]:
    """The names in a program's output. Raises InputError if CmdStan cannot take one draw."""
    if why := missing():
        raise InputError(why)
    try:
        with redirect_stdout(io.StringIO()):
            return CmdStan().run(NutsCall(program, data, None, 1, 1, 1, 0.8, "diag_e"))[0]
    except (RuntimeError, ValueError, SamplingError) as error:
        raise InputError(f"CmdStan refused the program with these data:\n\n{error}") from None


class CmdStan(Nuts):
    """Runs the same programs as the embedded engine."""

    name = "cmdstan"
    title = "CmdStan"

    def obstacle(self, model: Problem) -> str | None:
        return super().obstacle(model) or missing()

    def preparation(self, model: Problem) -> str | None:
        assert model.stan_form
        return None if _cached(model.stan_form.program).exists() else COMPILING

    def prepare(self, model: Problem) -> None:
        assert model.stan_form
        executable(model.stan_form.program)

    def run(self, call: NutsCall) -> tuple[list[str], Array]:
        compiled = _cmdstanpy().CmdStanModel(exe_file=executable(call.program))
        with scratch.folder() as output:
            fit = compiled.sample(
                data=call.data,
                chains=1,
                seed=DATA_SEED,
                chain_ids=[call.seed],  # each id has a random stream of its own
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
