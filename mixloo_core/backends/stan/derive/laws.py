"""What must be known of Stan's distributions, to write them for one row at a time."""

from mixloo_core.backends.stan.syntax import (
    CONDITIONAL,
    NONE,
    ONE,
    Node,
    call,
    indexed,
    infix,
    operand,
)

_RANKS = {
    "categorical": (0, 1),
    "ordered_": (0, 0, 1),
    "multi_normal": (1, 1, 2),
    "multi_student_t": (1, 0, 1, 2),
    "dirichlet": (1, 1),
    "multinomial": (1, 1),
    **dict.fromkeys(
        ("wishart", "inv_wishart", "lkj_", "multi_gp", "gaussian_dlm", "matrix_"), (9,)
    ),
}
PRECISIONS = {
    "multi_normal": "inverse_spd({})",
    "multi_normal_cholesky": "inverse_spd(multiply_lower_tri_self_transpose({}))",
    "multi_normal_prec": "{}",
}
"""The normal distributions of a whole vector, and the precision matrix from their last argument."""


def family(law: Node) -> str:
    """'normal', of normal_lccdf(...)."""
    return found[1] if (found := CONDITIONAL.fullmatch(law.text)) else law.text


def ranks(law: Node) -> list[int]:
    """How many axes each argument has for one observation. An argument with more is vectorised."""
    known = next((own for start, own in _RANKS.items() if law.text.startswith(start)), ())
    return [*known, *[0] * len(law.parts)][: len(law.parts)]


def without_glm(law: Node, row: Node) -> Node:
    """The same density, with its linear predictor written out. `row` picks a row of the design."""
    if not (name := family(law)).endswith("_glm"):
        return law
    plain = law.text.replace("_id_glm", "").replace("_glm", "")
    given = 2 if name.startswith("binomial") else 1
    first, (x, *rest) = law.parts[:given], law.parts[given:]
    if name.startswith("ordered"):
        return call(plain, *first, infix(x, "*", rest[0]), rest[1])
    product = infix(x, "*", rest[1])
    if name.startswith("categorical"):
        product = Node(
            "suffix", "'", (operand(infix(indexed(x, row), "*", rest[1]) if row else product),)
        )
    return call(plain, *first, Node("infix", "+", (operand(rest[0]), product)), *rest[2:])


def kept_mass(law: Node, truncation: Node) -> Node:
    """The log probability between the bounds of T[lower, upper]."""
    lower, upper = truncation.parts[0].parts if truncation else (NONE, NONE)
    if lower and law.text.endswith("mf"):
        lower = infix(lower, "-", ONE)

    def tail(side: str, bound: Node) -> Node:
        return call(f"{family(law)}_{side}", bound, *law.parts[1:])

    if lower and upper:
        return call("log_diff_exp", tail("lcdf", upper), tail("lcdf", lower))
    return tail("lccdf", lower) if lower else tail("lcdf", upper) if upper else NONE
