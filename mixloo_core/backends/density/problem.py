"""The problem that a supplied density makes, and what a run file keeps of it."""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import product

from mixloo_core.backends.density.supplied import SuppliedDensity
from mixloo_core.model.problem import Problem

PYMC, FUNCTIONS = "PyMC model", "density"


@dataclass(frozen=True)
class Variable:
    """A named array of unknowns."""

    name: str
    axes: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """The labels along each axis. A scalar has no axis."""

    @property
    def elements(self) -> list[str]:
        """Their names as ArviZ writes them, in C order."""
        places = product(*self.axes.values())
        return [f"{self.name}[{', '.join(place)}]" if place else self.name for place in places]


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class DensityModel(Problem):
    """Make one with `build_pymc_model` or `build_density_model`."""

    kind = "density"

    name: str
    source: str
    """PYMC or FUNCTIONS."""
    listing: str = ""
    """The model written out, for reading only."""
    content: str
    """A digest of the density."""
    variables: tuple[Variable, ...]
    dimensions: int
    counts: bool | None = None
    """Whether the rows' terms are probabilities, and no densities; None if unknown."""
    observed: tuple[str, ...] = ()
    """The variables of a PyMC model whose elements are the rows."""
    doubts: tuple[str, ...] = ()
    supplied: SuppliedDensity | None = None
    """None once it has been read from a run file, which holds no code."""

    def __repr__(self) -> str:
        return "\n".join([self.headline, *(f"- {line}" for line in (*self.doubts, *self.notes))])

    @property
    def headline(self) -> str:
        name = "" if self.source.endswith(f" {self.name}") else f" {self.name}"
        return f"The {self.source}{name}, n = {self.n:,}"

    @property
    def title(self) -> str:
        return self.name

    @cached_property
    def digest(self) -> str:
        return self.content

    @cached_property
    def parameter_names(self) -> tuple[str, ...]:
        return tuple(name for variable in self.variables for name in variable.elements)

    @property
    def width(self) -> int:
        return super().width + self.dimensions

    @property
    def discrete(self) -> bool | None:
        return self.counts

    @property
    def cautions(self) -> tuple[str, ...]:
        return self.doubts

    @property
    def density(self) -> SuppliedDensity | None:
        return self.supplied

    @property
    def density_model(self) -> "DensityModel":
        return self

    @property
    def why_no_refit(self) -> str:
        return (
            f"A run file holds no code, so this run lacks its {self.source}. To sample again, "
            "build the model in Python."
        )

    @property
    def portable(self) -> bool:
        return not self.supplied or self.supplied.portable
