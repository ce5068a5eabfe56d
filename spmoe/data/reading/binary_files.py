"""Excel, SAS, SPSS, Stata and Parquet files."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from spmoe.data.names import listing, name_key
from spmoe.data.reading.grid import ROWS_SEARCHED, Grid, find_header, without_empty_rows
from spmoe.data.reading.options import ReadOptions
from spmoe.data.reading.request import ColumnRequest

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
_READSTAT_FUNCTIONS = {
    "SAS": "read_sas7bdat",
    "SAS transport": "read_xport",
    "SPSS": "read_sav",
    "Stata": "read_dta",
}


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
    return _read_statistical(path, kind, request, options, notes)


@contextmanager
def _reading_as(kind: str) -> Iterator[None]:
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


def _read_excel(path: Path, request: ColumnRequest, options: ReadOptions, notes: list[str]) -> Grid:
    with path.open("rb") as stream:
        with _reading_as("Excel"):
            book = pd.ExcelFile(stream)

        def cells_of(sheet: str, n_rows: int | None = None) -> pd.DataFrame:
            with _reading_as("Excel"):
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

    with _reading_as("Parquet"):
        header = pyarrow.parquet.read_schema(path).names
    wanted = {header[position] for position in request.locate(header).values()}
    with _reading_as("Parquet"):
        table = pyarrow.parquet.read_table(path, columns=sorted(wanted))
        return _numbered(header, table.to_pandas(ignore_metadata=True))


def _read_statistical(
    path: Path, kind: str, request: ColumnRequest, options: ReadOptions, notes: list[str]
) -> Grid:
    import pyreadstat

    read = getattr(pyreadstat, _READSTAT_FUNCTIONS[kind])

    def read_as(encoding: str | None) -> Grid:
        with _reading_as(kind):
            header = read(str(path), metadataonly=True, encoding=encoding)[1].column_names
        wanted = {header[position] for position in request.locate(header).values()}
        with _reading_as(kind):
            frame, metadata = read(str(path), usecols=sorted(wanted), encoding=encoding)
        grid = _numbered(header, frame)
        grid.value_labelled = {header.index(name) for name in metadata.variable_value_labels}
        return grid

    try:
        return read_as(options.encoding)
    except ValueError as error:
        if options.encoding or error.__cause__ is None:
            raise
        # Files often declare the wrong encoding, or cut a label inside a character.
        for encoding in ("CP949", "ISO-8859-1"):
            try:
                grid = read_as(encoding)
            except ValueError as retry_error:
                if retry_error.__cause__ is None:
                    raise
                continue
            notes.append(
                f"The file's declared encoding does not fit; read it as {encoding} "
                "(--encoding overrides)."
            )
            return grid
        raise


def _numbered(header: list[str], frame: pd.DataFrame) -> Grid:
    cells = frame.set_axis([header.index(name) for name in frame], axis="columns")
    return Grid(header, cells.set_axis(pd.RangeIndex(1, len(cells) + 1)))
