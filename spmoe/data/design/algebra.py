"""Expanding sums, products and "." into terms, by the rules of R's terms.formula."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from spmoe import limits
from spmoe.data.design.expressions import MAX_LENGTH, Expression, Term
from spmoe.data.design.syntax import Call, Constant, Name, Node, Operation, walk, write

DOT = Name(".")

_POWERS = ("^", "**")
_OPERATORS = ("+", "-", "*", "/", ":", "%in%", *_POWERS)
_MAX_PRODUCTS = 300_000

# Terms in order, each under the set of its variables, so that a:b and b:a are one.
_Terms = dict[frozenset[Expression], Term]


@dataclass(frozen=True)
class Side:
    """A right-hand side: its terms without the intercept, lowest order first, and its offsets."""

    terms: list[Term]
    offsets: list[Expression]


def variable(node: Node) -> Expression:
    """The expression that a formula's operators treat as one variable."""
    parts = list(walk(node))
    if len(parts) > MAX_LENGTH // 2:
        raise ValueError("An expression is too long. Compute it as a column of the file.")
    for part in parts:
        _refuse_if_unlike_r(part)
    if isinstance(node, Operation) and node.operator == "{":
        node = node.operands[0]
    if isinstance(node, Name):
        return Expression(node.name, is_column=True)
    return Expression(write(node))


def expand(side: Node, others: Sequence[Expression], read: Callable[[Node], Expression]) -> Side:
    """Expand a side, in which "." stands for `others`.

    `read` must return one and the same object for all spellings of a variable.
    """
    expansion = _Expansion(others, read)
    terms = expansion.sum(side, outermost=True)
    if not expansion.intercept:
        raise ValueError(
            "The experts, the gate, the spread and random effects always have intercepts. "
            "Remove the 0 or -1."
        )
    return Side(sorted(terms.values(), key=len), list(dict.fromkeys(expansion.offsets)))


class _Expansion:
    def __init__(self, others: Sequence[Expression], read: Callable[[Node], Expression]) -> None:
        self._others = others
        self._read = read
        self.intercept = True
        self.offsets: list[Expression] = []

    def sum(self, node: Node, *, outermost: bool = False, positive: bool = True) -> _Terms:
        """A chain of + and -, from left to right. It may be far too long for recursion."""
        chain: list[tuple[bool, Node]] = []
        while isinstance(node, Operation) and node.operator in ("+", "-"):
            chain.append((node.operator == "+", node.operands[-1]))
            if len(node.operands) == 1:
                break
            node = node.operands[0]
        else:
            if not chain:
                return self._summand(node, outermost, positive)
            chain.append((True, node))
        terms: _Terms = {}
        for added, operand in reversed(chain):
            part = self.sum(operand, outermost=outermost and added, positive=positive == added)
            for key, term in part.items():
                if added:
                    terms.setdefault(key, term)
                else:
                    terms.pop(key, None)
        return terms

    def _summand(self, node: Node, outermost: bool, positive: bool) -> _Terms:
        match node:
            case Constant(0 | 1 as value):
                self.intercept = bool(value) == positive
                return {}
            case Call("offset", arguments, keywords):
                if not outermost or len(arguments) != 1 or keywords:
                    raise ValueError(
                        f"{write(node)} can only be added, with one argument: y ~ x + offset(z)."
                    )
                self.offsets.append(self._read(arguments[0]))
                return {}
            case Operation("^" | "**", (base, exponent)):
                return self._power(node, self._operand(base, node, positive), exponent)
            case Operation(operator, operands) if operator in _OPERATORS:
                left, right = (self._operand(each, node, positive) for each in operands)
                return _combine(operator, left, right)
            case Operation("|"):
                raise ValueError(
                    "Outside I(), '|' can only add random effects, in parentheses: y ~ x + "
                    "(1 + x | id). Give the gate's covariates with --gate, and groups alone with "
                    "--groups."
                )
            case Operation(operator, operands) if operator != "{" and any(map(_joins, operands)):
                raise ValueError(
                    f"In R, {write(node)} is all one variable. Put the part that you mean inside "
                    "I(), as in x + I(z > 2)."
                )
        variables = self._others if node == DOT else [self._read(node)]
        return _distinct((each,) for each in variables)

    def _operand(self, node: Node, parent: Node, positive: bool) -> list[Term]:
        terms = self.sum(node, positive=positive)
        if not terms:
            raise ValueError(
                f"In {write(parent)}, {write(node)} stands for no term. Take it out, or write "
                "arithmetic inside I(), as in I(1/x)."
            )
        return list(terms.values())

    def _power(self, node: Operation, base: list[Term], exponent: Node) -> _Terms:
        order = exponent.value if isinstance(exponent, Constant) else None
        if not (isinstance(order, float) and order.is_integer() and order > 0):
            raise ValueError("Write a power of a column inside I(), as in I(x^0.5).")
        if not _joins(node.operands[0]) and node.operands[0] != DOT:
            name = write(node.operands[0])
            raise ValueError(
                f"In a formula, {name}{node.operator}2 means interactions, not a square. "
                f"Write I({name}^2) or poly({name}, 2)."
            )
        terms = _distinct(base)
        for _ in range(min(int(order), len(base)) - 1):
            terms = _products(base, list(terms.values()))
        return terms


def _joins(node: Node) -> bool:
    return isinstance(node, Operation) and node.operator in _OPERATORS and len(node.operands) == 2


def _combine(operator: str, left: list[Term], right: list[Term]) -> _Terms:
    if operator == ":":
        return _products(left, right)
    if operator == "*":
        return _distinct([*left, *right, *_products(left, right).values()])
    if operator == "%in%":
        return _products(left, [_merged(right)])
    return _distinct([*left, *_products([_merged(left)], right).values()])


def _products(left: list[Term], right: list[Term]) -> _Terms:
    if len(left) * len(right) <= _MAX_PRODUCTS:
        terms = _distinct(_merged([first, second]) for first in left for second in right)
        if len(terms) <= 10 * limits.MAX_COLUMNS:  # some may yet be subtracted
            return terms
    raise ValueError("The formula has far too many interactions. List the ones you need.")


def _merged(terms: Iterable[Term]) -> Term:
    return tuple(dict.fromkeys(each for term in terms for each in term))


def _distinct(terms: Iterable[Term]) -> _Terms:
    distinct: _Terms = {}
    for term in terms:
        distinct.setdefault(frozenset(term), term)
    return distinct


def _refuse_if_unlike_r(node: Node) -> None:
    """Refuse what saved models may hold, and expressions therefore read, but R reads otherwise."""
    match node:
        case Call("bs" | "ns" | "poly" as name, (_, _, _, *_)):
            example = {"bs": "df=5, degree=2", "ns": "knots=c(1, 2)", "poly": "2, raw=TRUE"}[name]
            raise ValueError(f"Name the settings of {write(node)}, as in {name}(x, {example}).")
        case Call("contr.treatment") if any(
            isinstance(part, Constant) and isinstance(part.value, float) for part in walk(node)
        ):
            raise ValueError(
                f"In R, the number in {write(node)} counts levels and does not name one. "
                "Name the reference level as in C(g, ref=2)."
            )
