"""A model that the user has written in Stan."""

import json
import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mixloo_core.arrays import Array, Params, digest
from mixloo_core.backends.stan import source, statements, syntax
from mixloo_core.backends.stan.derivation import ARGUMENTS, Derivation
from mixloo_core.backends.stan.stan_density import StanDensity
from mixloo_core.errors import InputError, SamplingError
from mixloo_core.model import stan_program
from mixloo_core.model.problem import Problem
from mixloo_core.model.stan_form import FUNNEL_ACCEPTANCE, StanForm
from mixloo_core.model.target import Target

LOG_LIK = "log_lik"
_DENSE_UP_TO = 15
_NOT_FINITE = re.compile(r'"(?:[^"\\]|\\.)*+"|\+?(-?Inf)(?:inity)?|-?(NaN)')


def _variable_of(column: str) -> str:
    return re.split(r"[.[:]", column)[0]


def strict_json(data: str) -> str:
    """With Infinity, Inf and NaN as strings, the one form that every reader of Stan's takes."""
    if "Inf" not in data and "NaN" not in data:
        return data
    return _NOT_FINITE.sub(lambda m: f'"{word}"' if (word := m[1] or m[2]) else m[0], data)


@dataclass(frozen=True, eq=False, kw_only=True)
class StanModel(Problem):
    """Make one with `build_stan_model`."""

    kind = "stan"
    name: str
    program: str
    data: str
    """As JSON."""
    parameters: tuple[str, ...]
    variable: str = LOG_LIK
    shape: tuple[int, ...] = (0,)
    """Of the variable, where Stan's `to_vector` cannot flatten it. Otherwise it has one axis."""
    no_mixture: str | None = None
    """Why the variable cannot enter the program's density, if it cannot."""
    unsupported: str | None = None
    """What the program uses that the embedded Stan lacks."""
    doubts: tuple[str, ...] = ()
    derivation: Derivation | None = None
    """How MixLOO made the variable, where the program has none."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "data", strict_json(self.data))

    @property
    def headline(self) -> str:
        return f"The Stan program {self.name}, n = {self.n:,}"

    @property
    def title(self) -> str:
        return self.name

    @cached_property
    def digest(self) -> str:
        named = [self.variable] * (self.variable != LOG_LIK)
        named += [self.derivation.code] if self.derivation else []
        return digest(self.name, self.program, self.data, *named)

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return self.parameters

    @property
    def cautions(self) -> tuple[str, ...]:
        return self.doubts

    @property
    def posterior_only(self) -> str | None:
        return self.no_mixture

    @property
    def stan_model(self) -> "StanModel":
        return self

    @property
    def user_program(self) -> str:
        return self.program

    @cached_property
    def full_program(self) -> str:
        """The program with its derived `log_lik`, to read or to run elsewhere."""
        return self.derivation.added_to(self.program) if self.derivation else self.program

    @cached_property
    def generated(self) -> syntax.Node:
        """The generated quantities that the variable needs; none if it is defined earlier."""
        program = self.derivation.added_to("") if self.derivation else self.program
        section = syntax.block(source.without_printing(program), source.GENERATED)
        defined = self.variable in statements.variables(section)
        return statements.needed_for(section, {self.variable}) if defined else syntax.NONE

    @cached_property
    def plain_program(self) -> str:
        """Without printing, and without needless generated quantities."""
        code = statements.as_local(self.generated)
        return source.with_block(source.without_printing(self.program), source.GENERATED, code)

    @cached_property
    def mixture_program(self) -> str:
        """The same, with a copy of those quantities in the model block. It serves every target."""
        terms = statements.as_local(self.generated) + source.flattened(self.variable, self.shape)
        return source.with_mixture(self.plain_program, terms)

    @cached_property
    def metric(self) -> str:
        """A dense one is far faster on correlated unknowns, if they are few enough to learn it."""
        declared = statements.variables(syntax.block(self.program, "parameters"))
        count = sum(_variable_of(column) in declared for column in self.parameters)
        return "dense_e" if count <= _DENSE_UP_TO else "diag_e"

    @property
    def stan_form(self) -> StanForm:
        """Programs that people bring are mostly hierarchical, so they get short steps."""
        program = self.plain_program if self.no_mixture else self.mixture_program
        return StanForm(
            program, self.stan_data, lambda _: None, self.from_stan, FUNNEL_ACCEPTANCE, self.metric
        )

    @cached_property
    def density(self) -> StanDensity | None:
        """A draw of a unit vector has lost its length, so its free coordinates are unknown."""
        types = statements.variables(syntax.block(self.program, "parameters")).values()
        if self.unsupported or self.is_random or any(t.text == "unit_vector" for t in types):
            return None
        prior = self.mixture_program, self.stan_data(Target.posterior()) | {"mixloo_power": 0}
        whole = self.plain_program, json.loads(self.data)
        return StanDensity(whole, None if self.no_mixture else prior, self.variable)

    @property
    def arguments(self) -> StanDensity:
        """Where the rows have a family: a density whose `log_lik` gives that family's arguments."""
        assert self.derivation and self.derivation.arguments
        program = source.with_block(self.plain_program, source.GENERATED, self.derivation.arguments)
        return StanDensity((program, json.loads(self.data)), None, ARGUMENTS)

    @property
    def is_random(self) -> bool:
        """Whether the variable takes random numbers."""
        return statements.draws_random_numbers(self.generated)

    def stan_data(self, target: Target) -> dict[str, Any]:
        """The posterior without a row is a mixture with that one component."""
        if len(target.left_out) > 1:
            raise InputError("A Stan program can leave out only one row at a time.")
        if self.no_mixture and target.kind != "posterior":
            raise SamplingError(self.no_mixture)
        return dict(json.loads(self.data)) | {
            "mixloo_n": self.n,
            "mixloo_mixture": int(target.kind in ("mixture", "without")),
            "mixloo_power": target.power,
            "mixloo_log_alpha": stan_program.log_alpha(target, np.zeros(self.n)),
        }

    def own_columns(self, columns: list[str]) -> tuple[list[int], list[int]]:
        """The places in Stan's output of the parameters, and of the rows' terms."""
        names = [_variable_of(column) for column in columns]
        others = {self.variable, *statements.variables(self.generated)}
        own = [i for i, name in enumerate(names) if name not in others and name[-2:] != "__"]
        return own, [i for i, name in enumerate(names) if name == self.variable]

    def from_stan(self, columns: list[str], values: Array) -> Params:
        """From Stan's output table, whose rows are draws."""
        own, terms = self.own_columns(columns)
        return {"beta": values[:, own], "log_lik": values[:, terms]}
