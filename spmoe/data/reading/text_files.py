"""Delimited text: CSV, TSV and their relatives."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice, pairwise
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from spmoe.data.reading.decoding import as_utf8
from spmoe.data.reading.grid import (
    NUMBER_LIKE,
    ROWS_SEARCHED,
    TEXT,
    Grid,
    find_header,
    without_empty_rows,
)
from spmoe.data.reading.options import ReadOptions
from spmoe.data.reading.request import ColumnRequest

# In order of preference: a comma is the likeliest to be part of a value.
_DELIMITERS = "\t;|,"
_SAMPLE_BYTES = 1 << 21
_COUNTER_NAME = re.compile(r"(.*[ _.])?(id|n[or]?|num(ber)?|i|row|obs|index|case|subject)|#", re.I)


def read_text(
    content: bytes, request: ColumnRequest, options: ReadOptions, notes: list[str]
) -> Grid:
    """Split a text file into cells."""
    content, declared = _unwrap(as_utf8(content, options.encoding, notes))
    sample = content[:_SAMPLE_BYTES].decode(errors="ignore")
    if sample[:2000].count("\x00") > 200 or len(re.findall("[\x01-\x08]", sample[:2000])) > 10:
        raise ValueError(
            "this is not a table in a known format. "
            "Save it as CSV, Excel, SAS, SPSS, Stata or Parquet."
        )
    delimiter = options.delimiter or declared or _detect_delimiter(sample, request)
    rows = _first_rows(sample, delimiter, max(ROWS_SEARCHED, (options.header_row or 0) + 20))
    header_row = find_header(rows, request, options.header_row, notes)
    header = rows[header_row - 1]
    commas_may_be_decimal = delimiter == "," and options.decimal != "." and sample[:1] != '"'
    if _has_unnamed_row_names(header, rows[header_row:], commas_may_be_decimal):
        header = ["", *header]
        if commas_may_be_decimal:
            notes.append("Each row has one field more than the header; took the first as its name.")

    cells = _split_regular(content, delimiter, header_row, len(header))
    if cells is None:
        skipped = set(options.skip_rows)
        cells = _split_irregular(content.decode(), delimiter, header_row, len(header), skipped)
    if b'"' in content:
        _refuse_swallowed_rows(header, header_row, cells, delimiter, set(options.skip_rows))
    return Grid(header, without_empty_rows(cells), delimiter)


def _unwrap(content: bytes) -> tuple[bytes, str | None]:
    """Blank a Markdown code fence and Excel's "sep=" line, keeping the rows' numbers."""
    if content.startswith(b"```"):
        content = re.sub(rb"(?m)^```\w*[ \t]*(?=\r?$)", b"", content)
    content = content.removesuffix(b"\x1a")
    declared = re.match(r'"?sep=([^\r\n"])"?(?=[\r\n])', content[:16].decode(errors="ignore"))
    return (content[len(declared[0].encode()) :], declared[1]) if declared else (content, None)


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
    header: list[str], rows: list[list[str]], commas_may_be_decimal: bool
) -> bool:
    """Whether each row starts with a name that the header omits, as R's write.table does."""
    rows = [row for row in rows if row]
    return (
        all(len(row) == len(header) + 1 for row in rows)
        and any(row[-1].strip() for row in rows)
        and len({row[0] for row in rows}) == len(rows)
        and not (commas_may_be_decimal and _may_hold_split_numbers(header, rows))
    )


def _may_hold_split_numbers(header: list[str], rows: list[list[str]]) -> bool:
    """Whether an unquoted comma inside a number could be what gives each row a field too many."""
    columns = list(zip(*rows, strict=True))
    counts_rows = len(rows) > 3 and columns[0] == tuple(map(str, range(1, len(rows) + 1)))
    if counts_rows and not _COUNTER_NAME.fullmatch(header[0].strip()):
        return False
    has_points = any(re.fullmatch(r"-?[0-9]*\.[0-9]+", cell) for row in rows for cell in row)
    split = r"[1-9][0-9]{0,2},[0-9]{3}(\.[0-9]+)?" if has_points else "[0-9]+,[0-9]+"
    return any(
        all(re.fullmatch(rf"\W*{split}\D*", f"{a},{b}") for a, b in zip(*pair, strict=True))
        for pair in pairwise(columns)
    )


def _split_regular(
    content: bytes, delimiter: str, header_row: int, width: int
) -> pd.DataFrame | None:
    """Split quickly with Arrow; None if the file needs the slower, more careful way."""
    if delimiter == " " or not delimiter.isascii():
        return None
    quoted = b'"' in content
    if quoted and (content.count(b'"') % 2 or f'{delimiter} "'.encode() in content):
        return None
    names = [str(position) for position in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(content),
            pyarrow.csv.ReadOptions(column_names=names, skip_rows_after_names=header_row),
            pyarrow.csv.ParseOptions(
                delimiter=delimiter, newlines_in_values=quoted, ignore_empty_lines=False
            ),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.large_string()), check_utf8=False
            ),
        )
    except pa.ArrowException:
        return None
    cells = table.to_pandas(types_mapper=lambda _: TEXT).set_axis(range(width), axis="columns")
    return cells.set_axis(pd.RangeIndex(header_row + 1, header_row + 1 + len(cells)))


def _split_irregular(
    text: str, delimiter: str, header_row: int, width: int, skipped: set[int]
) -> pd.DataFrame:
    rows, numbers, number = list[Any](), [], 0
    try:
        for number, row in enumerate(_records(text, delimiter, strict=True), start=1):
            if number <= header_row or number in skipped:
                continue
            if len(row) != width:
                if not "".join(row).strip():
                    continue
                if len(row) < width or "".join(row[width:]).strip():
                    names_first = delimiter == "," and len(row) == width + 1 and not rows
                    raise ValueError(
                        f"row {number} has {len(row)} fields but the header in row {header_row} "
                        f"has {width}: {delimiter.join(row)[:60]!r}. Put quotes around values "
                        f"that contain {delimiter!r}, leave the row out with --skip-row {number}, "
                        "or set --delimiter or --header-row."
                        + names_first
                        * " If each row starts with its name, add --decimal ."
                    )
            rows.append(tuple(row[:width]))
            numbers.append(number)
    except csv.Error:
        raise _broken_quotes(number + 1) from None
    return pd.DataFrame(rows, index=numbers, columns=range(width), dtype=TEXT)


def _refuse_swallowed_rows(
    header: list[str], header_row: int, cells: pd.DataFrame, delimiter: str, skipped: set[int]
) -> None:
    """Refuse a quoted value that holds whole rows, as between the stray quotes of "5 and 6".

    Text may rightly run over several lines, but those do not have numbers where the table has.
    """
    has_lines = pd.Series(False, index=cells.index)
    for column in cells:
        has_lines |= cells[column].str.contains("[\r\n]", na=False)
    records = {header_row: header} if re.search("[\r\n]", "".join(header)) else {}
    records |= {row: record for row, *record in cells[has_lines].itertuples()}
    if not records:
        return
    sample = cells.head(ROWS_SEARCHED)
    numeric = [j for j in cells if sample[j].str.fullmatch(NUMBER_LIKE.pattern).mean() > 0.5]

    def looks_like_row(line: str) -> bool:
        fields = line.split(None if delimiter == " " else delimiter)
        places = numeric or range(len(fields))
        has_width = len(fields) >= len(header) and not "".join(fields[len(header) :]).strip()
        return has_width and any(NUMBER_LIKE.fullmatch(fields[j]) for j in places)

    for row, record in records.items():
        lines = [line for line in re.split("[\r\n]", delimiter.join(record)) if line.strip()]
        # One line may be the row's own.
        n_rows = sum(map(looks_like_row, lines)) + (row == header_row)
        if row not in skipped and n_rows >= max(len(lines) / 2, 2):
            raise ValueError(
                f"a quotation mark in row {row} is not closed until {len(lines) - 1:,} "
                f"line{'s' * (len(lines) > 2)} later, in {lines[-1][:60]!r}, so the lines from "
                f"{row} to {row + len(lines) - 1} would be read as one row. Remove the two marks, "
                'or put each value in quotes and write "" for a mark inside it.'
            )


def _broken_quotes(row: int) -> ValueError:
    return ValueError(
        f"row {row} has a quotation mark that is not closed at the end of its field, or a field "
        'far too long for a table. Close the quote, and write "" for a quote inside a value.'
    )
