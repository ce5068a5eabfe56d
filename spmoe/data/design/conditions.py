"""A yes or no for each row, such as whether its response is censored."""

import re

import numpy as np
import pandas as pd

from spmoe.data.design.algebra import variable
from spmoe.data.design.categories import factorize
from spmoe.data.design.expressions import Expression
from spmoe.data.design.syntax import parse
from spmoe.data.names import listing, tidy

_TRUTH = {"1": True, "TRUE": True, "0": False, "FALSE": False}


class Condition:
    """A comparison such as "hours <= 0", or a column of 0 and 1 or of booleans."""

    def __init__(self, text: str) -> None:
        self.text = text.strip()
        if re.search(r"[<>=!&|%(`~]|^$|^1 *-", self.text):
            self.expression = variable(parse(self.text))
        else:
            self.expression = Expression(tidy(self.text), is_column=True)
        if self.expression.learns:
            raise ValueError(f"{self.text} depends on other rows. Compare with a number instead.")
        self.columns = self.expression.columns

    def holds(self, table: pd.DataFrame) -> np.ndarray:
        """Whether it holds in each row of a table that has no missing value in `columns`."""
        codes, labels = factorize(pd.Series(self.expression.evaluate(table, {})))
        if others := [label for label in labels if label not in _TRUTH]:
            raise ValueError(
                f"{self.text} must be 0 or 1, or true or false, but it is also "
                f"{listing(others, 3)}. Write a comparison, such as '{self.text} == 0'."
            )
        return np.array([_TRUTH[label] for label in labels], dtype=bool)[codes]
