"""Which rows are censored and which share an expert, read from a table's columns."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from spmoe.data.design.conditions import Condition
from spmoe.data.design.dataset import Dataset
from spmoe.data.design.functions import numbers
from spmoe.data.names import level_label, listing

_FLAGS = {-1: "--left-censored", 1: "--right-censored"}
_MEANINGS = {-1: "at most", 1: "at least"}


@dataclass(frozen=True)
class RowStructure:
    """The options of these names. A saved model keeps them, to treat new rows alike.

    The options speak of the recorded column. `sides` holds the sides of the fitted response that
    the left and the right one come to: [1, -1] under a decreasing transform such as 1/y.
    """

    left_censored: str | None = None
    right_censored: str | None = None
    groups: str | None = None
    sides: list[int] | None = None  # until `oriented`, and in model files before version 3

    @property
    def conditions(self) -> dict[int, Condition]:
        """The conditions under which a row is censored, by the sign of the option's side."""
        texts = {-1: self.left_censored, 1: self.right_censored}
        return {side: Condition(text) for side, text in texts.items() if text is not None}

    @property
    def censoring_columns(self) -> list[str]:
        return [name for condition in self.conditions.values() for name in condition.columns]

    @property
    def group_columns(self) -> list[str]:
        return [] if self.groups is None else [self.groups]

    def oriented(self, data: Dataset) -> Self:
        """With the `sides` for these fitted rows. What it assumes goes to the data's notes."""
        conditions = self.conditions
        sides = [_fitted_side(s, conditions[s], data) if s in conditions else s for s in _FLAGS]
        return replace(self, sides=sides)

    def censoring(self, rows: pd.DataFrame) -> np.ndarray | None:
        """Each row's -1, 0 or 1, for the response as it is fitted."""
        holds = {side: condition.holds(rows) for side, condition in self.conditions.items()}
        if len(holds) == 2 and (both := holds[-1] & holds[1]).any():
            raise ValueError(
                f"Row {rows.index[both.argmax()]} meets both --left-censored and --right-censored. "
                "A row can be censored on one side only: correct the conditions."
            )
        fitted = dict(zip(_FLAGS, self.sides or _FLAGS, strict=True))
        return np.sum([fitted[s] * mask for s, mask in holds.items()], axis=0) if holds else None

    def group_labels(self, rows: pd.DataFrame) -> np.ndarray | None:
        """Each row's group as text, so that 7 in one file is the "7" of another; None if empty."""
        if self.groups is None:
            return None
        codes, distinct = pd.factorize(rows[self.groups])
        return np.array([*map(level_label, distinct), None], dtype=object)[codes]


def _fitted_side(side: int, condition: Condition, data: Dataset) -> int:
    """The side on which the fitted response is censored, where an option of this `side` holds."""
    response = data.coding.response.expression
    named = [name for name in response.columns if name in condition.columns]
    columns = response.columns if len(response.columns) == 1 else named
    if response.column is not None or not condition.holds(data.rows).any():
        return side
    if len(columns) != 1:
        data.notes.append(
            f"{response.text} is made of {listing(response.columns)}, so {_FLAGS[side]} is taken "
            f"to mean that {response.text} as a whole is {_MEANINGS[side]} its recorded value."
        )
        return side
    column = columns[0]
    if _direction(data, column) > 0:
        return side
    # Under 1/y, both options are in use for "y >= 5". The comparison itself tells what is meant.
    recorded_side = _end_marked(condition, data.rows, column) or side
    data.notes.append(
        f"Where {condition.text} holds, {column} is taken to be {_MEANINGS[recorded_side]} its "
        f"recorded value. {response.text} falls as {column} rises, so the fit censors it on "
        f"the {'left' if recorded_side > 0 else 'right'}."
    )
    return -recorded_side


def _direction(data: Dataset, column: str) -> int:
    """1 if the response never falls as the column rises, and -1 if it never rises."""
    coding, rows = data.coding, data.rows
    response = coding.response.expression
    if column in response.text_columns:
        return 1
    signs = set(coding.response_direction(rows, column))
    if len(response.columns) == 1:  # 1/y falls in every row, yet jumps up at zero
        ascending = np.argsort(numbers(rows[column]))
        signs |= set(np.sign(np.diff(coding.response_values(rows).to_numpy()[ascending])))
    if signs >= {-1, 1}:
        raise ValueError(
            f"{response.text} rises with {column} in some rows and falls in others, so a censored "
            f"{column} does not put it on one side of a limit. Use a transform that only rises or "
            "only falls, or compute the response and its censoring as columns of the file."
        )
    return -1 if -1 in signs else 1


def _end_marked(condition: Condition, rows: pd.DataFrame, column: str) -> int:
    """1 if the condition picks out high values of the column, -1 if low ones, and 0 if neither."""
    if column not in condition.columns:
        return 0
    values = numbers(rows[column])
    at_highest, at_lowest = (
        condition.holds(rows.assign(**{column: end})).sum() for end in (values.max(), values.min())
    )
    return int(np.sign(at_highest - at_lowest))
