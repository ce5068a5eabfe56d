"""Looking up a tidy table's numbers by their key columns, as table cells."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import pandas as pd

from spmoe.report.labels import fixed
from spmoe.study.tidy import KEY_COLUMNS
from spmoe.tables.content import MARKS, Cell, Key


def key(**parts: object) -> Key:
    """The key of an estimate; columns that are not named are empty."""
    return tuple(str(parts.get(column, "")) for column in KEY_COLUMNS)


def keys_of(frame: pd.DataFrame) -> list[Key]:
    texts = frame[list(KEY_COLUMNS)].astype("string").fillna("")
    return list(texts.itertuples(index=False, name=None))


class Estimates:
    """The rows of a table with the columns of estimates.csv."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self.frame = frame
        numbers = frame.reindex(columns=["value", "mcse"]).astype(float).to_numpy().tolist()
        self._numbers = dict(zip(keys_of(frame), numbers, strict=True))

    def value(self, **parts: object) -> float:
        return self._numbers.get(key(**parts), [math.nan])[0]

    def cell(self, decimals: int, **parts: object) -> Cell:
        """The number with its standard error, or "n/a" if there is none."""
        value, mcse = self._numbers.get(key(**parts), (math.nan, math.nan))
        text = fixed(value, decimals) or "n/a"
        return Cell(text, detail=fixed(mcse, decimals), keys=(key(**parts),))

    def distinct(self, column: str, table: int) -> list:
        """The column's values in one of the paper's tables, in order of appearance."""
        return list(self.frame.loc[self.frame["table"] == str(table), column].dropna().unique())


def embolden(cells: Iterable[Cell], *, lowest: bool) -> list[Cell]:
    """The cells with the best in bold. Values that print alike are tied. Marked ones are out."""
    cells = list(cells)
    values = {
        cell.text: float(cell.text) for cell in cells if not cell.text.endswith(("n/a", *MARKS))
    }
    best = (min if lowest else max)(values.values(), default=None)
    if not lowest and best == 0:
        return cells  # No method has earned anything.
    return [replace(cell, bold=values.get(cell.text, math.nan) == best) for cell in cells]


def marked(cell: Cell, mark: str) -> Cell:
    return cell if cell.text == "n/a" else replace(cell, text=cell.text + mark)


def two_level_header(
    stubs: Sequence[str], groups: Sequence[tuple[str, Sequence[str]]]
) -> list[list[Cell]]:
    """A header whose columns fall into named groups."""
    groups = [(name, columns) for name, columns in groups if columns]
    upper = [Cell() for _ in stubs] + [Cell(name, span=len(columns)) for name, columns in groups]
    lower = [*stubs, *(column for _, columns in groups for column in columns)]
    return [upper, [Cell(text) for text in lower]]
