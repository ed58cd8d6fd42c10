"""What to say when a program or its data lack a variable: which one, and where it belongs."""

import difflib
import re
from collections.abc import Iterable, Mapping

from mixloo_core.backends.stan import source, statements
from mixloo_core.errors import InputError, citing, listing

_RESULTS = ("transformed parameters", source.GENERATED)
_SIZES = re.compile(r"variable name=(\w+);.*dims declared=\((.*?)\); dims found=\((.*?)\)")
_NULL = re.compile(r"Variable: (\w+), error: null")


def _lines(program: str, block: str, *, local: bool = False) -> dict[str, int]:
    """The line on which the block declares each variable. `local` looks inside its loops too."""
    if not (place := source.blocks(program).get(block)):
        return {}
    outer = statements.parse(source.body(program, block))
    found = [inner for each in outer for inner in each.walk()] if local else outer
    return {
        name: program.count("\n", 0, place.opening + 1 + statement.start) + 1
        for statement in found
        for name in statement.declared
    }


def _nearest(name: str, others: Iterable[str]) -> str | None:
    by_lower = {other.lower(): other for other in others}
    near = difflib.get_close_matches(name.lower(), by_lower, n=1)
    return by_lower[near[0]] if near else None


def require_terms(program: str, variable: str) -> None:
    """Raise InputError unless Stan will write out the variable that holds the rows' terms."""
    known = [name for block in _RESULTS for name in _lines(program, block)]
    if variable in known:
        return
    message = (
        f"The program must define {variable}, with one term for each row, in its generated "
        "quantities or its transformed parameters."
    )
    for block in source.blocks(program):
        if block != "functions" and (line := _lines(program, block, local=True).get(variable)):
            where = "inside braces" if block in _RESULTS else f"in the {block} block"
            message += f" Line {line} declares it {where}, which does not count."
    if known:
        near = _nearest(variable, known)
        hint = f"Did you mean {near}?" if near else "If one of these holds the terms, name it."
        message = citing(f"{message} Those blocks define {listing(known, 12)}. {hint}", "variable")
    raise InputError(
        f"{message}\n\n// For example:\ngenerated quantities {{\n  vector[N] {variable};\n"
        f"  for (i in 1:N) {{\n    {variable}[i] = normal_lpdf(y[i] | mu[i], sigma);\n  }}\n}}"
    )


def fault_of_data(program: str, data: Mapping[str, object], refusal: str) -> str | None:
    """Stan's refusal in plain words, where its cause is an absent or misshapen variable."""
    lines = _lines(program, "data")
    if absent := [name for name in lines if name not in data]:
        spare = [name for name in data if name not in lines]
        hints = "".join(
            f" They have {near}, which the program does not declare: is that {name}?"
            for name in absent
            if (near := _nearest(name, spare))
        )
        places = listing([f"{name} (line {lines[name]})" for name in absent], 12)
        opening = "The data lack" if data else "The data are empty. They must hold"
        return f"{opening} {places}, which the program's data block declares.{hints}"
    if (found := _SIZES.search(refusal)) and found[1] in lines:
        wanted, given = (size.replace(",", " × ") or "1" for size in found.group(2, 3))
        return (
            f"The data give {found[1]} the size {given}, but line {lines[found[1]]} of the program "
            f"declares the size {wanted}."
        )
    if found := _NULL.search(refusal):
        return f"In the data, {found[1]} holds a null. Stan takes no missing values."
    return None
