"""The operators and functions that work row by row, with the meanings that R gives them."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from spmoe.data.design.categories import TRUTH, factorize, holds_numbers, locate
from spmoe.data.names import level_label

# A value for each row. A Series is a column as it is stored, or categories; an array of booleans
# is logical, and any other array holds floats. A constant is a str or an array of no dimensions.
Value: TypeAlias = pd.Series | np.ndarray | str


class Function(NamedTuple):
    """`steps` marks one that jumps, and so has no slope to report."""

    compute: Callable[..., np.ndarray]
    arities: range = range(1, 2)
    steps: bool = False


class Undefined(Exception):
    """Some rows have no value: for the `reason` given, or else since R would give NA or Inf."""

    def __init__(self, rows: np.ndarray, reason: str = "") -> None:
        self.rows, self.reason = rows, reason


def numbers(value: Value) -> np.ndarray:
    """The value as floats. True counts as 1, and other categories are refused."""
    if isinstance(value, str):
        raise ValueError(f"The text {value!r} is no number. Put a column's name in backticks.")
    if isinstance(value, np.ndarray) or value.dtype.kind in "fiub":
        return np.asarray(value, dtype=float)
    codes, labels = factorize(value)
    if set(labels) <= set(TRUTH):
        return np.array([label == "TRUE" for label in labels], dtype=float)[codes]
    raise ValueError(
        f"Column {value.name!r} must hold numbers here, but row {value.index[0]} is the "
        f"text {str(value.iloc[0])!r}. Use a column of numbers."
    )


def is_among(value: Value, choices: list[str | float]) -> np.ndarray:
    """R's %in%."""
    texts = [choice for choice in choices if isinstance(choice, str)]
    if not texts and not _is_text(value):
        return np.isin(_defined(value), choices)
    column = value if isinstance(value, pd.Series) else pd.Series(np.atleast_1d(value))
    labels = [level_label(choice) for choice in choices]
    if not texts and set(factorize(column)[1]) <= set(TRUTH):
        return np.isin(numbers(column), choices)
    return locate(column, labels, spelled=bool(texts) and not holds_numbers(column)) >= 0


def _is_text(value: Value) -> bool:
    return isinstance(value, str) or value.dtype.kind not in "fiub"


def _defined(value: Value) -> np.ndarray:
    values = numbers(value)
    if (undefined := np.isnan(values)).any():
        raise Undefined(undefined)
    return values


def _equal(left: Value, right: Value) -> np.ndarray:
    if not (_is_text(left) or _is_text(right)):
        return _defined(left) == _defined(right)
    for value, constant in ((left, right), (right, left)):
        if isinstance(constant, str):
            return is_among(value, [constant])
        if constant.ndim == 0:
            return is_among(value, [constant.item()])
    first, second = (factorize(pd.Series(value)) for value in (left, right))
    return np.array(first[1])[first[0]] == np.array(second[1])[second[0]]


def _arithmetic(function: Callable[..., np.ndarray], least: int = 1, most: int = 0) -> Function:
    arities = range(least, max(least, most) + 1)
    return Function(lambda *values: function(*map(numbers, values)), arities)


def _test(function: Callable[..., np.ndarray], arity: int = 2) -> Function:
    arities = range(arity, arity + 1)
    return Function(lambda *values: function(*map(_defined, values)), arities, steps=True)


def _is_logical(value: Value) -> bool:
    return not isinstance(value, str) and value.dtype.kind == "b"


def _ifelse(test: Value, yes: Value, no: Value) -> np.ndarray:
    chosen = np.where(_defined(test), numbers(yes), numbers(no))
    return chosen.astype(bool) if _is_logical(yes) and _is_logical(no) else chosen


_SMOOTH = ("log2", "log10", "log1p", "exp", "expm1", "sqrt", "abs", "sin", "cos", "tan")
_STEPPED = {"floor": np.floor, "ceiling": np.ceil, "round": np.rint, "sign": np.sign}

FUNCTIONS = {
    "log": _arithmetic(lambda x, base=np.e: np.log(x) / np.log(base), 1, 2),
    **{name: _arithmetic(getattr(np, name)) for name in _SMOOTH},
    **{name: _arithmetic(function)._replace(steps=True) for name, function in _STEPPED.items()},
    "pmin": _arithmetic(np.minimum, 2),
    "pmax": _arithmetic(np.maximum, 2),
    "ifelse": Function(_ifelse, range(3, 4)),
    "as.numeric": _arithmetic(np.positive),
}
OPERATORS = {
    "+": _arithmetic(lambda a, b=0.0: a + b, 1, 2),
    "-": _arithmetic(lambda a, b=None: -a if b is None else a - b, 1, 2),
    "*": _arithmetic(np.multiply, 2),
    "/": _arithmetic(np.divide, 2),
    "^": _arithmetic(np.power, 2),
    "**": _arithmetic(np.power, 2),
    "%%": _arithmetic(np.mod, 2)._replace(steps=True),
    "%/%": _arithmetic(np.floor_divide, 2)._replace(steps=True),
    "<": _test(np.less),
    "<=": _test(np.less_equal),
    ">": _test(np.greater),
    ">=": _test(np.greater_equal),
    "&": _test(np.logical_and),
    "|": _test(np.logical_or),
    "!": _test(np.logical_not, 1),
    "==": Function(_equal, range(2, 3), steps=True),
    "!=": Function(lambda left, right: ~_equal(left, right), range(2, 3), steps=True),
}
