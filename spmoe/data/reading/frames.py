"""pandas, polars and Arrow frames, whose columns have types of their own."""

import sys
from collections.abc import Mapping
from typing import Any

import pandas as pd
import pyarrow as pa

from spmoe.data.names import level_label
from spmoe.data.reading.grid import TEXT, Grid
from spmoe.data.reading.request import ColumnRequest


def frame_grid(frame: Any, request: ColumnRequest) -> Grid:
    """The requested columns of a frame, on its own index. No other column is looked at."""
    if not isinstance(frame, pd.DataFrame):
        return arrow_grid(*_as_arrow(frame, request), request)
    if frame.columns.nlevels > 1:
        raise ValueError("the columns have several levels of names. Give each column one name.")
    header = [str(name) for name in frame.columns]
    cells = {}
    for position in request.to_read(header):
        column = frame.iloc[:, position]
        is_arrow = isinstance(column.dtype, pd.ArrowDtype)
        cells[position] = (
            _from_arrow(pa.chunked_array(pa.array(column))) if is_arrow else column.array
        )
    grid = Grid(header, pd.DataFrame(cells, index=frame.index, copy=False), typed=set(cells))
    labels = frame.attrs.get("value_labels", {})
    for position, name in enumerate(header):
        if name in labels:
            grid.value_labels[position] = {level_label(k): str(v) for k, v in labels[name].items()}
    return grid


def arrow_grid(table: pa.Table, header: list[str], request: ColumnRequest) -> Grid:
    """The requested columns of a table, which may hold only those of the columns in `header`."""
    described = table.schema.pandas_metadata or {}
    categorical = {
        column.get("field_name")
        for column in described.get("columns", ())
        if column.get("pandas_type") == "categorical"
    }
    cells = {}
    for position in request.to_read(header):
        name = header[position]
        values = _from_arrow(table[name])
        keys = table.field(name).metadata or {}
        if any(key.startswith(b"_PL_CATEGORICAL") for key in keys):
            # Unlike its Enum, a Categorical of polars declares no order.
            values = values.astype(TEXT)
        elif name in categorical:
            # Parquet itself keeps only categories of text.
            values = pd.Categorical(values)
        cells[position] = values
    frame = pd.DataFrame(cells, index=pd.RangeIndex(table.num_rows), copy=False)
    grid = Grid(header, frame, typed=set(cells))
    grid.index_columns = [name for name in described.get("index_columns", ()) if name in header]
    return grid


def _as_arrow(frame: Any, request: ColumnRequest) -> tuple[pa.Table, list[str]]:
    """A table with at least the requested columns, and the names of all.

    If none is requested, a stand-in keeps the number of rows.
    """
    polars = sys.modules.get("polars")
    if polars is not None and isinstance(frame, polars.DataFrame | polars.LazyFrame):
        header = frame.collect_schema().names()
        wanted = [polars.nth(at) for at in request.to_read(header)]
        chosen = frame.lazy().select(wanted or polars.int_range(polars.len())).collect()
        return polars.DataFrame([*map(_for_arrow, chosen.get_columns())]).to_arrow(), header
    if not (isinstance(frame, Mapping) or hasattr(frame, "__arrow_c_stream__")):
        raise TypeError(
            "The data must be a file's path, or a pandas, polars or Arrow frame, not a "
            f"{type(frame).__name__}. Give arrays their names with pandas.DataFrame."
        )
    try:
        if not isinstance(frame, Mapping):
            return (table := pa.table(frame)), table.column_names
        header, columns = [str(name) for name in frame], list(frame.values())
        requested = {header[at]: columns[at] for at in request.to_read(header)}
        return pa.table(requested or {"": pa.nulls(len(columns[0]) if columns else 0)}), header
    except (pa.ArrowException, TypeError, OverflowError) as error:
        raise ValueError(f"this is not a table of named columns ({error}).") from error


def _for_arrow(column: Any) -> Any:
    """A column of polars, in a type that Arrow has too."""
    polars, kind = sys.modules["polars"], str(column.dtype)
    if kind in ("Int128", "UInt128"):
        # An integer that needs the width is an ID, which text keeps exact.
        narrowed = column.cast(polars.Int64, strict=False)
        fits = narrowed.null_count() == column.null_count()
        return narrowed if fits else column.cast(polars.String)
    if kind == "Object" or "Int128" in kind:  # the latter within a list or a struct
        raise ValueError(
            f"column {column.name!r} has the type {kind}, and so holds neither numbers nor text. "
            "Convert it, or leave it out of the model."
        )
    return column


def _from_arrow(column: pa.ChunkedArray) -> Any:
    """A pandas array in which integers stay exact and categories keep their order."""
    kind = column.type
    if pa.types.is_dictionary(kind):
        whole = column.combine_chunks()
        found, categories = pd.factorize(_from_arrow(pa.chunked_array([whole.dictionary])))
        positions = whole.indices.cast(pa.int64()).fill_null(-1).to_numpy()
        codes = pd.api.extensions.take(found, positions, allow_fill=True, fill_value=-1)
        return pd.Categorical.from_codes(codes, categories)
    if kind in (pa.string(), pa.large_string(), pa.string_view()):
        return pd.array(column.cast(pa.large_string()).to_pandas(), dtype=TEXT)
    if pa.types.is_signed_integer(kind):
        return pd.Int64Dtype().__from_arrow__(column.cast(pa.int64()))
    if pa.types.is_unsigned_integer(kind):
        return pd.UInt64Dtype().__from_arrow__(column.cast(pa.uint64()))
    return column.to_pandas().array
