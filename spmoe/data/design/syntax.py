"""R's syntax for formulas: from text to a tree, and back.

Python's parser cannot stand in: it binds ^, !, & and | differently, and reserves names like yield.
"""

import ast
import re
from collections.abc import Iterator
from dataclasses import dataclass

from spmoe.data.names import tidy

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")

# How tightly each operator binds, as in R's ?Syntax.
_INFIX = {
    "~": 1,
    "|": 2,
    "&": 3,
    **dict.fromkeys(COMPARISONS, 5),
    **dict.fromkeys(("+", "-"), 6),
    **dict.fromkeys(("*", "/"), 7),
    **dict.fromkeys(("%in%", "%%", "%/%"), 8),
    ":": 9,
    **dict.fromkeys(("^", "**"), 11),
}
_PREFIX = {"~": 1, "!": 4, "+": 10, "-": 10}
_POWER, _ATOM = 11, 12
_TRUTH = {"TRUE": True, "FALSE": False, "True": True, "False": False}
_MAX_DEPTH = 120

_LETTER = r"(?:[\w.]|[^\x00-\x7f\s\u2018-\u201f\u2212])"  # but no curly quote or minus sign
_TOKEN = re.compile(
    rf"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?L?(?!{_LETTER}))
    |(?P<name>{_LETTER}+|`[^`]+`)
    |(?P<string>"(?:[^"\\\n]|\\[\\'"])*"|'(?:[^'\\\n]|\\[\\'"])*')
    |(?P<sign>\*\*|<-|[<>=!]=|%[^%\s]*%|\S)""",
    re.VERBOSE,
)


@dataclass(frozen=True)
class Name:
    name: str
    quoted: bool = False


@dataclass(frozen=True)
class Constant:
    value: bool | float | str
    text: str


@dataclass(frozen=True)
class Operation:
    """An operator with one operand or two. "{" stands for braces around one."""

    operator: str
    operands: tuple["Node", ...]


@dataclass(frozen=True)
class Call:
    function: str
    arguments: tuple["Node", ...]
    keywords: tuple[tuple[str, "Node"], ...] = ()


Node = Name | Constant | Operation | Call


def parse(text: str) -> Node:
    """The tree of a formula or expression. Parentheses leave no node of their own."""
    parser = _Parser(text)
    tree = parser.expression(0)
    parser.expect("")
    return tree


def write(node: Node) -> str:
    """One spelling for a tree, which `parse` reads back. Design columns are named by it."""
    match node:
        case Name(name, quoted):
            return f"`{name}`" if quoted else name
        case Constant(_, text):
            return text
        case Call(function, arguments, keywords):
            named = (f"{key}={write(value)}" for key, value in keywords)
            return f"{function}({', '.join([*map(write, arguments), *named])})"
    operator, strength = node.operator, _strength(node)
    if operator == "{":
        return f"{{{write(node.operands[0])}}}"
    if len(node.operands) == 1:
        return operator + _enclosed(node.operands[0], strength)
    left = _enclosed(node.operands[0], strength + (strength == _POWER or operator in COMPARISONS))
    right = _enclosed(node.operands[1], strength + (strength != _POWER))
    return f"{left}:{right}" if operator == ":" else f"{left} {operator} {right}"


def as_written(column: str) -> str:
    """A column's name as a formula or a condition must spell it."""
    plain = column.isidentifier() and isinstance(parse(column), Name)
    return write(Name(column, quoted=not plain))


def walk(node: Node) -> Iterator[Node]:
    """The node and all below it, in the order in which they are written."""
    waiting = [node]
    while waiting:
        yield (node := waiting.pop())
        if isinstance(node, Operation):
            waiting += reversed(node.operands)
        elif isinstance(node, Call):
            waiting += reversed([*node.arguments, *(value for _, value in node.keywords)])


def _strength(node: Node) -> int:
    if not isinstance(node, Operation):
        return _ATOM
    return (_PREFIX if len(node.operands) == 1 else _INFIX).get(node.operator, _ATOM)


def _enclosed(node: Node, strength: int) -> str:
    return write(node) if _strength(node) >= strength else f"({write(node)})"


class _Parser:
    """Precedence climbing over (kind, text) tokens. The text "" marks the end."""

    def __init__(self, text: str) -> None:
        self._text = text
        found = [(str(match.lastgroup), match[0]) for match in _TOKEN.finditer(text)]
        self._tokens = [("sign", ""), *reversed(found)]
        self._depth = 0

    def expression(self, at_least: int) -> Node:
        """Read on while the operators bind at least so tightly."""
        depth = self._depth
        self._depth += 1
        if depth > _MAX_DEPTH:
            raise self._unreadable("it is nested too deeply", "Compute a part of it as a column.")
        left = self._operand()
        while (strength := _INFIX.get(self._next, -1)) >= at_least:
            _, operator = self._tokens.pop()
            self._depth += operator not in ("+", "-")  # a long sum is ordinary
            left = Operation(operator, (left, self.expression(strength + (strength != _POWER))))
            if operator in COMPARISONS and self._next in COMPARISONS:
                raise self._unreadable("comparisons cannot be chained", "Write a < x & x < b.")
        self._depth = depth
        return left

    def expect(self, sign: str) -> None:
        if not self._accept(sign):
            raise self._unexpected()

    @property
    def _next(self) -> str:
        return self._tokens[-1][1]

    def _accept(self, sign: str) -> bool:
        return self._next == sign and bool(self._tokens.pop())

    def _operand(self) -> Node:
        kind, text = self._tokens[-1]
        if kind == "sign" and text not in (*_PREFIX, "(", "{"):
            raise self._unexpected()
        self._tokens.pop()
        if kind == "number":
            digits = text.removesuffix("L")
            return Constant(float(digits), digits if digits.isdecimal() else repr(float(digits)))
        if kind == "string":
            value = tidy(ast.literal_eval(text.replace("\x00", "")))
            return Constant(value, repr(value))
        if kind == "name":
            if self._accept("("):
                return self._call(text)
            if text in _TRUTH:
                return Constant(_TRUTH[text], text)
            return Name(tidy(text.strip("`")), quoted=text.startswith("`"))
        if text in _PREFIX:
            return Operation(text, (self.expression(_PREFIX[text] + 1),))
        inner = self.expression(0)
        self.expect(")" if text == "(" else "}")
        return inner if text == "(" else Operation("{", (inner,))

    def _call(self, function: str) -> Call:
        arguments: list[Node] = []
        keywords: list[tuple[str, Node]] = []
        while not self._accept(")"):
            if arguments or keywords:
                self.expect(",")
            value = self.expression(0)
            if isinstance(value, Name) and self._accept("="):
                keywords.append((value.name, self.expression(0)))
            else:
                arguments.append(value)
        return Call(function, tuple(arguments), tuple(keywords))

    def _unexpected(self) -> ValueError:
        remedies = {
            "": "Complete it, and close every bracket.",
            "<-": "In R it is an assignment. To compare with a negative number, write x < -1.",
            "=": "Compare with ==, and separate the response from the covariates with ~.",
            "|": "Write one bar. Uncorrelated random effects, (x || id), are not supported.",
            "$": "Name the column alone, without its table.",
        }
        general = (
            "Join terms with +, and put names with spaces or signs in backticks, as in `body mass`."
        )
        cause = f"{self._next!r} is out of place" if self._next else "it ends too soon"
        return self._unreadable(cause, remedies.get(self._next, general))

    def _unreadable(self, cause: str, remedy: str) -> ValueError:
        return ValueError(f"The formula {self._text.strip()!r} cannot be read: {cause}. {remedy}")
