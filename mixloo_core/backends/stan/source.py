"""Reading and editing a user's Stan program. No edit adds a line, so Stan's line numbers hold."""

import re
from collections.abc import Iterable
from pathlib import Path

from mixloo_core.backends.stan.syntax import Node, block, parse
from mixloo_core.errors import InputError
from mixloo_core.io import limits
from mixloo_core.io.files import text

GENERATED = "generated quantities"

_SKIPPED = re.compile(r'"[^"\n]*"|//[^\n]*|/\*.*?\*/', re.DOTALL)
_INCLUDE = re.compile(r"""#include[ \t]*["'<]?((?<=["'<])[^"'>\n]+|[^\s"'<>]+)["'>]?""")
_DEEPEST_INCLUDE = 20
_RENAMED = {
    "fabs": "abs",
    "cov_exp_quad": "gp_exp_quad_cov",
    "multiply_log": "lmultiply",
    "binomial_coefficient_log": "lchoose",
}
_DATA = " int mixloo_n; int mixloo_mixture; real mixloo_power; vector[mixloo_n] mixloo_log_alpha; "
_TERMS = (
    " if (mixloo_power != 1) target += (mixloo_power - 1) * sum(mixloo_terms);"
    " if (mixloo_mixture) target += log_sum_exp(mixloo_log_alpha - mixloo_terms); "
)


def edited(source: str, changes: Iterable[tuple[int, int, str]]) -> str:
    """With new text in place of each stretch, and after it the line breaks that it held."""
    for start, end, new in sorted(changes, reverse=True):
        source = source[:start] + new + "\n" * source.count("\n", start, end) + source[end:]
    return source


def opening(source: str, section: Node) -> int:
    """The place just after a block's opening brace."""
    return _code_alone(source).index("{", section.start) + 1


def _code_alone(source: str) -> str:
    """With spaces in place of comments and strings."""
    return _SKIPPED.sub(lambda found: " " * len(found[0]), source)


def _one_line(source: str) -> str:
    """Without comments and line breaks."""
    return " ".join(_SKIPPED.sub(lambda m: m[0] if m[0][0] == '"' else " ", source).split())


def with_includes(source: str, folders: list[Path], depth: int = 0) -> str:
    """With each included file's text in its place, so that a saved run holds the whole program."""
    code = _code_alone(source)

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
        return _one_line(with_includes(content, [*folders, path.parent], depth + 1))

    return _INCLUDE.sub(included, source)


def modernised(source: str) -> str:
    """With today's arrays and function names, in place of those that Stan dropped."""

    def written(node: Node) -> str:
        return _one_line(source[node.start : node.end])

    changes = []
    for node in (node for section in parse(source).values() for node in section.walk()):
        if node.kind == "declare" and (sizes := node.parts[1].parts[0]) and len(node.parts) == 2:
            changes += [
                (node.start, node.start, f"array{written(sizes)} "),
                (sizes.start, sizes.end, ""),
            ]
        elif node.kind == "type" and (sizes := node.parts[2]) and not any(sizes.parts):
            changes.append((node.start, node.end, f"array{written(sizes)} {node.text}"))
        elif node.kind == "call" and node.text in _RENAMED:
            changes.append((node.start, node.start + len(node.text), _RENAMED[node.text]))
        elif node.kind == "call" and node.text.endswith("_cdf") and len(node.parts) > 1:
            changes.append((node.parts[0].end, node.parts[1].start, " | "))
    return edited(source, changes)


def without_printing(source: str) -> str:
    """With an empty statement in place of each print statement."""
    nodes = (node for section in parse(source).values() for node in section.walk())
    found = (
        [n for n in nodes if n.kind == "do" and n.parts[0].text == "print"]
        if "print" in source
        else []
    )
    return edited(source, [(node.start, node.end, ";") for node in found])


def with_block(source: str, title: str, statements: str) -> str:
    """With these in place of a block's statements. Absent generated quantities are appended."""
    if section := block(source, title):
        return edited(source, [(opening(source, section), section.end - 1, statements)])
    return f"{source.rstrip()}\n{title} {{{statements}}}\n"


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
        parse(source),
    )
    if model := found.get("model"):
        place = opening(source, model)
    else:
        place = found[GENERATED].start if GENERATED in found else len(source)
        gap = "\n" if place == len(source) else ""  # the last line may be a comment
        added = f"{gap} model {{{added}}} "
    if data := found.get("data"):
        before, declared = data.end - 1, _DATA
    else:
        before, declared = (
            found["functions"].end if "functions" in found else 0,
            f" data {{{_DATA}}} ",
        )
    return edited(source, [(place, place, added), (before, before, declared)])
