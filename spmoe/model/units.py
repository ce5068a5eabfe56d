"""Which rows share an expert. A unit is a group, or a single row where there are no groups."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from spmoe.model.arrays import Array, Positions


@dataclass(frozen=True, eq=False)
class Units:
    """Moves between values per row and values per unit, along the first axis.

    Without groups, each method returns its argument.
    """

    of_row: Positions | None = None  # each row's unit, counted from zero without gaps
    first_rows: Positions | None = None

    @classmethod
    def of(cls, groups: Positions | None) -> Self:
        if groups is None:
            return cls()
        _, first_rows, of_row = np.unique(groups, return_index=True, return_inverse=True)
        return cls(of_row, first_rows)

    def sum(self, per_row: Array) -> Array:
        if self.of_row is None:
            return per_row
        sums = np.zeros((self.of_row.max(initial=-1) + 1, *per_row.shape[1:]))
        for at in np.ndindex(per_row.shape[1:]):
            sums[:, *at] = np.bincount(self.of_row, per_row[:, *at], len(sums))
        return sums

    def sum_of_others(self, per_row: Array) -> Array:
        """Give each row the sum over the other rows of its unit."""
        return self.repeat(self.sum(per_row)) - per_row

    def sum_of_earlier(self, per_row: Array) -> Array:
        """Give each row the sum over the rows of its unit that come before it."""
        if self.of_row is None:
            return np.zeros_like(per_row)
        import pandas as pd  # slow to import

        sums = pd.DataFrame(per_row.reshape(len(per_row), -1)).groupby(self.of_row).cumsum()
        return sums.to_numpy().reshape(per_row.shape) - per_row

    def first(self, per_row: Any) -> Any:
        """Return a value that the rows of a unit share, such as its weight or its gate."""
        return per_row if self.first_rows is None else per_row[self.first_rows]

    def repeat(self, per_unit: Any) -> Any:
        """Give each row its unit's value."""
        return per_unit if self.of_row is None else per_unit[self.of_row]

    def divide(self, per_unit: Array) -> Array:
        """Give each row an equal share of its unit's number."""
        return (
            per_unit if self.of_row is None else (per_unit / np.bincount(self.of_row))[self.of_row]
        )

    def first_difference(self, per_row: Array) -> int | None:
        """Return the first row whose number is not that of its unit's first row."""
        differs = per_row != self.repeat(self.first(per_row))
        return int(differs.argmax()) if differs.any() else None
