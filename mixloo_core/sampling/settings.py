"""What to estimate, and how much to sample."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real

from mixloo_core.engines import AUTO, ENGINES
from mixloo_core.errors import InputError, flag, unknown
from mixloo_core.estimators.loglik import FEWEST_DRAWS
from mixloo_core.model.target import Target

LIMITS = {
    "chains": (1, 64),
    "draws": (FEWEST_DRAWS, 1_000_000),
    "warmup": (20, 1_000_000),
    "seed": (0, 2**53 - 1),
}


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Fields are named as the options of `mixloo run`. Equal settings give equal numbers."""

    methods: Sequence[str] | None = None
    """None chooses the default methods that suit the model."""
    engine: str = AUTO
    chains: int = 4
    draws: int = 1000
    """In each chain, after warm-up, for each target."""
    seed: int = 0
    warmup: int | None = None
    adapt_delta: float | None = None
    power: float = 0.9
    """For the `tempered` method."""
    refit_rows: Sequence[int] | None = None
    """For the `refit` method: row numbers as in the file, from 1. None means all."""
    smc_rows: Sequence[int] | None = None
    """The same for the `smc` method."""
    precision: float | None = None
    """Refine `best` until no row's Monte Carlo error is above this."""
    time_limit: float | None = None
    """The most seconds to spend refining. Where it is reached, the numbers depend on the clock."""

    def __post_init__(self) -> None:
        for name in ("methods", "refit_rows", "smc_rows"):
            value = getattr(self, name)
            if value is not None:
                items = [value] if isinstance(value, str) else value
                object.__setattr__(self, name, tuple(dict.fromkeys(items)))
                if not len(items):
                    raise InputError(f"{flag(name)} is empty. Choose at least one.")
        for name, (low, high) in LIMITS.items():
            value = getattr(self, name)
            if name == "warmup" and value is None:
                continue
            if not (isinstance(value, Integral) and low <= int(value) <= high):
                raise InputError(
                    f"{flag(name)} must be a whole number from {low:,} to {high:,}, not {value}."
                )
        if self.engine != AUTO and self.engine not in ENGINES:
            raise unknown("engine", self.engine, [AUTO, *ENGINES])
        if self.adapt_delta is not None and not 0 < self.adapt_delta < 1:
            raise InputError(f"--adapt-delta must lie between 0 and 1, not {self.adapt_delta}.")
        for name in ("precision", "time_limit"):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, Real) and 0 < float(value) < 1e9):
                raise InputError(f"{flag(name)} must be a positive number, not {value}.")
        Target.tempered(self.power)

    @property
    def refines(self) -> bool:
        """Whether `best` is to be refined."""
        return self.precision is not None or self.time_limit is not None

    def only(self, methods: Sequence[str]) -> "Settings":
        """The settings that give these of the methods alone."""
        return replace(
            self,
            methods=methods,
            refit_rows=self.refit_rows if "refit" in methods else None,
            smc_rows=self.smc_rows if "smc" in methods else None,
        )

    def for_another_model(self, *, best_only: bool = False) -> "Settings":
        """Without the rows that were chosen for one model; if asked, with `best` alone."""
        methods = ("best",) if best_only else self.methods
        return replace(self, methods=methods, refit_rows=None, smc_rows=None)
