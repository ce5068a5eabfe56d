"""SAS, SPSS and Stata files."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from spmoe.data.names import level_label, listing
from spmoe.data.reading.decoding import decode_field, encoding_of_fields
from spmoe.data.reading.grid import TEXT, Grid, reading_as
from spmoe.data.reading.options import ReadOptions
from spmoe.data.reading.request import ColumnRequest

READERS = {
    "SAS": "read_sas7bdat",
    "SAS transport": "read_xport",
    "SPSS": "read_sav",
    "Stata": "read_dta",
}
# Files often declare the wrong encoding, or cut a value inside a character. This encoding gives
# each byte a character, so that the bytes can be had back and decoded here.
_BYTES = "ISO-8859-1"

Reader = Callable[..., tuple[pd.DataFrame, Any]]


def read_statistical(
    path: Path, kind: str, request: ColumnRequest, options: ReadOptions, notes: list[str]
) -> Grid:
    """Read the requested columns, with their value labels."""
    import pyreadstat

    read = partial(getattr(pyreadstat, READERS[kind]), str(path))
    with reading_as(kind):
        metadata = read(metadataonly=True, encoding=_BYTES)[1]
    names, labels = metadata.column_names, metadata.variable_value_labels
    declared = _declared_encoding(read)
    described = [*names, *(text for codes in labels.values() for text in codes.values())]

    def encoding_of(texts: list[str], notes: list[str]) -> str:
        fields = [text.encode(_BYTES) for text in texts if not text.isascii()]
        return options.encoding or encoding_of_fields(fields, declared, notes)

    def decoded(value: Any, encoding: str) -> Any:
        return decode_field(value.encode(_BYTES), encoding)[0] if isinstance(value, str) else value

    encoding = encoding_of(described, [])
    header = [decoded(name, encoding) for name in names]
    wanted = sorted({names[position] for position in request.locate(header).values()})
    long = [
        name for name in wanted if kind == "Stata" and not metadata.variable_storage_width[name]
    ]
    with reading_as(kind):
        parts = [_read_long_text(path, names, long)] if long else []
        if others := [name for name in wanted if name not in long]:
            parts.append(_read_columns(partial(read, encoding=_BYTES), others, notes))
        frame = pd.concat(parts, axis="columns")

    texts = {
        name: frame[name].dropna().unique().tolist()
        for name in wanted
        if metadata.readstat_variable_types[name] == "string"
    }
    encoding = encoding_of([*described, *(t for column in texts.values() for t in column)], notes)
    for name, distinct in texts.items():
        fields = {text: decode_field(text.encode(_BYTES), encoding) for text in distinct}
        frame[name] = frame[name].map({raw: text for raw, (text, _) in fields.items()}).astype(TEXT)
        if cut := [text for text, is_cut in fields.values() if is_cut]:
            notes.append(
                f"Column {header[names.index(name)]!r} has text that the file cuts off inside a "
                f"character, which was left out: {listing(cut, 3)}."
            )

    frame.columns = [names.index(name) for name in frame]
    grid = Grid(header, frame.set_axis(pd.RangeIndex(1, len(frame) + 1)), typed=set(frame))
    for name, codes in labels.items():
        grid.value_labels[names.index(name)] = {
            level_label(decoded(code, encoding)): decoded(text, encoding)
            for code, text in codes.items()
        }
    return grid


def _declared_encoding(read: Reader) -> str | None:
    try:
        with reading_as("its own"):
            return read(metadataonly=True)[1].file_encoding
    except ValueError:
        return None


def _read_long_text(path: Path, names: list[str], wanted: list[str]) -> pd.DataFrame:
    """Stata's strL columns, as `_BYTES`. pyreadstat takes them for UTF-8 whatever it is told."""
    with path.open("rb") as stream:
        # pandas decodes this format byte for byte, and the later ones as UTF-8.
        encoding = _BYTES if b"<release>117" in stream.read(40) else "utf-8"
    with pd.read_stata(path, iterator=True, convert_categoricals=False) as reader:
        own_names = list(reader.variable_labels())
        columns = [own_names[names.index(name)] for name in wanted]
        frame = reader.read(columns=columns).set_axis(wanted, axis="columns")
    return frame.map(lambda text: text.encode(encoding).decode(_BYTES))


def _read_columns(read: Reader, names: list[str], notes: list[str]) -> pd.DataFrame:
    """The columns. One with a date that no calendar holds keeps the numbers stored, as text."""
    try:
        return read(usecols=names)[0]
    except (OverflowError, ValueError):
        stored = read(usecols=names, disable_datetime_conversion=True)[0]
    if len(names) > 1:
        halves = names[: len(names) // 2], names[len(names) // 2 :]
        return pd.concat([_read_columns(read, half, notes) for half in halves], axis="columns")
    notes.append(
        f"Column {names[0]!r} has a date outside the years 1 to 9999, so its dates are given as "
        "the file stores them."
    )
    return stored.map(level_label, na_action="ignore").astype(TEXT)
