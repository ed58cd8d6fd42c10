"""Reading and editing a user's Stan program. No edit adds a line, so Stan's line numbers hold."""

import re
from dataclasses import dataclass
from pathlib import Path

from mixloo_core.errors import InputError
from mixloo_core.io import limits
from mixloo_core.io.files import text

GENERATED = "generated quantities"

_SKIPPED = re.compile(r'"[^"\n]*"|//[^\n]*|/\*.*?\*/', re.DOTALL)
_INCLUDE = re.compile(r"""#include[ \t]*["'<]?((?<=["'<])[^"'>\n]+|[^\s"'<>]+)["'>]?""")
_DEEPEST_INCLUDE = 20
_DATA = " int mixloo_n; int mixloo_mixture; real mixloo_power; vector[mixloo_n] mixloo_log_alpha; "
_TERMS = (
    " if (mixloo_power != 1) target += (mixloo_power - 1) * sum(mixloo_terms);"
    " if (mixloo_mixture) target += log_sum_exp(mixloo_log_alpha - mixloo_terms); "
)


@dataclass(frozen=True)
class Block:
    """Places in the source: of the block's name, and of its two braces."""

    start: int
    opening: int
    closing: int


def blank(part: str) -> str:
    """Spaces of the same length, with the same line breaks."""
    return re.sub(r"[^\n]", " ", part)


def code_alone(source: str) -> str:
    """With spaces in place of comments and strings."""
    return _SKIPPED.sub(lambda found: blank(found[0]), source)


def one_line(source: str) -> str:
    """Without comments and line breaks."""
    return " ".join(_SKIPPED.sub(lambda m: m[0] if m[0][0] == '"' else " ", source).split())


def blocks(source: str) -> dict[str, Block]:
    """By name, for a program that Stan has accepted."""
    code, found, depth, start, opening = code_alone(source), {}, 0, 0, 0
    for brace in re.finditer("[{}]", code):
        opening = brace.start() if depth == 0 else opening
        depth += 1 if brace[0] == "{" else -1
        if depth == 0:
            found[" ".join(code[start:opening].split())] = Block(start, opening, brace.start())
            start = brace.end()
    return found


def body(source: str, name: str) -> str:
    """What stands between a block's braces; nothing if there is no such block."""
    block = blocks(source).get(name)
    return source[block.opening + 1 : block.closing] if block else ""


def with_includes(source: str, folders: list[Path], depth: int = 0) -> str:
    """With each included file's text in its place, so that a saved run holds the whole program."""
    code = code_alone(source)

    def included(found: re.Match[str]) -> str:
        if code[found.start()] != "#":  # in a comment
            return found[0]
        if not folders:
            raise InputError(
                f"The program uses #include {found[1]}, but did not come from a folder. Paste the "
                "included text in its place, or run the file with `mixloo stan`."
            )
        paths = [folder / found[1].lstrip("/") for folder in folders]
        if not (path := next((path for path in paths if path.is_file()), None)):
            raise InputError(f"The program includes {found[1]}, which is not in {folders[0]}.")
        if depth > _DEEPEST_INCLUDE:
            raise InputError(f"{found[1]} includes itself.")
        content = text.decode(limits.file_bytes(path), None)[0]
        return one_line(with_includes(content, [*folders, path.parent], depth + 1))

    return _INCLUDE.sub(included, source)


def without_printing(source: str) -> str:
    """With an empty statement in place of each print statement."""
    for found in re.finditer(r"\bprint\s*\([^;]*", code_alone(source)):
        source = source[: found.start()] + blank(found[0]) + source[found.end() :]
    return source


def with_generated(source: str, statements: str) -> str:
    """With these as its generated quantities. Any others would only cost time."""
    if not (block := blocks(source).get(GENERATED)):
        return source
    return f"{source[: block.opening + 1]}{statements}}}" if statements else source[: block.start]


def flattened(variable: str, shape: tuple[int, ...]) -> str:
    """Statements that declare `mixloo_terms`, in the order of Stan's output."""
    if len(shape) == 1:
        return f"vector[mixloo_n] mixloo_terms = to_vector({variable});"
    indices, place = [f"mixloo_{axis}" for axis in range(len(shape))], "0"
    for index, size in reversed(list(zip(indices, shape, strict=True))):
        place = f"({place}) * {size} + {index} - 1"
    loops = "".join(f"for ({i} in 1:{size}) " for i, size in zip(indices, shape, strict=True))
    element = f"{variable}[{', '.join(indices)}]"
    return f"vector[mixloo_n] mixloo_terms; {loops}mixloo_terms[{place} + 1] = {element};"


def with_mixture(source: str, terms: str) -> str:
    """The program with data that turn its posterior into the mixture, or temper it.

    `terms` are statements that declare `mixloo_terms`. They come first in the model block, in a
    scope of their own, so that their names cannot clash with that block's.
    """
    added, found = (
        f" if (mixloo_power != 1 || mixloo_mixture) {{ {terms}{_TERMS}}} ",
        blocks(source),
    )
    if model := found.get("model"):
        source = source[: model.opening + 1] + added + source[model.opening + 1 :]
    else:
        place = found[GENERATED].start if GENERATED in found else len(source)
        gap = "\n" * (place == len(source))  # the last line may be a comment
        source = f"{source[:place]}{gap} model {{{added}}} {source[place:]}"
    if data := found.get("data"):
        return source[: data.closing] + _DATA + source[data.closing :]
    place = found["functions"].closing + 1 if "functions" in found else 0
    return f"{source[:place]} data {{{_DATA}}} {source[place:]}"
