"""Telling the binary formats apart, and reading Excel and Parquet files."""

from pathlib import Path

import pandas as pd

from spmoe.data.names import listing, name_key
from spmoe.data.reading.frames import arrow_grid, frame_grid
from spmoe.data.reading.grid import ROWS_SEARCHED, Grid, find_header, reading_as, without_empty_rows
from spmoe.data.reading.options import ReadOptions
from spmoe.data.reading.request import ColumnRequest
from spmoe.data.reading.statistical_files import read_statistical

_SIGNATURES = {
    b"PK\x03\x04": "Excel",
    b"\xd0\xcf\x11\xe0": "Excel",
    b"PAR1\x15": "Parquet",
    b"$FL2": "SPSS",
    b"$FL3": "SPSS",
    b"<stata_dta>": "Stata",
    bytes(12) + b"\xc2\xea\x81\x60": "SAS",
    b"HEADER RECORD*******LIB": "SAS transport",
}
# Old Stata files have no signature, and a damaged file should be reported as what it claims to be.
_SUFFIXES = {".dta": "Stata", ".sas7bdat": "SAS", ".sav": "SPSS", ".parquet": "Parquet"}


def binary_format(path: Path, head: bytes) -> str | None:
    """The format of a file that starts with `head`, or None for text."""
    for signature, name in _SIGNATURES.items():
        if head.startswith(signature):
            return name
    return _SUFFIXES.get(path.suffix.lower())


def read_binary(
    path: Path, kind: str, request: ColumnRequest, options: ReadOptions, notes: list[str]
) -> Grid:
    """Read a file in the format that `binary_format` found."""
    if kind == "Excel":
        return _read_excel(path, request, options, notes)
    if kind == "Parquet":
        return _read_parquet(path, request)
    return read_statistical(path, kind, request, options, notes)


def _read_excel(path: Path, request: ColumnRequest, options: ReadOptions, notes: list[str]) -> Grid:
    with path.open("rb") as stream:
        with reading_as("Excel"):
            book = pd.ExcelFile(stream)

        def cells_of(sheet: str, n_rows: int | None = None) -> pd.DataFrame:
            with reading_as("Excel"):
                cells = book.parse(sheet, header=None, dtype=object, na_filter=False, nrows=n_rows)
            return cells.where(cells.notna(), "").set_axis(range(1, len(cells) + 1))

        depth = max(ROWS_SEARCHED, options.header_row or 0)
        tops = {
            str(sheet): cells_of(sheet, depth).map(str).to_numpy().tolist()
            for sheet in book.sheet_names
        }
        sheet = _choose_sheet(tops, request, options.sheet)
        if len(tops) > 1 and options.sheet is None:
            notes.append(f"Read the sheet {sheet!r} (--sheet overrides).")
        header_row = find_header(tops[sheet], request, options.header_row, notes)
        cells = cells_of(sheet)
    header = [str(name) for name in cells.loc[header_row]]
    return Grid(header, without_empty_rows(cells.loc[header_row + 1 :]))


def _choose_sheet(
    tops: dict[str, list[list[str]]], request: ColumnRequest, given: str | None
) -> str:
    if given is not None:
        for sheet in tops:
            if name_key(sheet) == name_key(given):
                return sheet
        raise ValueError(f"there is no sheet {given!r}. The sheets are {listing(tops)}.")

    def merit(rows: list[list[str]]) -> tuple[int, bool]:
        is_table = len(rows) > 1 and len(rows[0]) > 1
        return max(map(request.count_found, rows), default=-1), is_table

    merits = {sheet: merit(rows) for sheet, rows in tops.items()}
    best = [sheet for sheet in tops if merits[sheet] == max(merits.values())]
    if len(best) > 1 and tops[best[0]]:
        raise ValueError(f"the sheets {listing(best)} could each be meant. Pick one with --sheet.")
    return best[0]


def _read_parquet(path: Path, request: ColumnRequest) -> Grid:
    import pyarrow.parquet

    with reading_as("Parquet"):
        try:
            header = pyarrow.parquet.read_schema(path).names
        except pyarrow.ArrowNotImplementedError:
            header = None  # One column of a type of polars' own makes Arrow refuse the whole file.
    if header is None:
        grid = frame_grid(_scan_with_polars(path), request)
    else:
        wanted = [header[position] for position in request.to_read(header)]
        with reading_as("Parquet"):
            table = pyarrow.parquet.read_table(path, columns=wanted)
        grid = arrow_grid(table, header, request)
    grid.cells.index += 1
    return grid


def _scan_with_polars(path: Path) -> object:
    try:
        import polars
    except ImportError:
        raise ValueError(
            "a column has a type that Arrow lacks, such as the Int128 of polars. Install polars, "
            "which will then be used to read the file, or save it without that column."
        ) from None
    with reading_as("Parquet"):
        frame = polars.scan_parquet(path, glob=False)
        frame.collect_schema()
    return frame
