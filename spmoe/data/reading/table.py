"""One reader for every table format."""

import gzip
import os
import zlib
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from spmoe.data.reading.binary_files import binary_format, read_binary
from spmoe.data.reading.column_types import CellParser
from spmoe.data.reading.grid import Grid
from spmoe.data.reading.options import ReadOptions
from spmoe.data.reading.request import ColumnRequest
from spmoe.data.reading.text_files import read_text
from spmoe.data.reading.totals import without_totals
from spmoe.limits import MAX_COLUMNS

# The response and the weights.
_NOT_IN_THE_DESIGN = 2


def read_table(
    path: str | os.PathLike[str],
    *,
    columns: Sequence[str] | None = None,
    optional: Sequence[str] = (),
    keep_others: bool = False,
    categorical: Collection[str] = (),
    verbatim: Collection[str] = (),
    **options: Any,
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel, SAS, SPSS, Stata or Parquet file.

    Parameters
    ----------
    path : path-like
        The file. Its content decides the format.
    columns : sequence of str, optional
        The columns to read; all named ones by default. They are matched whatever their letter
        case and spacing, and come back spelled as given here.
    optional : sequence of str
        Further columns to read if the file has them.
    keep_others : bool
        Also read the columns that `columns` and `optional` do not name.
    categorical : collection of str
        Columns in which text among numbers is a category, not a mistake.
    verbatim : collection of str
        Columns to return as text without interpreting them, such as IDs with leading zeros.
    **options
        `encoding`, `delimiter`, `decimal`, `sheet`, `header_row`, `skip_rows`, `missing` and
        `not_missing`, for what cannot be detected.

    Returns
    -------
    DataFrame
        Float and text columns with NaN for missing values, indexed by the row's number in the
        file. `attrs["notes"]` lists what was assumed about the file, and
        `attrs["value_labelled"]` the columns whose codes have SPSS or Stata value labels.

    Raises
    ------
    OSError
        If the file cannot be opened.
    ValueError
        If it is damaged or ambiguous, or lacks a column.
    """
    path = Path(path)
    settings = ReadOptions(**options)
    request = ColumnRequest(columns or (), optional, keep_others or columns is None)
    notes: list[str] = []
    try:
        grid = _read_grid(path, request, settings, notes)
        positions = request.locate(grid.header)
        if keep_others and len(positions) - len(verbatim) > MAX_COLUMNS + _NOT_IN_THE_DESIGN:
            raise ValueError(
                f"'.' takes in the file's {len(positions):,} columns, and a design's limit is "
                f"{MAX_COLUMNS:,}. Name the covariates that you need."
            )
        if settings.skip_rows:
            grid.cells = grid.cells.drop(index=list(settings.skip_rows), errors="ignore")
        if len(grid.cells) == 0:
            raise ValueError("there are column names but no rows of data. Export it again.")
        parser = CellParser(grid, settings, notes)
        parsed = {
            name: parser.copy(at)
            if name in verbatim
            else parser.parse(at, name, name in categorical)
            for name, at in positions.items()
        }
        table = without_totals(pd.DataFrame(parsed, index=grid.cells.index), grid.cells, notes)
    except ValueError as error:
        error.args = (f"{path}: {error}",)
        raise
    table.index.name = "row"
    table.attrs["notes"] = notes
    table.attrs["value_labelled"] = [n for n, at in positions.items() if at in grid.value_labelled]
    return table


def _read_grid(path: Path, request: ColumnRequest, options: ReadOptions, notes: list[str]) -> Grid:
    if not path.exists():
        raise FileNotFoundError(f"{path}: there is no such file. Check the path.")
    if path.is_dir():
        raise IsADirectoryError(f"{path}: this is a folder. Name a file in it.")
    with path.open("rb") as stream:
        head = stream.read(32)
        if not head:
            raise ValueError("the file is empty. Export or download it again.")
        kind = binary_format(path, head)
        if options.sheet is not None and kind != "Excel":
            raise ValueError("this is not an Excel file, so it has no sheets. Remove --sheet.")
        if kind:
            return read_binary(path, kind, request, options, notes)
        content = head + stream.read()
    if content.startswith(b"\x1f\x8b"):
        try:
            content = gzip.decompress(content)
        except (EOFError, gzip.BadGzipFile, zlib.error) as error:
            raise ValueError(f"it cannot be unpacked ({error}). Download it again.") from error
    return read_text(content, request, options, notes)
