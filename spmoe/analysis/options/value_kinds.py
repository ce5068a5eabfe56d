"""The kinds of value that an option of `spmoe fit` takes, each checked alike in Python."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any

from spmoe.data.names import tidy
from spmoe.inference.checks import check_level
from spmoe.limits import MAX_EXPERTS
from spmoe.model import validation
from spmoe.model.selection import family_names


class Kind:
    """`metavar` stands for the value in `--help`."""

    @property
    def metavar(self) -> str:
        return "VALUE"

    def from_text(self, text: str) -> Any:
        """Return what a Python user would have written for this word of a command line."""
        return text

    def checked(self, name: str, value: Any) -> Any:
        """Return the value in its standard form, or raise a ValueError that calls it `name`."""
        raise NotImplementedError


class Switch(Kind):
    def checked(self, name: str, value: Any) -> bool:
        validation.require_choice(name, value, (True, False))
        return bool(value)


@dataclass(frozen=True)
class Text(Kind):
    """A formula, a condition or the like."""

    metavar: str = "TEXT"

    def checked(self, name: str, value: Any) -> str:
        if not isinstance(value, str):
            raise ValueError(
                f"{name} must be text that names columns of the data, not a "
                f"{type(value).__name__}. Add the values to the data as a column."
            )
        return value


class TermsText(Text):
    """The right side of a formula, which Python may give as the number 1."""

    def checked(self, name: str, value: Any) -> str:
        return super().checked(name, str(value) if isinstance(value, int) else value)


@dataclass(frozen=True)
class ColumnName(Text):
    metavar: str = "COLUMN"

    def checked(self, name: str, value: Any) -> str:
        return tidy(super().checked(name, value))


class ColumnNames(Kind):
    """Distinct names, given as a list or with commas between."""

    metavar = "COLUMNS"

    def checked(self, name: str, value: Any) -> list[str]:
        given = value.split(",") if isinstance(value, str) else value
        given = list(given) if isinstance(given, Iterable) else [given]
        names = [ColumnName().checked(name, each) for each in given]
        if not names or not all(names):
            raise ValueError(f"{name} must be one or more names of columns, as in waist,region.")
        return list(dict.fromkeys(names))


@dataclass(frozen=True)
class Choice(Kind):
    """One of some words, of which "none" stands for None."""

    words: Collection[str]

    @property
    def metavar(self) -> str:
        return f"[{'|'.join(self.words)}]"

    def from_text(self, text: str) -> str:
        return text.lower()

    def checked(self, name: str, value: Any) -> str | None:
        validation.require_choice(name, value, self.words)
        return None if value == "none" else value


@dataclass(frozen=True)
class _Numeric(Kind):
    metavar: str = "N"

    def from_text(self, text: str) -> int | float | str:
        for convert in (int, float):
            try:
                return convert(text)
            except ValueError:
                pass
        return text


@dataclass(frozen=True)
class Count(_Numeric):
    """A whole number within limits, or the word "auto" if `auto`."""

    least: int = 1
    most: int | None = None
    auto: bool = False

    def checked(self, name: str, value: Any) -> int | str:
        if not (self.auto and validation.is_auto(value)):
            other = "'auto' or " if self.auto else ""
            validation.require_count(name, value, self.least, self.most, other=other)
        return value


class PositiveOrAuto(_Numeric):
    def checked(self, name: str, value: Any) -> float | str:
        if validation.is_auto(value):
            return value
        validation.require_number(name, value, other="'auto' or ")
        return float(value)


class Level(_Numeric):
    def checked(self, name: str, value: Any) -> float:
        return check_level(value)


class Cores(_Numeric):
    def checked(self, name: str, value: Any) -> int | str:
        if not validation.is_auto(value):
            validation.require_jobs(value, name)
        return value


class Families(Kind):
    """Error families, kept as their names with commas between, or as "auto"."""

    metavar = "FAMILIES"

    def from_text(self, text: str) -> str:
        return text.lower()

    def checked(self, name: str, value: Any) -> str:
        names = family_names(value, name)
        return "auto" if validation.is_auto(value) else ",".join(names)


class ExpertCounts(Kind):
    """Ascending numbers of experts, given as 2, [2, 3], "1-4" or "2,3,5"."""

    metavar = "K"

    def checked(self, name: str, value: Any) -> list[int]:
        if not isinstance(value, str):
            value = ",".join(map(str, value)) if isinstance(value, Iterable) else str(value)
        counts: set[int] = set()
        for part in value.split(","):
            match = re.fullmatch(r"\s*([0-9]+)\s*(?:(?:-|:|\.\.)\s*([0-9]+)\s*)?", part)
            first, last = (int(match[1]), int(match[2] or match[1])) if match else (0, 0)
            if not 1 <= first <= last:
                raise ValueError(f"The number of experts {value!r} is not like 2, 1-4 or 2,3,5.")
            if last > MAX_EXPERTS:
                raise ValueError(f"{last:,} is past the limit of {MAX_EXPERTS} experts.")
            counts.update(range(first, last + 1))
        return sorted(counts)
