"""What a user can say about a file when the file itself leaves it open."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class ReadOptions:
    """Settings for `read_table`; whatever is left out is detected.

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

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"The decimal mark must be '.' or ',', not {self.decimal!r}.")
        if self.delimiter is not None and (len(self.delimiter) != 1 or self.delimiter in '"\r\n'):
            raise ValueError(
                f"The delimiter must be one character, such as ';', not {self.delimiter!r}."
            )
        if self.header_row is not None and self.header_row < 1:
            raise ValueError("Rows are numbered from 1, so the header row must be 1 or more.")
