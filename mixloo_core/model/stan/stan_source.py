"""Edits to a user's Stan program. None adds a line, so Stan's line numbers stay the user's."""

import re
from dataclasses import dataclass

from mixloo_core.errors import InputError

_SKIPPED = re.compile(r'"[^"\n]*"|//[^\n]*|/\*.*?\*/', re.DOTALL)
_LOG_LIK = re.compile(r"\blog_lik\b")
_DATA = " int mixloo_n; int mixloo_mixture; real mixloo_power; vector[mixloo_n] mixloo_log_alpha; "
_TERMS = (
    " if (mixloo_power != 1) target += (mixloo_power - 1) * sum(to_vector(log_lik));"
    " if (mixloo_mixture) target += log_sum_exp(mixloo_log_alpha - to_vector(log_lik)); "
)


@dataclass(frozen=True)
class _Block:
    start: int
    opening: int
    closing: int


def _blank(text: str) -> str:
    return re.sub(r"[^\n]", " ", text)


def code_alone(source: str) -> str:
    """With spaces in place of comments and strings."""
    return _SKIPPED.sub(lambda found: _blank(found[0]), source)


def _blocks(code: str) -> dict[str, _Block]:
    """For a program that Stan has accepted."""
    blocks, depth, start, opening = {}, 0, 0, 0
    for brace in re.finditer("[{}]", code):
        opening = brace.start() if depth == 0 else opening
        depth += 1 if brace[0] == "{" else -1
        if depth == 0:
            blocks[" ".join(code[start:opening].split())] = _Block(start, opening, brace.start())
            start = brace.end()
    return blocks


def without_generated(source: str) -> str:
    """Generated quantities play no part here, and would cost time."""
    block = _blocks(code_alone(source)).get("generated quantities")
    return source[: block.start] if block else source


def without_printing(source: str) -> str:
    """With an empty statement in place of each print statement."""
    for found in re.finditer(r"\bprint\s*\([^;]*", code_alone(source)):
        source = source[: found.start()] + _blank(found[0]) + source[found.end() :]
    return source


def require_log_lik(source: str) -> None:
    """Refuse a program whose log_lik the sampler cannot see, and show what to change."""
    code = code_alone(source)
    blocks = _blocks(code)
    bodies = {name: code[block.opening + 1 : block.closing] for name, block in blocks.items()}
    if _LOG_LIK.search(bodies.get("transformed parameters", "")):
        return
    if not _LOG_LIK.search(bodies.get("generated quantities", "")):
        raise InputError(
            "The program must define log_lik, one term for each row, such as:\n\n"
            "transformed parameters {\n  vector[N] log_lik;\n  for (i in 1:N) {\n"
            "    log_lik[i] = normal_lpdf(y[i] | mu[i], sigma);\n  }\n}"
        )
    moved = [part for part in _statements(bodies["generated quantities"]) if _LOG_LIK.search(part)]
    place = "to the end of" if "transformed parameters" in blocks else "into a new block,"
    raise InputError(
        "log_lik is only in generated quantities, where the sampler cannot use it. Move these "
        f"lines, with any that they need and without any _rng call, {place} transformed "
        "parameters, just before the model block:\n\n"
        "transformed parameters {\n" + "".join(f"  {part}\n" for part in moved) + "}"
    )


def _statements(body: str) -> list[str]:
    parts, depth, start = [], 0, 0
    for mark in re.finditer("[{};]", body):
        depth += {"{": 1, "}": -1, ";": 0}[mark[0]]
        if depth == 0:
            parts.append(body[start : mark.end()].strip())
            start = mark.end()
    return parts


def with_mixture(source: str) -> str:
    """The program with data that turn its posterior into the mixture, or temper it."""
    source = without_generated(source)
    blocks = _blocks(code_alone(source))
    if model := blocks.get("model"):
        source = source[: model.closing] + _TERMS + source[model.closing :]
    else:
        source += f" model {{{_TERMS}}}"
    if data := blocks.get("data"):
        return source[: data.closing] + _DATA + source[data.closing :]
    place = blocks["functions"].closing + 1 if "functions" in blocks else 0
    return f"{source[:place]} data {{{_DATA}}} {source[place:]}"
