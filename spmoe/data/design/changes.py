"""The design before and after each variable changes, from which marginal effects follow."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from spmoe.data.design.categories import factorize, holds_numbers, levels_of
from spmoe.data.design.coding import CodedFactor, Coding
from spmoe.data.names import level_label

SLOPE = "slope"
# In standard deviations of the variable.
_STEP = 1e-5
_SMALLEST_STEP = 1e-9


class Design(NamedTuple):
    """The coded rows at some values of the variables."""

    X: np.ndarray  # (n, p)
    offset: np.ndarray  # (n,)
    left_out: np.ndarray  # (n, aliases): the columns of `Coding.aliases`


class Change(NamedTuple):
    """Two designs that differ in one variable.

    `description` is `SLOPE`, or like "0 to 1". `step` is each row's distance between the two, and
    NaN in a row that has no slope. `spread` is a change of ordinary size, in the same units.
    """

    term: str
    variable: str
    level: str | None
    description: str
    before: Design
    after: Design
    step: np.ndarray | float = 1.0
    spread: float = 1.0
    note: str = ""


def changes(coding: Coding, rows: pd.DataFrame) -> Iterator[Change]:
    """A move from each category's reference to its other levels, and a step in each number.

    The step is from 0 to 1 in a column of those two values, and otherwise a small one. A factor
    that only jumps, such as I(age > 65), is a variable of its own, and stays as it is in the small
    step of age. A column that is only in an offset is no variable.
    """
    factors = coding.factors.values()
    names = list(dict.fromkeys(name for factor in factors for name in factor.expression.columns))
    categories = {
        name: coding.categories.get(name) or levels_of(rows[name])
        for name in names
        if name in coding.categories or not holds_numbers(rows[name])
    }
    numbers = {name: rows[name].to_numpy(float) for name in names if name not in categories}
    jumping = [factor for factor in factors if _only_jumps(factor, rows, numbers)]
    others = [factor for factor in factors if factor not in jumping]
    own_rows = {name for factor in others for name in factor.expression.columns}

    for name in names:
        if name in categories:
            yield from _between_levels(coding, rows, name, categories[name])
        elif name in own_rows and _is_zero_or_one(numbers[name]):
            before, after = (_coded(coding, _with(rows, name, value)) for value in (0.0, 1.0))
            yield Change(name, name, None, "0 to 1", before, after)
        elif name in own_rows:
            yield _small_step(coding, rows, name)
    for factor in jumping:
        hidden = [name for name in factor.expression.columns if name in numbers.keys() - own_rows]
        note = f"It stands for {', '.join(hidden)}, which has no slope." if hidden else ""
        yield from (change._replace(note=note) for change in _of_factor(coding, rows, factor))


def _is_zero_or_one(values: np.ndarray) -> bool:
    return set(np.unique(values)) == {0, 1}


def _only_jumps(factor: CodedFactor, rows: pd.DataFrame, numbers: dict[str, np.ndarray]) -> bool:
    """Whether it is made from numbers, and no small step in one of them moves it."""
    own = [name for name in factor.expression.columns if name in numbers]
    if not own or factor.levels:
        return bool(own)
    values = factor.values(rows)
    if values.shape[1] > 1:
        return False
    try:
        moved = (_with(rows, name, numbers[name] + _steps(numbers[name])) for name in own)
        return all(np.array_equal(factor.values(table, rows), values) for table in moved)
    except ValueError:  # the step left its domain, so it is not flat
        return False


def _of_factor(coding: Coding, rows: pd.DataFrame, factor: CodedFactor) -> Iterator[Change]:
    text, values, offset = factor.expression.text, coding.values(rows), coding.offset(rows)

    def at(value: np.ndarray | float) -> Design:
        own = np.broadcast_to(value, values[text].shape)
        return _design(coding, values | {text: own}, offset)

    if factor.levels:
        reference = at(0)
        for position, level in enumerate(factor.levels[1:], 1):
            description = f"{factor.levels[0]} to {level}"
            yield Change(f"{text}[{level}]", text, level, description, reference, at(position))
    elif _is_zero_or_one(values[text]):
        yield Change(text, text, None, "0 to 1", at(0), at(1))
    else:
        x, spread = values[text], float(values[text].std()) or 1.0
        step = _STEP * spread
        yield Change(text, text, None, SLOPE, at(x - step), at(x + step), 2 * step, spread)


def _between_levels(
    coding: Coding, rows: pd.DataFrame, name: str, levels: list[str]
) -> Iterator[Change]:
    codes, labels = factorize(rows[name])

    def at(level: str) -> Design:
        example = (codes == labels.index(level)).argmax()
        column = rows[name].array.take(np.full(len(rows), example))
        return _coded(coding, _with(rows, name, column))

    reference = at(levels[0])
    for level in levels[1:]:
        description = f"{levels[0]} to {level}"
        yield Change(f"{name}[{level}]", name, level, description, reference, at(level))


def _steps(x: np.ndarray) -> np.ndarray:
    """Each row's small step. It stays far from zero, where log and 1/x break down."""
    spread = x.std() or 1.0
    room = np.where(x == 0, np.inf, np.abs(x) / 1000)
    return np.clip(room, _SMALLEST_STEP * spread, _STEP * spread)


def _small_step(coding: Coding, rows: pd.DataFrame, name: str) -> Change:
    x = rows[name].to_numpy(float)
    step, inside = _steps(x), np.ones(len(rows), bool)
    for factor in (*coding.factors.values(), *coding.offsets):
        if name in factor.expression.columns and not factor.expression.column:
            for moved in (x - step, x + step):
                inside &= factor.expression.defined(_with(rows, name, moved), factor.state, rows)
    low, high = x - step * inside, x + step * inside
    before, after = (_coded(coding, _with(rows, name, moved), rows) for moved in (low, high))
    distance, note = np.where(inside, high - low, np.nan), ""
    if not inside.all():
        note = (
            f"The formula has no slope at {name} = {level_label(x[~inside][0])}. The average "
            f"leaves out {(~inside).sum():,} such rows of {len(x):,}."
        )
    elif all(map(np.array_equal, before, after)):
        distance, note = np.full(len(x), np.nan), "It acts only by jumps, so it has no slope."
    return Change(name, name, None, SLOPE, before, after, distance, float(x.std()) or 1.0, note)


def _with(rows: pd.DataFrame, name: str, values: object) -> pd.DataFrame:
    changed = rows.copy(deep=False)
    changed[name] = values
    return changed


def _coded(coding: Coding, rows: pd.DataFrame, anchor: pd.DataFrame | None = None) -> Design:
    return _design(coding, coding.values(rows, anchor), coding.offset(rows, anchor))


def _design(coding: Coding, values: dict[str, np.ndarray], offset: np.ndarray) -> Design:
    aliased = replace(coding, columns={str(i): a.parts for i, a in enumerate(coding.aliases)})
    return Design(coding.matrix(values, len(offset)), offset, aliased.matrix(values, len(offset)))
