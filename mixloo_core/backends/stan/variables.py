"""What to say when a program or its data lack a variable: which one, and where it belongs."""

import difflib
import re
from collections.abc import Iterable, Mapping

from mixloo_core.backends.stan import source, statements
from mixloo_core.backends.stan.syntax import block, parse
from mixloo_core.errors import InputError, citing, listing

_RESULTS = ("transformed parameters", source.GENERATED)
_SIZES = re.compile(r"variable name=(\w+);.*dims declared=\((.*?)\); dims found=\((.*?)\)")
_NULL = re.compile(r"Variable: (\w+), error: null")


def _lines(program: str, title: str, *, local: bool = False) -> dict[str, int]:
    """The line on which the block declares each variable. `local` looks inside its loops too."""
    section = block(program, title)
    found = section.walk() if local else section.parts
    return {name: node.line for node in found for name in statements.declared(node)}


def results(program: str) -> list[str]:
    """The variables, besides the parameters, that Stan writes out."""
    return [name for title in _RESULTS for name in _lines(program, title)]


def nearest(name: str, others: Iterable[str]) -> str | None:
    """The name that this one may be a slip for."""
    by_lower = {other.lower(): other for other in others}
    near = difflib.get_close_matches(name.lower(), by_lower, n=1)
    return by_lower[near[0]] if near else None


def is_to_be_derived(program: str, variable: str) -> bool:
    """Whether the usual name is asked for, and is free. A local variable may have it."""
    outer = (title for title in parse(program) if title != "model")
    return variable == "log_lik" and not any(variable in _lines(program, title) for title in outer)


def require_terms(program: str, variable: str) -> None:
    """Raise InputError unless Stan will write out the variable that holds the rows' terms."""
    known = results(program)
    if variable in known:
        return
    message = (
        f"The program must define {variable}, with one term for each row, in its generated "
        "quantities or its transformed parameters."
    )
    for title in parse(program):
        if title != "functions" and (line := _lines(program, title, local=True).get(variable)):
            where = "inside braces" if title in _RESULTS else f"in the {title} block"
            message += f" Line {line} declares it {where}, which does not count."
    if known:
        near = nearest(variable, known)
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
            if (near := nearest(name, spare))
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
