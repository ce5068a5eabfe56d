"""Deciding whether a column holds numbers or categories, and converting it."""

import numbers
import re
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from spmoe.data.names import level_label, listing, tidy
from spmoe.data.reading.decoding import UNDECODABLE, decode_field
from spmoe.data.reading.grid import TEXT, Grid
from spmoe.data.reading.options import ReadOptions
from spmoe.data.reading.spelled_numbers import (
    NUMBER,
    NUMBER_WITH_UNIT,
    decimal_evidence,
    plain_signs,
    to_numbers,
)

_MISSING = {"", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "null", "#null!", ".", "\\n"}
# The Excel reader reports a failed formula as an empty cell; its CSV export must agree.
_MISSING |= {"#div/0!", "#value!", "#ref!", "#name?", "#num!"}
# Among words these may be real categories, as in a treatment of "none".
_MISSING_AMONG_NUMBERS = {"none", "missing", "?", "..", "-", "--", "\u2013", "\u2014"}
_MANY_VALUES = 12
_EXACT_INTEGERS = 2**53
_TIMES = ("date", "datetime", "datetime64", "time", "timedelta", "timedelta64", "period")


class StrayTextError(ValueError):
    """A column of measurements has text in it."""


@dataclass(frozen=True)
class _Values:
    """A column's distinct values, which are all that needs parsing, and each row's among them."""

    cells: pd.Series
    codes: np.ndarray
    stored: pd.Series  # those that the source holds as numbers
    text: pd.Series  # the others

    @classmethod
    def of(cls, cells: pd.Series) -> "_Values":
        codes, found = pd.factorize(cells)
        distinct = pd.Series(found)
        is_number = np.full(len(distinct), distinct.dtype.kind in "iuf")
        if distinct.dtype == object:
            is_number[:] = [_is_number(value) for value in distinct]
        return cls(cells, codes, distinct[is_number], _as_text(distinct[~is_number]))

    def first_row(self, values: pd.Series) -> Any:
        return self.cells.index[np.isin(self.codes, values.index).argmax()]

    def n_rows(self, values: pd.Series) -> int:
        return int(np.isin(self.codes, values.index).sum())

    def spread(self, values: pd.Series) -> pd.Series:
        """A column from some of the distinct values, missing where the others stood."""
        every = values.reindex(range(len(self.stored) + len(self.text)))
        return pd.Series(every.array.take(self.codes, allow_fill=True), index=self.cells.index)


class CellParser:
    """Converts the columns of one table, which share their conventions.

    `notes` gains what was assumed in reading them, and `advice` what matters only to a model.
    The `numeric` columns cannot serve as categories.
    """

    def __init__(
        self, grid: Grid, options: ReadOptions, notes: list[str], numeric: Collection[str] = ()
    ) -> None:
        self._numeric = numeric
        self.advice: list[str] = []
        self._grid = grid
        self._options = options
        self._notes = notes
        self._kept = _folded(options.not_missing)
        self._declared_missing = {""} | _folded(options.missing)
        self._missing = (_MISSING - self._kept) | self._declared_missing
        codes = to_numbers(pd.Series(options.missing, dtype=TEXT), ".").dropna()
        # Stata and Parquet may hold a code such as -9.9 in single precision.
        self._missing_codes = [*codes, *codes[codes.abs() < 1e38].astype("float32")]

    def parse(
        self, position: int, name: str, levels: Collection[str] | None = None, numeric: bool = False
    ) -> pd.Series:
        """A column as floats, as tidy text, or as categories in the order that it declares.

        With `levels`, which are those known so far, it holds codes, and may mix numbers and
        text. With `numeric`, numbers are looked for even if the source declares it to be text.
        """
        cells = self._grid.cells[position]
        if isinstance(cells.dtype, pd.CategoricalDtype) and not numeric:
            return self._declared_categories(cells)
        if cells.dtype.kind in "iuf" and levels is None:
            return self._without_missing_codes(_floats(cells))
        typed = position in self._grid.typed and not numeric
        if levels is None and not typed and (plain := self._plain_numbers(cells)) is not None:
            return self._without_missing_codes(plain)
        values = self._distinct(cells, name)
        if typed and values.stored.empty and not values.text.empty:
            return self._declared_text(values, name, levels)
        return self._undeclared(values, name, levels, numeric)

    def numbers_among(self, position: int, name: str) -> pd.Series:
        """A column as floats, in which any text such as "tbd" counts as missing."""
        with suppress(StrayTextError):
            if (column := self.parse(position, name, numeric=True)).dtype.kind == "f":
                return column
        values = self._distinct(self._grid.cells[position], name)
        amounts, words = self._amounts_and_words(values, _without(values.text, self._missing), name)
        if len(words):
            self._notes.append(
                f"Column {name!r} has text in {values.n_rows(words):,} rows, which counts as "
                f"missing: {listing(words, 3)} (first in row {values.first_row(words)})."
            )
        return self._without_missing_codes(values.spread(amounts))

    def copy(self, position: int) -> pd.Series:
        """A column as the text that the file shows."""
        cells = self._grid.cells[position]
        if cells.dtype.kind == "f":
            cells = cells.map(level_label, na_action="ignore")
        return _as_strings(cells)

    def _distinct(self, cells: pd.Series, name: str) -> _Values:
        if isinstance(cells.dtype, pd.CategoricalDtype):
            cells = cells.astype(object)
        try:
            values = _Values.of(cells)
        except TypeError:
            raise ValueError(
                f"column {name!r} holds neither real numbers nor text. Leave it out of the model."
            ) from None
        broken = values.text[values.text.str.contains(UNDECODABLE, regex=False)]
        if len(broken):
            raise ValueError(
                f"row {values.first_row(broken)} of column {name!r} cannot be decoded. Name the "
                "file's encoding with --encoding (such as cp1252, cp949 or gbk), or retype the "
                "cell and save the file as UTF-8."
            )
        return values

    def _without_missing_codes(self, values: pd.Series) -> pd.Series:
        return values.mask(values.isin(self._missing_codes)) if self._missing_codes else values

    def _declared_categories(self, cells: pd.Series) -> pd.Series:
        labels = [level_label(category) for category in cells.cat.categories]
        order = pd.Index(labels, dtype=TEXT).unique()
        order = order[[label.lower() not in self._declared_missing for label in order]]
        codes = np.append(order.get_indexer(labels), -1)[cells.cat.codes]
        return pd.Series(pd.Categorical.from_codes(codes, order), index=cells.index)

    def _declared_text(
        self, values: _Values, name: str, levels: Collection[str] | None
    ) -> pd.Series:
        """Text whose source has its own way to mark a missing value, so that "NA" is a word."""
        text = _without(values.text, self._declared_missing)
        if levels:
            text = _without(text, self._missing - _folded(levels))
        elif len(doubtful := text[text.str.lower().isin(self._missing)]):
            self.advice.append(
                f"Column {name!r} is stored as text, so {listing(doubtful)} is a category. "
                f"If it stands for a missing value, add --missing {doubtful.iloc[0]!r}."
            )
        if levels is None:
            self._advise_on_categories(values, text, name)
        return values.spread(_labels(text))

    def _plain_numbers(self, cells: pd.Series) -> pd.Series | None:
        """The quick way, for text that is all numbers with an unmistakable decimal mark."""
        if not isinstance(cells.dtype, pd.StringDtype) or "nan" in self._kept:
            return None
        text = pa.array(cells)
        mark = self._options.decimal or decimal_evidence(pc.utf8_trim_whitespace(text[:1000]))
        if mark != "." and pc.any(pc.match_substring(text, ".")).as_py():
            return None
        if mark == ",":
            text = pc.replace_substring(text, ",", ".")
        values = _cast(text)
        if values is None:
            text = pc.utf8_trim_whitespace(text)
            is_missing = pc.is_in(pc.utf8_lower(text), pa.array(self._missing))
            values = _cast(pc.if_else(is_missing, None, text))
        return None if values is None else pd.Series(values, index=cells.index, copy=False)

    def _undeclared(
        self, values: _Values, name: str, levels: Collection[str] | None, numeric: bool
    ) -> pd.Series:
        """Cells whose spelling alone tells whether they are numbers."""
        text = _without(
            values.text, (self._missing - _folded(levels or ())) | self._declared_missing
        )
        amounts, words = self._amounts_and_words(values, text, name)
        if levels is None:
            if words.empty and not (amounts.empty and len(text)):
                return self._without_missing_codes(values.spread(amounts))
            is_sheet = not self._grid.typed  # only text and Excel files have rows of units
            _refuse_stray_text(values, amounts, words, name, is_sheet, name not in self._numeric)
            if not numeric:
                self._advise_on_categories(values, text, name)
        labels = _labels(pd.concat([values.stored.astype(object), text.astype(object)]))
        is_absent = amounts.isin(self._missing_codes)
        if not words.empty or self._are_codes(values, labels, amounts, name, levels):
            # Among codes, a missing value of 250.1 is not 250.10; but -99 is -99.0.
            is_absent &= (amounts % 1 == 0) | amounts.index.isin(values.stored.index)
            return values.spread(labels.drop(amounts.index[is_absent]))
        if text.index.isin(amounts.index).all():
            return values.spread(amounts[~is_absent])
        return values.spread(pd.concat([labels.drop(amounts.index), _labels(amounts[~is_absent])]))

    def _amounts_and_words(
        self, values: _Values, text: pd.Series, name: str
    ) -> tuple[pd.Series, pd.Series]:
        """The numbers, stored or spelled, and the text that is neither one nor a mark for none."""
        candidates = _without(text, _MISSING_AMONG_NUMBERS - self._kept)
        spelled = plain_signs(candidates[candidates.str.contains("[0-9\uff10-\uff19]")])
        read = to_numbers(spelled, self._decimal_mark(values, spelled, name)).dropna()
        return pd.concat([_floats(values.stored), read]), candidates.drop(read.index)

    def _are_codes(
        self,
        values: _Values,
        labels: pd.Series,
        amounts: pd.Series,
        name: str,
        levels: Collection[str] | None,
    ) -> bool:
        """Whether reading these labels as numbers would confuse one with another."""
        labels = labels[amounts.index]
        if levels:
            # Only the model knows whether its levels are numbers or codes.
            plain = to_numbers(labels[~labels.str.contains("[, ']")], ".").reindex(labels.index)
            return values.stored.empty and bool(((plain == amounts) | labels.isin(levels)).all())
        # Programs write whole numbers as 2 or as 2.0, and files get joined.
        is_whole = (amounts % 1 == 0).all()
        distinct = labels.str.replace(r"[.,]0{0,2}$", "", regex=True) if is_whole else labels
        distinct = distinct.drop_duplicates()
        alike = labels[distinct.index][amounts[distinct.index].duplicated(keep=False)]
        if len(alike):
            self.advice.append(
                f"Column {name!r} has codes that are equal as numbers, and are kept apart: "
                f"{listing(alike.sort_values(), 6)}. If they are the same, spell them alike."
            )
        return len(alike) > 0 or bool((amounts.abs() >= _EXACT_INTEGERS).any())

    def _advise_on_categories(self, values: _Values, text: pd.Series, name: str) -> None:
        """Say so if a column becomes categories although it looks like amounts."""
        text = plain_signs(text)
        with_unit = text.str.fullmatch(NUMBER_WITH_UNIT)
        is_number = text.str.fullmatch(NUMBER["."]) | text.str.fullmatch(NUMBER[","])
        with_unit &= ~is_number
        if pd.api.types.infer_dtype(values.cells) in _TIMES:
            held, remedy = "dates or times", "turn them into numbers, such as days since the first"
        elif 2 * with_unit.sum() >= len(text) - is_number.sum() and with_unit.any():
            held = f"numbers with a unit, such as {text[with_unit].iloc[0]!r}"
            remedy = "remove the unit"
        elif 2 * is_number.sum() >= len(text) > 0:
            held, remedy = "numbers stored as text", "convert the column to numbers"
        else:
            return
        self.advice.append(
            f"Column {name!r} holds {held}, and is read as categories. For one slope, {remedy}; "
            "if categories are meant, mark it with C()."
        )

    def _decimal_mark(self, values: _Values, text: pd.Series, name: str) -> str:
        """The column's decimal mark. Only 1.234 and 1,234 need the other columns to tell."""
        mark = self._options.decimal or decimal_evidence(text)
        if mark:
            return mark
        doubtful = text[text.str.fullmatch(NUMBER["."]) & text.str.contains("[.,]")]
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
            f"row {values.first_row(doubtful)} of column {name!r} holds {example!r}, which may "
            "have a decimal mark or a thousands mark. Say which with --decimal . or --decimal ,"
        )

    @cached_property
    def _file_marks(self) -> set[str]:
        marks = set()
        for _, cells in self._grid.cells.head(1000).items():
            text = pd.Series([cell for cell in cells if isinstance(cell, str)], dtype=TEXT)
            marks.add(decimal_evidence(plain_signs(_as_text(text))))
        return {mark for mark in marks if mark}


def _folded(spellings: Iterable[str]) -> set[str]:
    return {tidy(spelling).lower() for spelling in spellings}


def _without(text: pd.Series, folded: set[str]) -> pd.Series:
    return text[~text.str.lower().isin(folded)]


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Number) and not isinstance(value, bool)


def _floats(cells: pd.Series) -> pd.Series:
    return pd.Series(cells.to_numpy(float, na_value=np.nan), index=cells.index, copy=False)


def _cast(text: pa.Array) -> np.ndarray | None:
    try:
        # A failing cast reads the whole column, so words should fail on a few cells first.
        text[:1000].cast(pa.float64())
        return text.cast(pa.float64()).to_numpy(zero_copy_only=False)
    except pa.ArrowException:
        return None


def _as_strings(cells: pd.Series) -> pd.Series:
    """Text in which a missing value stays missing, as it does not in pandas 2 with `str`."""
    if isinstance(cells.dtype, pd.StringDtype):
        return cells.astype(TEXT)
    if cells.dtype.kind in "mM":
        return cells.astype(str).astype(TEXT).where(cells.notna())
    return cells.astype(object).map(_spelling, na_action="ignore").astype(TEXT)


def _spelling(value: object) -> str:
    return decode_field(value, "utf-8")[0] if isinstance(value, bytes) else str(value)


def _as_text(cells: pd.Series) -> pd.Series:
    if cells.dtype.kind == "c":
        raise TypeError("complex numbers")
    text = _as_strings(cells).str.strip()
    untidy = text.str.contains("[^ -~]|  ")
    if untidy.any():
        text[untidy] = text[untidy].map(tidy)
    return text


def _labels(values: pd.Series) -> pd.Series:
    return pd.Series(list(map(level_label, values)), values.index, dtype=TEXT)


def _refuse_stray_text(
    values: _Values,
    amounts: pd.Series,
    words: pd.Series,
    name: str,
    is_sheet: bool,
    may_be_codes: bool,
) -> None:
    """Raise if the column looks like measurements that some text has got into."""
    if words.empty:
        return
    row, word, n_words = values.first_row(words), words.iloc[0][:60], values.n_rows(words)
    as_codes = " If the column holds categories, mark it with C()." * may_be_codes
    if values.n_rows(amounts) >= n_words or amounts.nunique() > max(_MANY_VALUES, words.nunique()):
        others = f" (as are {n_words - 1:,} more cells)" if n_words > 1 else ""
        skip = f" Leave out a row of units or totals with --skip-row {row}." * is_sheet
        raise StrayTextError(
            f"column {name!r} holds numbers, but row {row} is the text {word!r}{others}. "
            f"Correct the cell, or count it as missing with --missing {word!r}.{skip}{as_codes}"
        )
    with_unit = plain_signs(words).str.fullmatch(NUMBER_WITH_UNIT)
    if words.nunique() > _MANY_VALUES and with_unit.mean() > 0.9:
        raise StrayTextError(
            f"column {name!r} holds numbers with a unit, such as {word!r} in row {row}. "
            f"Remove the unit.{as_codes}"
        )
