"""Deciding whether a column holds numbers or text, and converting it."""

import numbers
import re
from collections.abc import Iterable
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from spmoe.data.names import category_label, tidy
from spmoe.data.reading.decoding import UNDECODABLE
from spmoe.data.reading.grid import Grid
from spmoe.data.reading.options import ReadOptions

_MISSING = {"", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "null", "#null!", ".", "\\n"}
# The Excel reader reports a failed formula as an empty cell; its CSV export must agree.
_MISSING |= {"#div/0!", "#value!", "#ref!", "#name?", "#num!"}
# Among words these may be real categories, as in a treatment of "none".
_MISSING_AMONG_NUMBERS = {"none", "missing", "?", "..", "-", "--", "\u2013", "\u2014"}

_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_TO_ASCII = _FULL_WIDTH | {0x2212: ord("-"), 0x2013: ord("-"), 0x2019: ord("'")}
_THOUSANDS_MARK = {".": ",", ",": "."}
_NUMBER = {
    decimal: (
        rf"[-+]?(([0-9]+|[1-9][0-9]{{0,2}}([{thousands} '][0-9]{{3}})+)([{decimal}][0-9]*)?"
        rf"|[{decimal}][0-9]+)([eE][-+]?[0-9]+)?"
    )
    for decimal, thousands in _THOUSANDS_MARK.items()
}
_NUMBER_WITH_UNIT = r"[-+]?[$€£¥₩] ?[-+]?[0-9][0-9., ]*|[-+]?[0-9][0-9., ]*[^0-9]{1,6}"
_MANY_VALUES = 12


class CellParser:
    """Converts the columns of one file, which share their conventions."""

    def __init__(self, grid: Grid, options: ReadOptions, notes: list[str]) -> None:
        self._grid = grid
        self._options = options
        self._notes = notes
        kept = _folded(options.not_missing)
        self._missing = (_MISSING - kept) | _folded(options.missing)
        self._missing_among_numbers = _MISSING_AMONG_NUMBERS - kept
        codes = pd.Series(list(map(str, options.missing)), dtype="str")
        self._missing_codes = list(_to_numbers(codes, ".").dropna())

    def parse(self, position: int, name: str, categorical: bool) -> pd.Series:
        """A column as floats or as tidy text; with `categorical`, it may mix the two."""
        cells = self._grid.cells[position]
        if cells.dtype.kind in "iuf":
            values = cells.astype(float)
        else:
            values = self._plain_numbers(cells)
            if values is None:
                values = self._parse_text(cells, name, categorical)
        if values.dtype.kind != "f":
            return values
        infinite = np.isinf(values)
        if infinite.any():
            raise ValueError(
                f"row {infinite.idxmax()} of column {name!r} is infinite. "
                "Correct the cell, or empty it to leave the row out."
            )
        return values.mask(values.isin(self._missing_codes)) if self._missing_codes else values

    def copy(self, position: int) -> pd.Series:
        """A column as the text that the file shows."""
        cells = self._grid.cells[position]
        if cells.dtype.kind == "f":
            cells = cells.map(category_label, na_action="ignore")
        return cells.astype("str")

    def _plain_numbers(self, cells: pd.Series) -> pd.Series | None:
        """The quick way, for text that is all numbers with an unmistakable decimal mark."""
        if cells.dtype == object or not pd.api.types.is_string_dtype(cells.dtype):
            return None
        text = pc.utf8_trim_whitespace(pa.array(cells))
        text = pc.if_else(pc.is_in(pc.utf8_lower(text), pa.array(self._missing)), None, text)
        mark = self._options.decimal or _decimal_evidence(text[:1000])
        if mark != "." and pc.any(pc.match_substring(text, ".")).as_py():
            return None
        if mark == ",":
            text = pc.replace_substring(text, ",", ".")
        try:
            # A failing cast reads the whole column, so words should fail on a few cells first.
            text[:20].cast(pa.float64())
            values = text.cast(pa.float64()).to_numpy(zero_copy_only=False)
        except pa.ArrowException:
            return None
        return pd.Series(values, index=cells.index)

    def _parse_text(self, cells: pd.Series, name: str, categorical: bool) -> pd.Series:
        stored, text = _split_stored_numbers(cells)
        text = _tidy_column(text)
        text = text[~text.str.lower().isin(self._missing)]
        undecodable = text.str.contains(UNDECODABLE, regex=False)
        if undecodable.any():
            raise ValueError(
                f"row {undecodable.idxmax()} of column {name!r} cannot be decoded. Name the "
                "file's encoding with --encoding (such as cp1252, cp949 or gbk), or retype the "
                "cell and save the file as UTF-8."
            )
        candidates = text[~text.str.lower().isin(self._missing_among_numbers)]
        spelled = _plain_signs(candidates[candidates.str.contains("[0-9\uff10-\uff19]")])
        values = _to_numbers(spelled, self._decimal_mark(spelled, name))
        words = candidates[values.reindex(candidates.index).isna()]
        values = pd.concat([stored, values.dropna()])
        if words.empty and not (values.empty and len(text)):
            if categorical and len(candidates) < len(text):
                return _as_labels(values, text.drop(candidates.index), cells.index)
            return values.reindex(cells.index)
        if not categorical:
            _refuse_stray_text(values, words, name)
        return _as_labels(stored, text, cells.index)

    def _decimal_mark(self, text: pd.Series, name: str) -> str:
        """The column's decimal mark. Only 1.234 and 1,234 need the other columns to tell."""
        mark = self._options.decimal or _decimal_evidence(text)
        if mark:
            return mark
        doubtful = text[text.str.fullmatch(_NUMBER["."]) & text.str.contains("[.,]")]
        if doubtful.empty:
            return "."
        example, delimiter = doubtful.iloc[0], self._grid.delimiter
        if "." in example and "," not in self._file_marks and delimiter != ";":
            return "."
        if self._file_marks == {"."} or (self._file_marks == {","} and delimiter != ","):
            (mark,) = self._file_marks
            if mark not in example:
                self._notes.append(
                    f"Read {example} in {name!r} as {re.sub('[.,]', '', example)}, because other "
                    f"columns have the decimal mark {mark!r} (--decimal overrides)."
                )
            return mark
        raise ValueError(
            f"row {doubtful.index[0]} of column {name!r} holds {example!r}, which may have a "
            "decimal mark or a thousands mark. Say which with --decimal . or --decimal ,"
        )

    @cached_property
    def _file_marks(self) -> set[str]:
        marks = set()
        for _, cells in self._grid.cells.head(1000).items():
            text = _tidy_column(_split_stored_numbers(cells)[1])
            marks.add(_decimal_evidence(_plain_signs(text)))
        return {mark for mark in marks if mark}


def _folded(spellings: Iterable[str]) -> set[str]:
    return {tidy(str(spelling)).lower() for spelling in spellings}


def _split_stored_numbers(cells: pd.Series) -> tuple[pd.Series, pd.Series]:
    """The cells that the file stores as numbers, and the others as text."""
    cells = cells.dropna()
    if cells.dtype.kind in "mM":
        cells = cells.astype("str")
    elif isinstance(cells.dtype, pd.CategoricalDtype):
        cells = cells.astype(object)
    is_number = np.full(len(cells), cells.dtype.kind in "iuf")
    if cells.dtype == object:
        is_number[:] = [isinstance(c, numbers.Number) and not isinstance(c, bool) for c in cells]
    return cells[is_number].astype(float), cells[~is_number].astype("str")


def _tidy_column(text: pd.Series) -> pd.Series:
    text = text.str.strip()
    untidy = text.str.contains("[^ -~]|  ")
    if untidy.any():
        text[untidy] = text[untidy].map({cell: tidy(cell) for cell in text[untidy].unique()})
    return text


def _plain_signs(text: pd.Series) -> pd.Series:
    """Rewrite full-width digits, typographic minus signs, (12) and 12- the usual way."""
    if text.str.contains("[^ -~]").any():
        text = text.map({cell: cell.translate(_TO_ASCII) for cell in text.unique()}).astype("str")
    if text.str.contains("[)-]$").any():
        text = text.str.replace(r"^\(([0-9., ]+)\)$", r"-\1", regex=True)
        text = text.str.replace(r"^([0-9., ]+)-$", r"-\1", regex=True)
    return text


def _decimal_evidence(text: pd.Series | pa.Array) -> str | None:
    """The decimal mark under which more cells are numbers, if either."""
    cells = pa.array(text, pa.large_string()) if isinstance(text, pd.Series) else text
    matches = (pc.match_substring_regex(cells, f"^({_NUMBER[mark]})$") for mark in ".,")
    point, comma = (pc.sum(found, min_count=0).as_py() for found in matches)
    return None if point == comma else "." if point > comma else ","


def _to_numbers(text: pd.Series, decimal: str) -> pd.Series:
    digits = text[text.str.fullmatch(_NUMBER[decimal])]
    digits = digits.str.replace(f"[{_THOUSANDS_MARK[decimal]} ']", "", regex=True)
    digits = digits.str.replace(",", ".", regex=False)
    return digits.astype(float).reindex(text.index)


def _as_labels(values: pd.Series, text: pd.Series, index: pd.Index) -> pd.Series:
    return pd.concat([values.map(category_label).astype("str"), text]).reindex(index)


def _refuse_stray_text(values: pd.Series, words: pd.Series, name: str) -> None:
    """Raise if the column looks like measurements that some text has got into."""
    if words.empty:
        return
    row, word = words.index[0], words.iloc[0][:60]
    if len(values) >= len(words) or values.nunique() > max(_MANY_VALUES, words.nunique()):
        others = f" (as are {len(words) - 1:,} more cells)" if len(words) > 1 else ""
        raise ValueError(
            f"column {name!r} holds numbers, but row {row} is the text {word!r}{others}. "
            f"Correct the cell, count it as missing with --missing {word!r}, leave out a row of "
            f"units or totals with --skip-row {row}, or mark the column as categories with C()."
        )
    if words.nunique() > _MANY_VALUES and words.str.fullmatch(_NUMBER_WITH_UNIT).mean() > 0.9:
        raise ValueError(
            f"column {name!r} holds numbers with a unit, such as {word!r} in row {row}. "
            "Remove the unit, or mark the column as categories with C()."
        )
