"""What a program's variables are, and what each is made from."""

import re
from collections import defaultdict
from functools import cached_property, partial
from typing import NamedTuple

from mixloo_core.backends.stan import source, statements, syntax
from mixloo_core.backends.stan.stan_density import compiled
from mixloo_core.backends.stan.statements import Around, placed
from mixloo_core.backends.stan.syntax import NONE, Node
from mixloo_core.errors import InputError

_TYPE = re.compile(r"(?:array\[(,*)\]\s*)?\b(int|real|vector|row_vector|matrix|complex\w*)\b")


class Refusal(InputError):
    """The model block cannot be split into rows."""

    @classmethod
    def at(cls, program: str, line: int, reason: str) -> "Refusal":
        """`reason` goes on from 'Line 7'."""
        return cls(
            f"The program has no log_lik, and MixLOO cannot derive one. Line {line} {reason}\n\n"
            f"{line}: {program.split(chr(10))[line - 1].strip()[:200]}"
        )


class Type(NamedTuple):
    """Without sizes."""

    array: int
    base: str

    @property
    def rank(self) -> int:
        """How many indices lead to a number."""
        return self.array + ("vector" in self.base) + 2 * ("matrix" in self.base)


class Assignment(NamedTuple):
    """A declaration's value counts as one."""

    left: Node
    right: Node
    around: Around


def values(*nodes: Node) -> set[str]:
    """The variables that some code reads for more than their size."""
    found = {node.text for node in nodes if node.kind == "name"}
    parts = [
        p for n in nodes if not (n.kind == "call" and n.text in statements.SIZES) for p in n.parts
    ]
    return found | values(*parts) if parts else found


def conditions(around: Around) -> list[Node]:
    """What decides whether a statement runs."""
    return [each.parts[0] for each in around if each.kind in ("if", "while")]


def adds_to_target(statement: Node) -> bool:
    """With ~ or with target +=."""
    return statement.kind == "tilde" or statements.written(statement) == ["target"]


class Scope:
    """The assignments in some code, whatever their order."""

    def __init__(self, *sections: Node) -> None:
        self.types: dict[str, Node] = {}
        self.assignments: dict[str, list[Assignment]] = defaultdict(list)
        for statement, around in (found for section in sections for found in placed(section)):
            if statement.kind == "declare":
                for item in statement.parts[1:]:
                    self.types[item.text] = statement.parts[0]
                    if value := item.parts[1]:
                        made = Assignment(syntax.name(item.text), value, around)
                        self.assignments[item.text].append(made)
            elif statement.kind == "assign":
                left, right = statement.parts
                for name in statements.written(statement):
                    self.assignments[name].append(Assignment(left, right, around))

    def origins(self, *nodes: Node) -> set[str]:
        """Every variable that these values depend on."""
        found, new = set[str](), values(*nodes)
        while new:
            found |= new
            made = (each for name in new for each in self.assignments.get(name, ()))
            new = (
                values(*(n for a in made for n in (a.left, a.right, *conditions(a.around)))) - found
            )
        return found


class Flow(Scope):
    """A whole program, before its generated quantities."""

    def __init__(self, program: str) -> None:
        self.program, self._words = program, set(re.findall(r"\w+", program))
        self.model = _without_subtotals(syntax.block(program, "model").rewritten(self._plainer))
        titles = ("data", "transformed data", "parameters", "transformed parameters")
        given, derived, free, bound = (syntax.block(program, title) for title in titles)
        super().__init__(given, derived, free, bound, self.model)
        self.given, self.parameters = statements.variables(given), statements.variables(free)
        self.data = self.given | statements.variables(derived)
        self.types |= self.data | self.parameters | statements.variables(bound)
        self.functions = {f.text: f for f in syntax.block(program, "functions").parts}
        self.element = syntax.name(self.fresh("i", "n", "k", "j", "m"))
        """The index of the loop that takes a vectorised statement apart."""

    def fresh(self, *names: str) -> str:
        """The first of these names that the program does not use, or else one like it."""
        spare = (name for name in names if name not in self._words)
        return next(spare, None) or self.fresh(f"my_{names[0]}")

    def _plainer(self, node: Node) -> Node | None:
        """A loop over values becomes one over their indices, and a local log_lik is renamed."""
        if node.kind in ("name", "item") and node.text == "log_lik":
            return Node(node.kind, self.fresh("local_lik"), node.parts)
        if node.kind != "for" or node.parts[0].kind == "range":
            return None
        index, (whole, body) = self.fresh(f"{node.text}_at"), node.parts
        body = syntax.replaced(
            body, {syntax.name(node.text): syntax.indexed(whole, syntax.name(index))}
        )
        span = Node("range", "", (syntax.ONE, syntax.call("size", whole)))
        return Node("for", index, (span, body), line=node.line).rewritten(self._plainer)

    def varies(self, *nodes: Node) -> bool:
        """Whether these values depend on a parameter."""
        return bool(self.origins(*nodes) & self.parameters.keys())

    def sizes(self, name: str) -> tuple[Node, ...]:
        """As declared. A loop's index has none."""
        return syntax.axes(self.types[name]) if name in self.types else ()

    def arrays_behind(self, *nodes: Node) -> list[str]:
        """The variables of the data block that these values are made from, the arrays alone."""
        found = self.origins(*nodes)
        return [name for name in self.given if name in found and self.sizes(name)]

    def refusal(self, statement: Node, reason: str) -> Refusal:
        """`reason` goes on from 'Line 7'."""
        return Refusal.at(self.program, statement.line, reason)

    def with_model(self, model: Node) -> str:
        """The program with another model block, and no generated quantities."""
        shorter = source.with_block(self.program, source.GENERATED, "")
        return source.with_block(shorter, "model", statements.as_local(model))

    def types_at(self, statement: Node, *expressions: Node) -> list[Type]:
        """Stan's compiler knows them, and says so when asked to store them in an integer."""
        listed = ", ".join(map(str, expressions))
        question = Node("code", f"{{ int {self.element} = 1; int mixloo_type = (1, {listed}); }}")
        try:
            compiled(
                self.with_model(
                    self.model.rewritten(lambda n: question if n is statement else None)
                )
            )
            answer = ""
        except RuntimeError as error:
            answer = str(error).rpartition("tuple(")[2]
        found = [
            Type(len(m[1]) + 1 if m[1] is not None else 0, m[2]) for m in _TYPE.finditer(answer)
        ]
        if len(found) != len(expressions) + 1:
            raise self.refusal(statement, "has arguments of a type that cannot be taken apart.")
        return found[1:]

    def called(self, node: Node) -> Node:
        """The program's own function that this calls, or NONE."""
        name = re.sub(r"_lup([dm]f)$", r"_lp\1", node.text)
        return self.functions.get(name, NONE) if node.kind == "call" else NONE

    @cached_property
    def variates(self) -> dict[str, set[int]]:
        """For each function that takes one of Stan's densities: of which of its arguments."""
        found: dict[str, set[int]] = {}
        for function in [*self.functions.values()] * 2:  # one may be called before its definition
            taken = []
            for node in function.parts[2].walk():
                if (own := self.called(node)) and own.text in found:
                    taken += [NONE, *(node.parts[place] for place in found[own.text])]
                elif node.kind == "tilde" or (statements.is_law(node) and not own):
                    taken.append(node.parts[0])
            scope, names = Scope(function.parts[2]), set[str]()
            while more := {n for node in taken for n in statements.subjects(node)} - names:
                names |= more
                taken = [made.right for name in more for made in scope.assignments.get(name, ())]
            if names or taken:
                formals = enumerate(function.parts[1].parts)
                found[function.text] = {place for place, each in formals if each.text in names}
        return found


def _without_subtotals(model: Node) -> Node:
    """Where a number only gathers terms and is then added to the target, they go there at once."""
    for last in (each for each in model.parts if each.kind == "assign" and adds_to_target(each)):
        total = last.parts[1]
        earlier = (
            each for part in model.parts[: model.parts.index(last)] for each, _ in placed(part)
        )
        added = [s for s in earlier if s.kind == "assign" and (s.text, s.parts[0]) == ("+=", total)]
        zeros = [f"real {total} = {zero}" for zero in ("0", "0.0")]
        starts = any(each.kind == "declare" and str(each) in zeros for each in model.parts)
        if starts and sum(node == total for node in model.walk()) == len(added) + 1:
            return _without_subtotals(model.rewritten(partial(_redirected, last, added)))
    return model


def _redirected(last: Node, added: list[Node], node: Node) -> Node | None:
    return (
        node.having(last.parts[0], node.parts[1])
        if node in added
        else NONE
        if node is last
        else None
    )
