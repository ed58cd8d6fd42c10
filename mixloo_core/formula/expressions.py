"""A variable's values: a column by its name, or an expression of columns such as log(x + 1)."""

import re

import numpy as np

from mixloo_core.errors import InputError, unknown
from mixloo_core.formula.functions import FUNCTIONS, Site
from mixloo_core.formula.parser import parse
from mixloo_core.formula.scope import Scope
from mixloo_core.formula.tree import Call, Constant, Name, Node, Sum, walk
from mixloo_core.formula.values import Value, logical
from mixloo_core.io.cells import missing
from mixloo_core.io.table import Table

EACH_ROW = ".row"
"""As a grouping factor, it makes each row a group of its own."""
CONSTANTS = {
    **dict.fromkeys(["TRUE", "T"], logical(np.ones(()), constant=True)),
    **dict.fromkeys(["FALSE", "F"], logical(np.zeros(()), constant=True)),
    "NA": logical(np.full((), np.nan), constant=True),
    "pi": Value.of(np.pi),
    "Inf": Value.of(np.inf),
}


def node_of(text: str, scope: Scope) -> Node:
    """A column's name wins, whatever it looks like."""
    if name := scope.spelled(text):
        return Name(name)
    if not re.search(r"[()`*/+^<>=!&|%-]|^[\d.]+$", text):
        return Name(text)
    return parse(text)


def column_of(node: Name, scope: Scope) -> str | None:
    """The column that it names; None for a constant. Raises InputError for any other name."""
    if not scope.is_column(node.text) and node.text in (*CONSTANTS, EACH_ROW):
        return None
    if not (name := scope.spelled(node.text)):
        raise unknown("column", node.text, scope.table.cells)
    return name


def sources(text: str, where: Scope | Table) -> tuple[str, ...]:
    """The columns that a variable is computed from."""
    scope = where if isinstance(where, Scope) else Scope(where)
    names = (
        column_of(node, scope) for node in walk(node_of(text, scope)) if isinstance(node, Name)
    )
    return tuple(dict.fromkeys(filter(None, names)))


def evaluate(text: str, where: Scope | Table) -> Value:
    """For every row. Raises InputError if it is undefined in a row that has all that it needs."""
    scope = where if isinstance(where, Scope) else Scope(where)
    if text not in scope.evaluated:
        node, length = node_of(text, scope), scope.table.length
        try:
            with np.errstate(all="ignore"):
                value = unchecked(node, scope)
            if value.constant:
                value = Value(np.full(length, value.numbers.item()), value.type, value.levels)
        except InputError:
            raise
        except (TypeError, ValueError, OverflowError, IndexError, StopIteration):
            raise InputError(
                f"'{text}' cannot be computed: a function has arguments that it does not take."
            ) from None
        scope.evaluated[text] = _checked(text, value, node, scope)
    return scope.evaluated[text]


def unchecked(node: Node, scope: Scope) -> Value:
    """NaN wherever it is undefined."""
    match node:
        case Constant(value):
            return Value.of(value)
        case Name(text):
            if name := column_of(node, scope):
                return scope.column(name)
            return CONSTANTS.get(text) or Value(np.arange(1.0, scope.table.length + 1))
        case Sum(parts):
            total, at = Value.of(0), Site(scope, str(node))
            for sign, part in parts:
                total = FUNCTIONS[sign](at, total, unchecked(part, scope))
            return total
    assert isinstance(node, Call)
    if node.function not in FUNCTIONS:
        usable = sorted((name for name in FUNCTIONS if name[0].isalpha()), key=str.casefold)
        raise InputError(
            f"'{node}' is not a column or an allowed expression. Use numbers, + - * / ^, "
            f"comparisons and {', '.join(usable)}. Put unusual names in `backticks`."
        )
    named = {name.replace(".", "_"): unchecked(value, scope) for name, value in node.named}
    arguments = [unchecked(argument, scope) for argument in node.arguments]
    return FUNCTIONS[node.function](Site(scope, str(node)), *arguments, **named)


def _checked(text: str, value: Value, node: Node, scope: Scope) -> Value:
    if value.numbers.ndim == 2 and value.numbers.shape[1] == 1:
        value = Value(value.numbers[:, 0])
    numbers = value.numbers.reshape(scope.table.length, -1)
    if value.has_levels or np.isfinite(numbers).all():
        return value
    broken = np.isnan(numbers).any(axis=1) & (Name("NA") not in walk(node))
    for name in sources(text, scope):
        broken &= ~missing(scope.series(name).cells)
    if len(rows := 1 + np.flatnonzero(broken | np.isinf(numbers).any(axis=1))):
        raise InputError(
            f"'{text}' is infinite or undefined in row {rows[0]} ({len(rows)} in all). "
            "Correct or blank those cells, or choose another transform."
        )
    return value
