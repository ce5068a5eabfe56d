"""A yes or no for each row, such as whether its response is censored."""

import numpy as np
import pandas as pd

from spmoe.data.design.coding import factorize
from spmoe.data.design.expressions import Expression
from spmoe.data.names import listing

_TRUTH = {"1": True, "TRUE": True, "0": False, "FALSE": False}


class Condition:
    """A comparison such as "hours <= 0", or a column of 0 and 1 or of booleans."""

    def __init__(self, text: str) -> None:
        self.text = text.strip()
        self._expression = Expression(self.text, is_column=self.text.isidentifier())
        self.columns = self._expression.columns

    def holds(self, table: pd.DataFrame) -> np.ndarray:
        """Whether it holds in each row of a table that has no missing value in `columns`."""
        if self._expression.is_column:
            values = table[self.text]
        else:
            values = pd.Series(self._expression.evaluate(table, {})[:, 0])
        codes, labels = factorize(values)
        if others := [label for label in labels if label.upper() not in _TRUTH]:
            raise ValueError(
                f"{self.text} must be 0 or 1, or true or false, but it is also "
                f"{listing(others, 3)}. Write a comparison, such as '{self.text} == 0'."
            )
        return np.array([_TRUTH[label.upper()] for label in labels], dtype=bool)[codes]
