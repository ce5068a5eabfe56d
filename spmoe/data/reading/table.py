"""One reader for every table format, and for frames."""

import os
import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spmoe.data.names import listing, tidy
from spmoe.data.reading.archives import unpacked
from spmoe.data.reading.binary_files import binary_format, read_binary
from spmoe.data.reading.column_types import CellParser, StrayTextError
from spmoe.data.reading.frames import frame_grid
from spmoe.data.reading.grid import Grid
from spmoe.data.reading.options import ReadOptions, as_list
from spmoe.data.reading.request import ColumnRequest
from spmoe.data.reading.text_files import read_text
from spmoe.data.reading.totals import without_totals
from spmoe.limits import MAX_COLUMNS

# The response and the weights.
_NOT_IN_THE_DESIGN = 2
_LAYOUT_OPTIONS = ("encoding", "delimiter", "header_row")
_UNUSED_OPTIONS = {"Excel": ("encoding", "delimiter"), "Parquet": _LAYOUT_OPTIONS}
_ROWS_SAMPLED = 5000


def read_table(
    path: str | os.PathLike[str], *, columns: Sequence[str] | None = None, **options: Any
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel, SAS, SPSS, Stata or Parquet file, as `spmoe fit` does.

    Whatever had to be assumed about the file is reported in a warning.

    Parameters
    ----------
    path : path-like
        The file, which may be compressed. Its content decides the format.
    columns : sequence of str, optional
        The columns to read; all named ones by default. They are matched whatever their letter
        case and spacing, and come back spelled as given here.
    **options
        `encoding`, `delimiter`, `decimal`, `sheet`, `header_row`, `skip_row`, `missing` and
        `not_missing`, for what cannot be detected, and `id` for columns to keep as they are
        written. The last four take a value or a list.

    Returns
    -------
    DataFrame
        Indexed by the row's number in the file. `attrs["value_labels"]` holds each column's SPSS
        or Stata labels, by code. A column that could be either numbers or codes stays text, until
        the formula of `spmoe.fit` tells which.

    Raises
    ------
    OSError
        If the file cannot be opened.
    ValueError
        If it is damaged or ambiguous, or lacks a column.
    """
    ids = [*as_list(options.pop("id", None)), *as_list(options.pop("ids", None))]
    settings, notes, undecided = ReadOptions.of(**options), list[str](), []
    request = ColumnRequest([*as_list(columns), *ids], others=columns is None)
    with _naming(path):
        grid = _file_grid(Path(path), request, settings, notes)
        parser, parsed = CellParser(grid, settings, notes), {}
        positions = request.locate(grid.header)
        if columns is None:
            positions = dict(sorted(positions.items(), key=lambda item: item[1]))
        for name, at in positions.items():
            values = parser.copy(at) if name in ids else _without_loss(parser, grid, at, name)
            if values is None:
                undecided.append(name)
                values = grid.cells[at].where(parser.parse(at, name, levels=()).notna())
            parsed[name] = values
        table = without_totals(_frame(parsed, grid), grid.cells, notes)
    table.index.name = "row"
    table.attrs["value_labels"] = _value_labels(grid, positions)
    table.attrs["reading"] = {
        "notes": notes,
        "undecided": [*undecided, *(name for name in ids if positions[name] not in grid.typed)],
        "options": {
            name: getattr(settings, name) for name in ("decimal", "missing", "not_missing")
        },
    }
    for note in notes:
        warnings.warn(note, stacklevel=2)
    if undecided:
        message = f"Kept {listing(undecided)} as text, since reading numbers would lose something."
        warnings.warn(message, stacklevel=2)
    return table


def read_columns(
    source: Any,
    *,
    columns: Sequence[str] | None = None,
    optional: Sequence[str] = (),
    keep_others: bool = False,
    categorical: Collection[str] = (),
    numeric: Collection[str] = (),
    verbatim: Collection[str] = (),
    unused: Collection[str] = (),
    **options: Any,
) -> pd.DataFrame:
    """The columns of a file or a frame that a model needs, as floats, text or categories.

    Parameters
    ----------
    columns, optional, keep_others
        The columns that must be there, those that may be, and whether to read the rest too.
    categorical : collection of str
        Columns of codes, which may mix numbers and text. A mapping gives the known levels.
    numeric : collection of str
        Columns that can only be numbers, even if a file stores them as text. In an optional one,
        such as the response of new rows, words count as missing.
    verbatim : collection of str
        Columns to return without interpreting them, such as IDs with leading zeros.
    unused : collection of str
        Those of the verbatim columns whose values do not matter. They may come back empty.

    Returns
    -------
    DataFrame
        On a frame's index, or on the rows' numbers in a file. `attrs` holds `notes`,
        `value_labels`, the options `missing` and `not_missing`, and `source_names`, which tells
        what the source calls each column.
    """
    settings, notes = ReadOptions.of(**options), list[str]()
    request = ColumnRequest(columns or (), optional, keep_others or columns is None, unused)
    levels = categorical if isinstance(categorical, Mapping) else dict.fromkeys(categorical, ())
    is_file = isinstance(source, str | os.PathLike)
    with _naming(source if is_file else "The data"):
        if is_file:
            grid = _file_grid(Path(source), request, settings, notes)
        else:
            grid, settings = _frame_grid(source, request, settings, notes)
        positions = request.locate(grid.header)
        for name in set(grid.index_columns) & set(positions) - {*request.required, *optional}:
            notes.append(f"Column {name!r} is the table's index, so '.' leaves it out.")
            del positions[name]
        if keep_others and len(positions) - len(verbatim) > MAX_COLUMNS + _NOT_IN_THE_DESIGN:
            raise ValueError(
                f"'.' takes in all {len(positions):,} columns, and a design's limit is "
                f"{MAX_COLUMNS:,}. Name the covariates that you need."
            )
        parser, parsed = CellParser(grid, settings, notes, numeric), {}
        for name, at in positions.items():
            if at not in grid.cells:
                parsed[name] = pd.Series(np.nan, grid.cells.index)
            elif name in verbatim:
                parsed[name] = parser.copy(at) if is_file else grid.cells[at]
            elif name in numeric and name not in request.required and name in optional:
                parsed[name] = parser.numbers_among(at, name)
            else:
                parsed[name] = parser.parse(at, name, levels.get(name), is_file and name in numeric)
                _require_finite(parsed[name], name)
        table = _frame(parsed, grid)
        if is_file:
            table = without_totals(table, grid.cells, notes)
            table.index.name = "row"
    table.attrs = {
        "notes": notes + parser.advice,
        "value_labels": _value_labels(grid, positions),
        "missing": list(settings.missing),
        "not_missing": list(settings.not_missing),
        "source_names": {name: tidy(grid.header[at]) for name, at in positions.items()},
    }
    return table


@contextmanager
def _naming(source: object) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        error.args = (f"{source}: {error}",)
        raise


def _file_grid(path: Path, request: ColumnRequest, options: ReadOptions, notes: list[str]) -> Grid:
    path = path.expanduser()
    if not path.exists():
        raise FileNotFoundError(f"{path}: there is no such file. Check the path.")
    if path.is_dir():
        raise IsADirectoryError(f"{path}: this is a folder. Name a file in it.")
    with unpacked(path, notes) as plain:
        with plain.open("rb") as stream:
            head = stream.read(32)
        if not head:
            raise ValueError("the file is empty. Export or download it again.")
        kind = binary_format(plain, head)
        if options.sheet is not None and kind != "Excel":
            raise ValueError("this is not an Excel file, so it has no sheets. Remove --sheet.")
        if kind is None:
            grid = read_text(plain.read_bytes(), request, options, notes)
        else:
            grid = read_binary(plain, kind, request, options, notes)
            for flag in options.flags_given(_UNUSED_OPTIONS.get(kind, _LAYOUT_OPTIONS[1:])):
                notes.append(f"{flag} has no effect on a file in {kind} format.")
    if options.skip_rows:
        grid.cells = grid.cells.drop(index=list(options.skip_rows), errors="ignore")
    if len(grid.cells) == 0:
        raise ValueError("there are column names but no rows of data. Export it again.")
    return grid


def _frame_grid(
    frame: Any, request: ColumnRequest, options: ReadOptions, notes: list[str]
) -> tuple[Grid, ReadOptions]:
    """A frame's cells and options, which take up where `read_table` left off if it gave it."""
    if flags := options.flags_given((*_LAYOUT_OPTIONS, "sheet", "skip_rows")):
        raise ValueError(f"only a file takes {flags[0]}. Give it to spmoe.read_table instead.")
    grid = frame_grid(frame, request)
    if len(grid.cells) == 0:
        raise ValueError("there are no rows.")
    if isinstance(frame, pd.DataFrame) and (earlier := frame.attrs.get("reading")):
        notes += earlier["notes"]
        grid.typed -= {at for at in grid.typed if grid.header[at] in earlier["undecided"]}
        used = earlier["options"]
        options = replace(
            options,
            decimal=options.decimal or used["decimal"],
            missing=list(dict.fromkeys([*used["missing"], *options.missing])),
            not_missing=list(dict.fromkeys([*used["not_missing"], *options.not_missing])),
        )
    return grid, options


def _without_loss(parser: CellParser, grid: Grid, at: int, name: str) -> pd.Series | None:
    """A column for which no formula says what it holds; None if that would take a guess."""
    cells = grid.cells[at]
    if at in grid.typed and pd.api.types.infer_dtype(cells) in ("boolean", "date", "datetime64"):
        return cells
    try:
        values = parser.parse(at, name)
    except StrayTextError:
        return None
    if values.dtype.kind != "f":
        return values
    # Floats round long IDs, and merge codes such as 250.1 and 250.10.
    few_values = values.head(_ROWS_SAMPLED).nunique() <= min(MAX_COLUMNS, len(values) / 2)
    if not (few_values or values.abs().between(2**53, 1e30).any()):
        return values
    if parser.parse(at, name, levels=()).nunique() > values.nunique():
        return None
    return values


def _require_finite(values: pd.Series, name: str) -> None:
    if values.dtype.kind == "f" and (infinite := np.isinf(values.to_numpy())).any():
        raise ValueError(
            f"row {values.index[infinite.argmax()]} of column {name!r} is infinite. "
            "Correct the cell, or empty it to leave the row out."
        )


def _frame(columns: dict[str, pd.Series], grid: Grid) -> pd.DataFrame:
    arrays = {name: values.array for name, values in columns.items()}
    return pd.DataFrame(arrays, index=grid.cells.index, copy=False)


def _value_labels(grid: Grid, positions: dict[str, int]) -> dict[str, dict[str, str]]:
    return {
        name: grid.value_labels[at] for name, at in positions.items() if at in grid.value_labels
    }
