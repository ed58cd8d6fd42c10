"""Everything that the user decides about a model."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real

from mixloo_core.errors import InputError, flag, unknown
from mixloo_core.formula.design import Roles
from mixloo_core.io.types import as_pairs
from mixloo_core.io.values.missing_codes import as_words

EMPIRICAL_BAYES = "empirical-bayes"
PAPER = "paper"
FAMILY_OPTIONS = ("sigma", "scale_by_sigma", "nu", "trials", "levels", "link")
PRIOR_OPTIONS = ("prior_scale", "prior_df", "slab_scale", "slab_df", "preset")
_POSITIVE = ("sigma", "nu", "prior_scale", "prior_df", "slab_scale", "slab_df", "group_scale")


@dataclass(frozen=True, kw_only=True)
class ModelSpec(Roles):
    """The columns, the family and the prior. Fields are named as the options of `mixloo run`."""

    family: str | None = None
    """None guesses it from the response."""
    sigma: float | str | None = None
    """A fixed noise scale, or 'empirical-bayes'. None samples it."""
    nu: float | None = None
    """Fixed degrees of freedom for the Student-t family. None samples them."""
    prior: str = "normal"
    prior_scale: float | None = None
    """None chooses a weakly informative scale that shrinks as predictors are added."""
    prior_df: float | None = None
    slab_scale: float | None = None
    slab_df: float | None = None
    scale_by_sigma: bool = False
    """Measure the prior's scale in units of σ, as in the paper's conjugate model."""
    preset: str | None = None
    """'paper' gives all p coefficients, the intercept too, a prior of variance 100/p."""
    standardize: bool = True
    drop_rows: Sequence[int] = ()
    """Row numbers to fit without. The scaling and the priors stay those of the whole table."""
    group_scale: float | None = None
    """The prior mean of each sd of group effects. None suits it to the response and the slopes."""
    levels: Sequence[str] | None = None
    """An ordinal response's classes, from the lowest; a categorical's, the reference first."""
    link: str | None = None
    """'probit' or 'cloglog', for the Bernoulli, binomial and ordinal. None is the family's own."""

    def __post_init__(self) -> None:
        for name in ("predictors", "exclude"):
            value = getattr(self, name)
            if value is not None:
                object.__setattr__(self, name, (value,) if isinstance(value, str) else tuple(value))
        if self.levels is not None:
            given = self.levels.split(",") if isinstance(self.levels, str) else self.levels
            object.__setattr__(self, "levels", tuple(str(level).strip() for level in given) or None)
        object.__setattr__(self, "types", as_pairs(self.types))
        object.__setattr__(self, "missing", as_words(self.missing))
        object.__setattr__(self, "drop_rows", tuple(sorted(set(map(int, self.drop_rows)))))
        for name in _POSITIVE:
            value = getattr(self, name)
            if value is None or (name == "sigma" and value == EMPIRICAL_BAYES):
                continue
            if not (
                isinstance(value, Real) and 1e-100 < float(value) < 1e100 and math.isfinite(value)
            ):
                other = f" or '{EMPIRICAL_BAYES}'" if name == "sigma" else ""
                raise InputError(f"{flag(name)} must be a positive number{other}, not {value!r}.")
            object.__setattr__(self, name, float(value))
        if self.preset not in (None, PAPER):
            raise unknown("preset", str(self.preset), [PAPER])
