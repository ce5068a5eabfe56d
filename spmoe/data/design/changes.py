"""The design before and after each variable changes, from which marginal effects follow."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from spmoe.data.design.categories import factorize, holds_numbers, levels_of
from spmoe.data.design.coding import Coding

_STEP = 1e-5  # of a variable's standard deviation
_SMALLEST_STEP = 1e-9


class Change(NamedTuple):
    """Two designs, `step` apart in a variable. `offset` is each row's change in the offset."""

    term: str
    variable: str
    level: str | None
    before: np.ndarray
    after: np.ndarray
    step: float
    offset: np.ndarray


def changes(coding: Coding, rows: pd.DataFrame) -> Iterator[Change]:
    """A small step in each number, and a move from each category's reference to its other levels.

    A category made from numbers, such as I(age > 65), is a variable of its own, and stays as it is
    in the step of age. A number with no slope in some row, as under sqrt at 0, gives NaN.
    """
    categories = {
        name: coding.categories.get(name) or levels_of(rows[name])
        for name in coding.covariates
        if name in coding.categories or not holds_numbers(rows[name])
    }
    for name in coding.covariates:
        if name in categories:
            yield from _between_levels(coding, rows, name, categories[name])
        else:
            yield from _small_step(coding, rows, name)
    for text, factor in coding.factors.items():
        if factor.levels and not set(factor.expression.columns) <= set(categories):
            values = coding.values(rows)
            before, *others = (
                coding.matrix(values | {text: np.full(len(rows), position)}, len(rows))
                for position in range(len(factor.levels))
            )
            for level, after in zip(factor.levels[1:], others, strict=True):
                yield Change(f"{text}[{level}]", text, level, before, after, 1, np.zeros(len(rows)))


def _between_levels(
    coding: Coding, rows: pd.DataFrame, name: str, levels: list[str]
) -> Iterator[Change]:
    codes, labels = factorize(rows[name])

    def at(level: str) -> tuple[np.ndarray, np.ndarray]:
        example = (codes == labels.index(level)).argmax()
        return _coded(coding, rows, name, rows[name].array.take(np.full(len(rows), example)), None)

    before, offset = at(levels[0])
    for level in levels[1:]:
        after, shifted = at(level)
        yield Change(f"{name}[{level}]", name, level, before, after, 1, shifted - offset)


def _small_step(coding: Coding, rows: pd.DataFrame, name: str) -> Iterator[Change]:
    x = rows[name].to_numpy(float)
    spread = x.std() or 1.0
    # Positive values stay far from zero, where log and 1/x break down.
    room = x.min() / 1000 if x.min() > 0 else np.inf
    step = float(np.clip(room, _SMALLEST_STEP * spread, _STEP * spread))
    try:
        (before, offset), (after, shifted) = (
            _coded(coding, rows, name, x + change, rows) for change in (-step, step)
        )
    except ValueError:
        before = after = np.full((len(rows), len(coding.columns)), np.nan)
        offset = shifted = np.zeros(len(rows))
    if (before != after).any() or (offset != shifted).any():
        yield Change(name, name, None, before, after, 2 * step, shifted - offset)


def _coded(
    coding: Coding, rows: pd.DataFrame, name: str, values: object, anchor: pd.DataFrame | None
) -> tuple[np.ndarray, np.ndarray]:
    changed = rows.copy(deep=False)
    changed[name] = values
    return coding.matrix(coding.values(changed, anchor), len(rows)), coding.offset(changed, anchor)
