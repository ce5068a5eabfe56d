"""A yes or no for each row, such as whether its response is censored."""

import operator
import re
from collections.abc import Callable

import numpy as np
import pandas as pd
from pandas.arrays import BooleanArray

from spmoe.data.design.algebra import variable
from spmoe.data.design.categories import factorize
from spmoe.data.design.expressions import Expression
from spmoe.data.design.syntax import Call, Name, Node, Operation, parse
from spmoe.data.names import listing, tidy

_TRUTH = {"1": True, "TRUE": True, "0": False, "FALSE": False}
_LOGIC: dict[str, Callable[..., BooleanArray]] = {
    "&": operator.and_,
    "|": operator.or_,
    "!": operator.invert,
}


class Condition:
    """A comparison such as "hours <= 0", or a column of 0 and 1 or of booleans."""

    def __init__(self, text: str) -> None:
        self.text = text.strip()
        self.expression = _row_by_row(_tree(self.text))
        self.columns = self.expression.columns

    def holds(self, table: pd.DataFrame) -> np.ndarray:
        """Whether it holds in each row of a table that has no missing value in `columns`."""
        return _truth(self.expression, table)


class Subset:
    """A condition that chooses rows. Unlike a `Condition`, it may meet missing values.

    It treats them as R does: a comparison with one is undecided, & and | decide where the other
    side allows, and is.na(x) asks for them.

    Attributes
    ----------
    columns, text_columns : list of str
        The columns it reads, and those of them that it compares with text.
    """

    def __init__(self, text: str) -> None:
        self.text = text.strip()
        self.expressions: list[Expression] = []
        self._decide = self._compile(_tree(self.text))
        self.columns = list(dict.fromkeys(n for e in self.expressions for n in e.columns))
        self.text_columns = [name for each in self.expressions for name in each.text_columns]

    def holds(self, table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """The rows in which it holds, and those in which it is undecided."""
        decided = self._decide(table)
        return decided.to_numpy(bool, na_value=False), decided.isna()

    def _compile(self, node: Node) -> Callable[[pd.DataFrame], BooleanArray]:
        match node:
            case Operation("&" | "|" | "!" as sign, operands):
                parts = [self._compile(operand) for operand in operands]
                return lambda table: _LOGIC[sign](*(part(table) for part in parts))
            case Call("is.na", (Name(name) as column,), ()):
                self.expressions.append(variable(column))
                return lambda table: pd.array(table[name].isna(), dtype="boolean")
        self.expressions.append(expression := _row_by_row(node))
        is_membership = isinstance(node, Operation) and node.operator == "%in%"

        def decide(table: pd.DataFrame) -> BooleanArray:
            known = expression.defined(table, {})
            truth = np.zeros(len(table), dtype=bool)
            if known.any():
                truth[known] = _truth(expression, table[known])
            return BooleanArray(truth, ~known & (not is_membership))

        return decide


def _tree(text: str) -> Node:
    """Text without a sign of comparison or logic is a column's name, even if it has spaces."""
    return parse(text) if re.search(r"[<>=!&|%(`~]|^$|^1 *-", text) else Name(tidy(text))


def _row_by_row(node: Node) -> Expression:
    expression = variable(node)
    if expression.learns:
        raise ValueError(f"{expression.text} depends on other rows. Compare with a number instead.")
    return expression


def _truth(expression: Expression, table: pd.DataFrame) -> np.ndarray:
    codes, labels = factorize(pd.Series(expression.evaluate(table, {})))
    if others := [label for label in labels if label not in _TRUTH]:
        raise ValueError(
            f"{expression.text} must be 0 or 1, or true or false, but it is also "
            f"{listing(others, 3)}. Write a comparison, such as '{expression.text} == 0'."
        )
    return np.array([_TRUTH[label] for label in labels], dtype=bool)[codes]
