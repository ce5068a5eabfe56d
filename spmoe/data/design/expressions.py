"""The expressions a formula may hold, such as log(x) or poly(x, 2).

They are interpreted here and never handed to Python, so a model file cannot run code.
"""

import ast
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from spmoe.data.names import category_label, tidy

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "I": np.positive,
    **{
        name: getattr(np, name)
        for name in ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs", "sin", "cos")
    },
}
# Transforms that learn from the data, with the settings each takes, in positional order.
_TRANSFORMS = {
    "center": (),
    "scale": (),
    "poly": ("degree", "raw"),
    "bs": ("df", "degree", "lower_bound", "upper_bound"),
}
_CATEGORY_MARKERS = ("C", "factor")
_MAX_BASIS_SIZE = 50
_MAX_LENGTH = 500
_QUOTED_OR_CARET = re.compile(r"""`[^`]*`|"[^"]*"|'[^']*'|\^""")

State = dict[str, dict[str, Any]]


class Expression:
    """One factor of a formula: a column, or a function of columns.

    Attributes
    ----------
    columns : list of str
        The columns it reads.
    categorical : bool
        Whether it is `C(column)`.
    reference : str or None
        The reference level that `C(column, ref=...)` names.
    """

    def __init__(self, text: str, *, is_column: bool = False) -> None:
        self.text = text
        self.is_column = is_column
        self.columns: list[str] = []
        self.categorical = False
        self.reference: str | None = None
        self._quoted: dict[str, str] = {}
        if is_column:
            self.columns.append(text)
            return
        if len(text) > _MAX_LENGTH:
            raise ValueError(f"{text[:40]}... is too long. Compute it as a column of the file.")
        try:
            self._tree = ast.parse(_QUOTED_OR_CARET.sub(self._as_python, text), mode="eval").body
        except SyntaxError:
            raise self._unsupported() from None
        if isinstance(self._tree, ast.Call) and _dotted(self._tree.func) in _CATEGORY_MARKERS:
            self._read_category(self._tree)
        else:
            self._compute = self._compile(self._tree)
        if not self.columns:
            raise ValueError(f"{text} uses no column. Take it out of the formula.")

    def evaluate(self, table: pd.DataFrame, state: State) -> np.ndarray:
        """The values, shape (n, m). Transforms reuse `state`, or fill it in if it is empty."""
        for name in self.columns:
            if table[name].dtype.kind != "f":
                raise ValueError(
                    f"Column {name!r} must hold numbers here, but row {table.index[0]} is the "
                    f"text {table[name].iloc[0]!r}. Use a column of numbers."
                )
        if self.is_column:
            return table[self.text].to_numpy()[:, None]
        with np.errstate(all="ignore"):
            values = self._compute(table, state)
        return self._finite(np.asarray(values, dtype=float).reshape(len(table), -1), table)

    def _as_python(self, match: re.Match[str]) -> str:
        if match[0] == "^":
            return "**"
        if match[0].startswith("`"):
            alias = f"_quoted_{len(self._quoted)}"
            self._quoted[alias] = match[0][1:-1]
            return alias
        return match[0]

    def _use_column(self, node: ast.expr) -> str:
        name = _dotted(node)
        if name is None:
            raise self._unsupported()
        self.columns.append(tidy(self._quoted.get(name, name)))
        return self.columns[-1]

    def _read_category(self, call: ast.Call) -> None:
        self.categorical = True
        if not call.args or any(keyword.arg != "ref" for keyword in call.keywords):
            raise self._unsupported()
        self._use_column(call.args[0])
        references = [keyword.value for keyword in call.keywords]
        for contrast in call.args[1:]:
            if not isinstance(contrast, ast.Call):
                raise self._unsupported()
            if _dotted(contrast.func) not in ("contr.treatment", "Treatment"):
                raise self._unsupported()
            references += [*contrast.args, *(keyword.value for keyword in contrast.keywords)]
        if len(references) > 1:
            raise self._unsupported()
        if references:
            self.reference = category_label(self._literal(references[0]))

    def _compile(self, node: ast.expr) -> Callable[[pd.DataFrame, State], Any]:
        match node:
            case ast.Constant(value=int() | float() as number) if abs(number) < 1e300:
                return lambda table, state: np.float64(number)
            case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
                return self._apply(_OPERATORS[type(op)], operand)
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                return self._apply(_OPERATORS[type(op)], left, right)
            case ast.Compare(left=left, ops=[test], comparators=[right]) if (
                type(test) in _OPERATORS
            ):
                return self._apply(_OPERATORS[type(test)], left, right)
            case ast.Call(func=function, args=[argument, *settings], keywords=keywords):
                name = (_dotted(function) or "").removeprefix("np.")
                if name in _FUNCTIONS and not settings and not keywords:
                    return self._apply(_FUNCTIONS[name], argument)
                if name in ("center", "scale") or (name in _TRANSFORMS and node is self._tree):
                    return self._transform(name, node)
                raise self._unsupported()
        column = self._use_column(node)
        return lambda table, state: table[column].to_numpy()

    def _apply(
        self, function: Callable[..., Any], *operands: ast.expr
    ) -> Callable[[pd.DataFrame, State], Any]:
        parts = [self._compile(operand) for operand in operands]
        return lambda table, state: function(*(part(table, state) for part in parts)) * 1.0

    def _transform(self, name: str, call: ast.Call) -> Callable[[pd.DataFrame, State], Any]:
        from formulaic.transforms import TRANSFORMS

        argument = self._compile(call.args[0])
        settings = self._settings(name, call)
        transform: Any = TRANSFORMS[name]
        key = f"{name}@{call.col_offset}"

        def compute(table: pd.DataFrame, state: State) -> Any:
            x = self._finite(np.broadcast_to(argument(table, state), len(table)), table)
            learned = state.setdefault(key, {})
            if name == "bs" and "knots" in learned:
                self._require_within(x, learned["lower_bound"], learned["upper_bound"], table)
            try:
                values = transform(x, _state=learned, **settings)
            except ValueError as error:
                raise ValueError(f"{self.text} cannot be computed: {error}") from None
            return np.column_stack(list(values.values())) if name == "bs" else values

        return compute

    def _settings(self, name: str, call: ast.Call) -> dict[str, Any]:
        allowed = _TRANSFORMS[name]
        nodes = dict(zip(allowed, call.args[1:], strict=False))
        nodes |= {str(keyword.arg): keyword.value for keyword in call.keywords}
        if len(nodes) != len(call.args) - 1 + len(call.keywords) or set(nodes) - set(allowed):
            raise self._unsupported()
        settings = {key: self._literal(node) for key, node in nodes.items()}
        for key, value in settings.items():
            if isinstance(value, str):
                raise self._unsupported()
            if key in ("df", "degree") and not (
                type(value) is int and 0 < value <= _MAX_BASIS_SIZE
            ):
                raise ValueError(
                    f"In {self.text}, {key} must be a whole number from 1 to {_MAX_BASIS_SIZE}."
                )
        return settings

    def _literal(self, node: ast.expr) -> str | float:
        match node:
            case ast.Constant(value=str() | int() | float() as value):
                return value
            case ast.UnaryOp(op=ast.USub(), operand=ast.Constant(value=int() | float() as number)):
                return -number
        raise self._unsupported()

    def _finite(self, values: np.ndarray, table: pd.DataFrame) -> np.ndarray:
        broken = ~np.isfinite(values.reshape(len(table), -1)).all(axis=1)
        if broken.any():
            row = table.iloc[broken.argmax()]
            inputs = ", ".join(f"{name} = {row[name]:g}" for name in dict.fromkeys(self.columns))
            raise ValueError(
                f"{self.text} is not a finite number in row {row.name}, where {inputs} "
                f"({broken.sum():,} of {len(table):,} rows). Change the formula or those rows."
            )
        return values

    def _require_within(self, x: np.ndarray, low: float, high: float, table: pd.DataFrame) -> None:
        outside = (x < low) | (x > high)
        if outside.any():
            raise ValueError(
                f"{self.text} was fitted from {low:g} to {high:g}, but row "
                f"{table.index[outside.argmax()]} has {x[outside.argmax()]:g}. Leave the row out, "
                "or fit again with a wider lower_bound and upper_bound."
            )

    def _unsupported(self) -> ValueError:
        functions = ", ".join([*_FUNCTIONS, *_TRANSFORMS, "C"])
        return ValueError(
            f"{self.text} is not an expression that a formula can hold. Use arithmetic, "
            f"comparisons with numbers, and {functions}; put unusual column names in backticks; "
            "compute anything else as a column of the file."
        )


Term = tuple[Expression, ...]


def _dotted(node: ast.expr) -> str | None:
    """The text of a name such as x or Sepal.Length, or None for any other node."""
    if isinstance(node, ast.Name):
        return node.id
    if isinstance(node, ast.Attribute) and (start := _dotted(node.value)):
        return f"{start}.{node.attr}"
    return None
