"""Delimited text: CSV, TSV and their relatives."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from spmoe.data.reading.decoding import decode
from spmoe.data.reading.grid import ROWS_SEARCHED, Grid, find_header, without_empty_rows
from spmoe.data.reading.options import ReadOptions
from spmoe.data.reading.request import ColumnRequest

# In order of preference: a comma is the likeliest to be part of a value.
_DELIMITERS = "\t;|,"
_SAMPLE_CHARACTERS = 1 << 21


def read_text(
    content: bytes, request: ColumnRequest, options: ReadOptions, notes: list[str]
) -> Grid:
    """Split a text file into cells."""
    text = decode(content, options.encoding, notes)
    if text[:2000].count("\x00") > 200 or len(re.findall("[\x01-\x08]", text[:2000])) > 10:
        raise ValueError(
            "this is not a table in a known format. "
            "Save it as CSV, Excel, SAS, SPSS, Stata or Parquet."
        )
    text, declared = _unwrap(text)
    sample = text[:_SAMPLE_CHARACTERS]
    delimiter = options.delimiter or declared or _detect_delimiter(sample, request)
    rows = _first_rows(sample, delimiter, max(ROWS_SEARCHED, (options.header_row or 0) + 20))
    header_row = find_header(rows, request, options.header_row, notes)
    header = rows[header_row - 1]
    if _has_unnamed_row_names(header, rows[header_row:], delimiter, sample):
        header = ["", *header]

    cells = _split_regular(text, delimiter, header_row, len(header))
    if cells is None:
        cells = _split_irregular(text, delimiter, header_row, len(header), set(options.skip_rows))
    return Grid(header, without_empty_rows(cells), delimiter)


def _unwrap(text: str) -> tuple[str, str | None]:
    """Blank a Markdown code fence and Excel's "sep=" line, keeping the rows' numbers."""
    if text.startswith("```"):
        text = re.sub(r"(?m)^```\w*[ \t]*(?=\r?$)", "", text)
    text = text.removesuffix("\x1a")
    declared = re.match(r'"?sep=([^\r\n"])"?(?=[\r\n])', text)
    return (text[declared.end() :], declared[1]) if declared else (text, None)


def _records(text: str, delimiter: str, strict: bool = False) -> Iterator[list[str]]:
    lines = io.StringIO(text, newline="")
    trimmed = (line.rstrip() + "\n" for line in lines) if delimiter == " " else lines
    return csv.reader(trimmed, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _first_rows(sample: str, delimiter: str, count: int = ROWS_SEARCHED) -> list[list[str]]:
    rows: list[list[str]] = []
    try:
        for row in islice(_records(sample, delimiter), count):
            rows.append(row)
    except csv.Error:
        if not rows:
            raise _broken_quotes(1) from None
    return rows


def _detect_delimiter(sample: str, request: ColumnRequest) -> str:
    """The delimiter that reveals the wanted names and splits most rows alike."""

    def merit(delimiter: str) -> tuple[int, float]:
        rows = [row for row in _first_rows(sample, delimiter) if "".join(row).strip()]
        widths = Counter(len(row) for row in rows if len(row) > 1)
        agreement = max(widths.values(), default=0) / max(len(rows), 1)
        return max(map(request.count_found, rows), default=0), agreement

    merits = {delimiter: merit(delimiter) for delimiter in _DELIMITERS}
    best = max(merits, key=merits.__getitem__)
    if merits[best][1] == 0:
        found, agreement = merit(" ")
        if found > merits[best][0] or (found == merits[best][0] == 0 and agreement > 0.9):
            return " "
    return best if merits[best][1] else ","


def _has_unnamed_row_names(
    header: list[str], rows: list[list[str]], delimiter: str, sample: str
) -> bool:
    """Whether each row starts with a name that the header omits, as R's write.table does."""
    rows = [row for row in rows if row]
    # Unquoted decimal commas also give a comma-separated row one field too many.
    if not rows or (delimiter == "," and not sample.startswith('"')):
        return False
    return (
        all(len(row) == len(header) + 1 for row in rows)
        and any(row[-1].strip() for row in rows)
        and len({row[0] for row in rows}) == len(rows)
    )


def _split_regular(text: str, delimiter: str, header_row: int, width: int) -> pd.DataFrame | None:
    """Split quickly with Arrow; None if the file needs the slower, more careful way."""
    if delimiter == " " or not delimiter.isascii():
        return None
    if '"' in text and (text.count('"') % 2 or f'{delimiter} "' in text):
        return None
    names = [str(position) for position in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(text.encode()),
            pyarrow.csv.ReadOptions(column_names=names, skip_rows_after_names=header_row),
            pyarrow.csv.ParseOptions(
                delimiter=delimiter, newlines_in_values=True, ignore_empty_lines=False
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        )
    except pa.ArrowException:
        return None
    cells = table.to_pandas().set_axis(range(width), axis="columns")
    return cells.set_axis(pd.RangeIndex(header_row + 1, header_row + 1 + len(cells)))


def _split_irregular(
    text: str, delimiter: str, header_row: int, width: int, skipped: set[int]
) -> pd.DataFrame:
    rows, numbers, number = [], [], 0
    try:
        for number, row in enumerate(_records(text, delimiter, strict=True), start=1):
            if number <= header_row or number in skipped:
                continue
            if len(row) != width:
                if not "".join(row).strip():
                    continue
                if len(row) < width or "".join(row[width:]).strip():
                    raise ValueError(
                        f"row {number} has {len(row)} fields but the header in row {header_row} "
                        f"has {width}: {delimiter.join(row)[:60]!r}. Put quotes around values "
                        f"that contain {delimiter!r}, leave the row out with --skip-row {number}, "
                        "or set --delimiter or --header-row."
                    )
            rows.append(tuple(row[:width]))
            numbers.append(number)
    except csv.Error:
        raise _broken_quotes(number + 1) from None
    return pd.DataFrame(rows, index=numbers, columns=range(width), dtype="str")


def _broken_quotes(row: int) -> ValueError:
    return ValueError(
        f"row {row} has a quotation mark that is not closed at the end of its field, or a field "
        'far too long for a table. Close the quote, and write "" for a quote inside a value.'
    )
