"""Which columns are categories, the order of their levels, and how new values match them."""

import math
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from spmoe.data.names import level_label

TRUTH = ["FALSE", "TRUE"]

_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)")
_WHOLE = re.compile(r"0|-?[1-9][0-9]*")


def holds_numbers(values: pd.Series) -> bool:
    return values.dtype.kind in "fiu"


def factorize(values: pd.Series) -> tuple[np.ndarray, list[str]]:
    """Each row's position among the distinct values, and those values' labels."""
    codes, distinct = pd.factorize(values)
    return codes, [level_label(value) for value in distinct.tolist()]


def levels_of(values: pd.Series) -> list[str]:
    """The labels that occur: in declared order, or else numbers by size and then text by letter."""
    labels = set(factorize(values)[1])
    if isinstance(values.dtype, pd.CategoricalDtype):
        declared = dict.fromkeys(map(level_label, values.cat.categories.tolist()))
        return [label for label in declared if label in labels]
    if holds_numbers(values):
        return sorted(labels, key=float)
    return sorted(labels, key=lambda label: (_number(label), label.casefold(), label))


def spelling_matters(values: pd.Series, levels: Sequence[str]) -> bool:
    """Whether these are codes, for which 250.1 and 250.10 differ, rather than numbers."""
    return not holds_numbers(values) and not all(map(_WHOLE.fullmatch, levels))


def locate(values: pd.Series, levels: Sequence[str], *, spelled: bool) -> np.ndarray:
    """Each row's position among the levels, or -1.

    A value matches the level with its label. It also matches one that is the same number, unless
    both are text and the levels are `spelled`.
    """
    by_label = {level: position for position, level in enumerate(levels)}
    by_number: dict[float, list[str]] = {}
    for level in levels:
        if _NUMBER.fullmatch(level):
            by_number.setdefault(float(level), []).append(level)
    numeric = holds_numbers(values)

    def position(label: str) -> int:
        if not numeric and (spelled or label in by_label):
            return by_label.get(label, -1)
        alike = by_number.get(_number(label), [label])
        if numeric and len(alike) > 1 and spelled:
            raise ValueError(
                f"Column {values.name!r} holds the number {label}, which could be the category "
                f"{alike[0]!r} or {alike[1]!r}. Store the column as text."
            )
        return by_label.get(label, by_label.get(alike[0], -1))

    codes, labels = factorize(values)
    return np.array([*map(position, labels), -1])[codes]


def _number(label: str) -> float:
    return float(label) if _NUMBER.fullmatch(label) else math.inf
