"""A pointwise log-likelihood that MixLOO has written for a program."""

import textwrap
from dataclasses import dataclass

from mixloo_core.backends.stan import source, syntax

ARGUMENTS = "mixloo_arguments"


@dataclass(frozen=True)
class Derivation:
    """The `log_lik` that was derived from a program's model block."""

    code: str
    """The statements that declare and fill `log_lik`, for the generated quantities."""
    observed: tuple[str, ...]
    """The variables whose values are the rows."""
    rows: str
    """What counts as a row, in a sentence."""
    family: str | None = None
    """The built-in family that every row follows, if there is one."""
    arguments: str | None = None
    """Statements like `code`. They fill ARGUMENTS with each of `names` for all rows."""
    names: tuple[str, ...] = ()
    """'eta', and the family's other parameters."""
    trials: tuple[int, ...] = ()
    """Of each row, for the binomial."""
    predictors: tuple[str, ...] = ()
    """The data with a value or a line of values for each row, on which `eta` depends."""

    def added_to(self, program: str) -> str:
        """The program with the code first in its generated quantities."""
        code = f"\n{textwrap.indent(self.code, '  ')}\n"
        if not (section := syntax.block(program, source.GENERATED)):
            return source.with_block(program, source.GENERATED, code)
        place = source.opening(program, section)
        return program[:place] + code + program[place:].removeprefix("\n")
