"""What a user can say about a file when the file itself leaves it open."""

import codecs
import numbers
from collections.abc import Collection, Sequence
from dataclasses import dataclass, fields
from typing import Any

from pandas.api.types import is_list_like

from spmoe.data.names import level_label, listing

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}


@dataclass(frozen=True)
class ReadOptions:
    """Settings for reading a table; whatever is left out is detected.

    Rows are numbered from 1, as a spreadsheet shows them.
    """

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    header_row: int | None = None
    skip_rows: Sequence[int] = ()
    missing: Sequence[str] = ()
    not_missing: Sequence[str] = ()

    @classmethod
    def of(cls, **given: Any) -> "ReadOptions":
        """Accept each option under its flag's name, and one value in place of a list."""
        given["skip_rows"] = as_list(given.get("skip_rows")) + as_list(given.pop("skip_row", None))
        known = [option.name for option in fields(cls)]
        if unknown := [name for name in given if name not in known]:
            raise TypeError(f"There is no option {listing(unknown)}. Files take {listing(known)}.")
        for name in ("missing", "not_missing"):
            given[name] = list(dict.fromkeys(map(level_label, as_list(given.get(name)))))
        if given.get("delimiter") in _DELIMITER_NAMES:
            given["delimiter"] = _DELIMITER_NAMES[given["delimiter"]]
        if given.get("sheet") is not None:
            given["sheet"] = str(given["sheet"])
        return cls(**given)

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"The decimal mark must be '.' or ',', not {self.decimal!r}.")
        if self.delimiter is not None and (len(self.delimiter) != 1 or self.delimiter in '"\r\n'):
            raise ValueError(
                f"The delimiter must be one character, such as ';', not {self.delimiter!r}."
            )
        for row in (*self.skip_rows, *as_list(self.header_row)):
            if not isinstance(row, numbers.Integral) or row < 1:
                raise ValueError(f"Rows are numbered from 1, so there is no row {row!r}.")
        if self.encoding is not None:
            try:
                "".encode(codecs.lookup(self.encoding).name)
            except LookupError:
                raise ValueError(
                    f"{self.encoding!r} is not a known encoding. "
                    "Examples are utf-8, cp949, cp1252 and gbk."
                ) from None

    def flags_given(self, names: Collection[str]) -> list[str]:
        """The flags of those of these options that are set."""
        given = (name for name in names if getattr(self, name))
        return ["--" + name.replace("_rows", "_row").replace("_", "-") for name in given]


def as_list(value: Any) -> list[Any]:
    """None, one value or several, as a list."""
    if value is None:
        return []
    return list(value) if is_list_like(value) else [value]
