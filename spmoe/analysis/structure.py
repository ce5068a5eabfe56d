"""Which rows are censored and which share an expert, read from a table's columns."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from spmoe.data.design.conditions import Condition
from spmoe.data.names import level_label


@dataclass(frozen=True)
class RowStructure:
    """The options of these names. A saved model keeps them, to treat new rows alike."""

    left_censored: str | None = None
    right_censored: str | None = None
    groups: str | None = None

    @property
    def conditions(self) -> dict[int, Condition]:
        """The conditions under which a row is censored, by the side's sign."""
        texts = {-1: self.left_censored, 1: self.right_censored}
        return {side: Condition(text) for side, text in texts.items() if text is not None}

    @property
    def censoring_columns(self) -> list[str]:
        return [name for condition in self.conditions.values() for name in condition.columns]

    @property
    def group_columns(self) -> list[str]:
        return [] if self.groups is None else [self.groups]

    def censoring(self, rows: pd.DataFrame) -> np.ndarray | None:
        """Each row's -1, 0 or 1, as the estimator takes them."""
        holds = {side: condition.holds(rows) for side, condition in self.conditions.items()}
        if len(holds) == 2 and (both := holds[-1] & holds[1]).any():
            raise ValueError(
                f"Row {rows.index[both.argmax()]} meets both --left-censored and --right-censored. "
                "A row can be censored on one side only: correct the conditions."
            )
        return np.sum([side * mask for side, mask in holds.items()], axis=0) if holds else None

    def group_labels(self, rows: pd.DataFrame) -> np.ndarray | None:
        """Each row's group as text, so that 7 in one file is the "7" of another; None if empty."""
        if self.groups is None:
            return None
        codes, distinct = pd.factorize(rows[self.groups])
        return np.array([*map(level_label, distinct), None], dtype=object)[codes]
