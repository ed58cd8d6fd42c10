"""Write docs/library.md from the docstrings of the public names: python docs/build_reference.py"""

import ast
import dataclasses
import inspect
import re
import textwrap
from collections.abc import Callable, Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import mixloo_core as ml

PAGE = Path(__file__).with_name("library.md")
_OPENING = """# The library's reference

These are the names in `mixloo_core.__all__`. The examples assume `import mixloo_core as ml` and
`import numpy as np`, in a checkout. This page is built from the docstrings, by
`python docs/build_reference.py`."""


def _function(name: str, function: Callable[..., Any]) -> Iterator[str]:
    signature = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
    yield f"### `{name}`\n\n```python\n{name}{inspect.Signature(bare)}\n```"
    summary, *sections = re.split(r"\n(\w+)\n-{3,}\n", inspect.getdoc(function) or "")
    yield summary.strip()
    for heading, text in zip(sections[::2], sections[1::2], strict=True):
        entries = re.findall(r"(?m)^(\S.*)\n((?: .*\n?)+)", text)
        if heading == "Examples":
            yield f"```pycon\n{text.strip()}\n```"
        elif entries:
            lead = "" if heading == "Parameters" else f"{heading} "
            yield "\n".join(f"- {lead}`{k}`: {' '.join(v.split())}" for k, v in entries)


def _fields(kind: type) -> dict[str, str]:
    """Each field, with the string that stands under it in the source."""
    if not dataclasses.is_dataclass(kind):
        return {}
    found = dict.fromkeys((field.name for field in dataclasses.fields(kind) if field.repr), "")
    for base in filter(dataclasses.is_dataclass, kind.__mro__):
        (tree,) = ast.parse(textwrap.dedent(inspect.getsource(base))).body
        for pair in pairwise(getattr(tree, "body", [])):
            match pair:
                case ast.AnnAssign(ast.Name(name)), ast.Expr(ast.Constant(str(text))) if (
                    name in found
                ):
                    found[name] = text
    return found


def _class(name: str, kind: type) -> Iterator[str]:
    yield f"### `{name}`\n\n{inspect.getdoc(kind)}"
    members = _fields(kind)
    for key, member in vars(kind).items():
        if key[0] != "_" and key not in members and hasattr(member, "__get__"):
            members[key] = inspect.getdoc(getattr(kind, key)) or ""
    first = {key: " ".join(text.split("\n\n")[0].split()) for key, text in members.items()}
    if plain := [f"`{key}`" for key, text in first.items() if not text]:
        yield f"It has {', '.join(plain)}{', and these:' if len(plain) < len(first) else '.'}"
    if described := [f"- `{key}`: {text}" for key, text in first.items() if text]:
        yield "\n".join(described)


def page() -> str:
    """The whole page."""
    public = {name: getattr(ml, name) for name in ml.__all__ if name[0] != "_"}
    parts = [_OPENING, "## Functions"]
    parts += [p for k, v in public.items() if not inspect.isclass(v) for p in _function(k, v)]
    parts += ["## Classes"]
    parts += [p for k, v in public.items() if inspect.isclass(v) for p in _class(k, v)]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
