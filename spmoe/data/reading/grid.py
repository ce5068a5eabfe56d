"""Cells as they stand in a file, and the search for their header."""

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from statistics import median_high

import numpy as np
import pandas as pd

from spmoe.data.reading.request import ColumnRequest

# The `str` of pandas 3, with NaN for a missing value.
TEXT = pd.StringDtype("pyarrow", na_value=np.nan)

ROWS_SEARCHED = 200
NUMBER_LIKE = re.compile(r"\s*[-+]?[\d.,]*\d([eE][-+]?\d+)?\s*")


@dataclass
class Grid:
    """A file's cells, with columns labelled by position in `header` and rows by number.

    `typed` are the columns whose type the source declares, and `index_columns` the names of
    those that were a frame's index.
    """

    header: list[str]
    cells: pd.DataFrame
    delimiter: str | None = None
    typed: set[int] = field(default_factory=set)
    value_labels: dict[int, dict[str, str]] = field(default_factory=dict)
    index_columns: list[str] = field(default_factory=list)


@contextmanager
def reading_as(kind: str) -> Iterator[None]:
    """Each library reports a damaged file with exceptions of its own; make them one."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except MemoryError:
        raise
    except Exception as error:
        raise ValueError(
            f"it cannot be read in {kind} format ({error}). It may be damaged, cut short or "
            "protected by a password: download it again, or save it as CSV."
        ) from error


def find_header(
    rows: Sequence[Sequence[str]], request: ColumnRequest, given: int | None, notes: list[str]
) -> int:
    """The 1-based number of the row that names the columns, below any title."""
    filled = [[cell for cell in row if cell.strip()] for row in rows]
    if not any(filled):
        raise ValueError("the file is empty. Export or download it again.")
    if given is not None:
        if given > len(rows) or not filled[given - 1]:
            raise ValueError(f"row {given} is empty, so it is not the header. Check --header-row.")
        return given

    width = median_high(len(row) for row in filled if row)

    def merit(position: int) -> tuple[int, bool]:
        names = filled[position]
        # A table with row names has one name fewer than it has columns.
        below = next((row for row in filled[position + 1 :] if row), [])
        allowance = any(NUMBER_LIKE.fullmatch(cell) for cell in below)
        spans_table = len(set(names)) >= width - allowance
        return request.count_found(names), spans_table

    position = max((position for position, row in enumerate(filled) if row), key=merit)
    if not merit(position)[0] and all(NUMBER_LIKE.fullmatch(cell) for cell in filled[position]):
        first = next(position for position, row in enumerate(filled) if row)
        if all(NUMBER_LIKE.fullmatch(cell) for cell in filled[first]):
            raise ValueError(
                f"row {first + 1} holds numbers where column names should be. "
                "Add a row of names above the data, or point to it with --header-row."
            )
        position = first
    if any(filled[:position]):
        notes.append(f"Took row {position + 1} as the header and ignored the text above it.")
    return position + 1


def without_empty_rows(cells: pd.DataFrame) -> pd.DataFrame:
    """The rows that have something in at least one cell."""
    empty = cells
    for column in cells:
        empty = empty[empty[column].astype(TEXT).str.strip() == ""]
        if empty.empty:
            return cells
    return cells.drop(index=empty.index)
