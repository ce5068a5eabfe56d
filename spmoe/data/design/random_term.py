"""lme4's way to write random effects, as in y ~ x + (1 + x | id)."""

from typing import NamedTuple

from spmoe.data.design.syntax import Name, Node, Operation, as_written, parse, write

_ONE_FACTOR = "Random effects have one grouping factor."


class RandomTerm(NamedTuple):
    formula: str  # without the term
    random: str
    groups: str

    def __str__(self) -> str:
        return f"{self.formula} + ({self.random} | {as_written(self.groups)})"


def split_random_term(formula: str) -> RandomTerm | None:
    """Take the term out of a formula that has one. Any other use of "|" is left in."""
    tree = parse(formula) if "|" in formula else None
    if not (isinstance(tree, Operation) and tree.operator == "~" and len(tree.operands) == 2):
        return None
    response, right = tree.operands
    if _is_bar(right) and not formula.rstrip().endswith(")"):
        return None  # y ~ x | id, by which flexmix means groups alone
    summands = _summands(right)
    bars = [node for sign, node in summands if sign == "+" and _is_bar(node)]
    if not bars:
        return None
    sides = [node.operands for node in bars if isinstance(node, Operation)]
    slopes, factor = sides[0]
    _refuse_several_factors([each for _, each in sides])
    if not isinstance(factor, Name):
        raise ValueError(f"The groups of random effects must be a column, not {write(factor)}.")
    others = [(sign, node) for sign, node in summands if node not in bars or sign == "-"]
    fixed = " ".join(f"{sign} {_enclosed(node)}" for sign, node in others).removeprefix("+ ")
    return RandomTerm(f"{write(response)} ~ {fixed or 1}", write(slopes), factor.name)


def _refuse_several_factors(factors: list[Node]) -> None:
    names = list(dict.fromkeys(map(write, factors)))
    for factor in factors:
        if isinstance(factor, Operation) and factor.operator in ("/", ":", "%in%"):
            raise ValueError(
                f"Nested groups, as in {write(factor)}, are not supported. {_ONE_FACTOR} Give a "
                "column that labels the innermost groups, and the outer ones as a covariate."
            )
    if len(names) > 1:
        raise ValueError(
            f"Crossed or nested groups, here {' and '.join(names)}, are not supported. "
            f"{_ONE_FACTOR} Keep one, and give the other as a covariate."
        )
    if len(factors) > 1:
        raise ValueError(
            f"Uncorrelated random effects, in several terms for {names[0]}, are not supported. "
            f"Write one term, as in (1 + x | {names[0]})."
        )


def _summands(node: Node) -> list[tuple[str, Node]]:
    """Each with its sign. The chain may be far too long for recursion."""
    found = []
    while isinstance(node, Operation) and node.operator in ("+", "-") and len(node.operands) == 2:
        found.append((node.operator, node.operands[1]))
        node = node.operands[0]
    return [("+", node), *reversed(found)]


def _is_bar(node: Node) -> bool:
    return isinstance(node, Operation) and node.operator == "|"


def _enclosed(node: Node) -> str:
    """Write a summand, in parentheses if it needs them."""
    return write(Operation("+", (Name("x"), node))).removeprefix("x + ")
