"""A table's content and shape, apart from the format it is written in. All text is plain text."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

Key = tuple[str, ...]

# A number that ends in a mark cannot be compared with its neighbours, and so is never bold.
FAILED_MARK, TRUE_K_MARK = "†", "‡"
MARKS = FAILED_MARK + TRUE_K_MARK
FAILED_NOTE = (
    f"{FAILED_MARK} The method failed on some data sets, which are left out. It is never bold."
)
TRUE_K_NOTE = (
    f"{TRUE_K_MARK} The method has no likelihood, and is scored at the true K. It is never bold."
)


@dataclass(frozen=True)
class Cell:
    """One cell.

    Attributes
    ----------
    text : str
    bold : bool
    span : int
        Columns covered. A body row made of one cell that covers them all is a panel's heading.
    detail : str
        The Monte Carlo standard error of `text`.
    aside : str
        A standard deviation, shown in parentheses.
    keys : tuple
        The estimates behind `text` and `aside`, by which the report finds the paper's values.
    """

    text: str = ""
    bold: bool = False
    span: int = 1
    detail: str = ""
    aside: str = ""
    keys: tuple[Key, ...] = ()


Row = list[Cell]


@dataclass(frozen=True)
class Table:
    """A table.

    Attributes
    ----------
    name : str
        The stem of its files.
    title : str
    header, rows : list of list of Cell
    stub_columns : int
        How many leading columns name the row. Repeat their text in every row.
    note : str
    stamp : str
        A warning that every format carries, such as "synthetic data".
    """

    name: str
    title: str
    header: list[Row]
    rows: list[Row]
    stub_columns: int = 1
    note: str = ""
    stamp: str = ""

    @property
    def width(self) -> int:
        return sum(cell.span for cell in self.header[0])

    @property
    def caption(self) -> str:
        return f"{self.title} [{self.stamp}]" if self.stamp else self.title

    def is_heading(self, row: Row) -> bool:
        return len(row) == 1 and self.width > 1

    def column_names(self) -> list[str]:
        """One name a column, joining the header's levels."""
        levels = [[cell.text for cell in row for _ in range(cell.span)] for row in self.header]
        return [" ".join(filter(None, parts)) for parts in zip(*levels, strict=True)]

    def grouped_rows(self) -> list[tuple[bool, Row]]:
        """The rows with repeated stubs blanked, each with whether it opens a new group."""
        grouped: list[tuple[bool, Row]] = []
        previous: Row = []
        for row in self.rows:
            repeated = 0
            if not self.is_heading(row):
                for cell, above in zip(row[: self.stub_columns - 1], previous, strict=False):
                    if cell.text != above.text:
                        break
                    repeated += 1
            opens = self.is_heading(row) or (self.stub_columns > 1 and repeated == 0)
            grouped.append((opens and bool(grouped), [Cell()] * repeated + row[repeated:]))
            previous = row
        return grouped

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Table:
        """Undo `dataclasses.asdict`."""
        cells = {
            part: [[Cell(**{**cell, "keys": ()}) for cell in row] for row in stored[part]]
            for part in ("header", "rows")
        }
        return cls(**{**stored, **cells})


def text_cells(*texts: object) -> Row:
    return [Cell(str(text)) for text in texts]
