"""Matching the column names a user asks for to those in a file."""

import difflib
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from itertools import filterfalse

from spmoe.data.names import listing, name_key, tidy
from spmoe.data.reading.decoding import UNDECODABLE

# What R, readr and pandas call a column that was saved without a name.
_PLACEHOLDER = re.compile(r"|Unnamed: \d+|\.\.\.\d+|__index_level_\d+__")
_ONLY_NUMBERS = re.compile(r"[-+0-9.,;|eE\s]*")


class MissingColumnError(ValueError):
    """A file has no column called `column`."""

    column: str = ""


@dataclass(frozen=True)
class ColumnRequest:
    """The columns to read: required ones, optional ones, and perhaps all others.

    The `unused` ones must be there, as those that a formula subtracts, but their values may be
    anything.
    """

    required: Sequence[str] = ()
    optional: Sequence[str] = ()
    others: bool = False
    unused: Collection[str] = ()

    def count_found(self, header: Iterable[str]) -> int:
        """How many of the named columns the header holds."""
        wanted = [name_key(name) for name in (*self.required, *self.optional)]
        # Most rows searched are data, and a wide file has far too many cells to normalize.
        if not any(_ONLY_NUMBERS.fullmatch(key) for key in wanted):
            header = filterfalse(_ONLY_NUMBERS.fullmatch, header)
        keys = set(map(name_key, header))
        return sum(key in keys for key in wanted)

    def to_read(self, header: Sequence[str]) -> list[int]:
        """The positions of the columns whose values are needed."""
        return sorted({at for name, at in self.locate(header).items() if name not in self.unused})

    def locate(self, header: Sequence[str]) -> dict[str, int]:
        """Each column's position in the header, under the name it was asked for by."""
        names = [tidy(name) for name in header]
        positions: dict[str, int] = {}
        for wanted in (*self.required, *self.optional):
            position = _position(wanted, names)
            # An absent response Y must not be taken from a covariate y.
            if position in positions.values() and wanted not in self.required:
                continue
            if position is not None:
                positions[wanted] = position
            elif wanted in self.required:
                raise _missing_column(wanted, names)
        if self.others:
            taken = set(positions.values())
            for position, name in enumerate(names):
                if position in taken or _PLACEHOLDER.fullmatch(name):
                    continue
                if UNDECODABLE in name:
                    raise ValueError(
                        f"the name of column {position + 1} cannot be decoded. "
                        "Name the file's encoding with --encoding, or save it as UTF-8."
                    )
                if name in positions:
                    raise _repeated_column(name, [positions[name], position])
                positions[name] = position
        return positions


def _position(wanted: str, names: list[str]) -> int | None:
    for form in (tidy, str.casefold, name_key):
        target = form(tidy(wanted))
        matches = [position for position, name in enumerate(names) if form(name) == target]
        if len(matches) > 1:
            raise _repeated_column(wanted, matches)
        if matches:
            return matches[0]
    return None


def _repeated_column(name: str, positions: list[int]) -> ValueError:
    numbers = " and ".join(str(position + 1) for position in positions)
    return ValueError(f"columns {numbers} are each called {name!r}. Give them different names.")


def _missing_column(wanted: str, names: list[str]) -> MissingColumnError:
    by_key = {name_key(name): name for name in names if name}
    close = difflib.get_close_matches(name_key(wanted), by_key, n=1)
    longer = [name for key, name in by_key.items() if name_key(wanted) in re.split(r"\W+", key)]
    message = f"there is no column {wanted!r}."
    if longer:
        message += f" Did you mean `{longer[0]}`? In a formula, put such a name in backticks."
    elif close:
        message += f" Did you mean {by_key[close[0]]!r}?"
    message += f" The columns are {listing(by_key.values())}."
    if any(UNDECODABLE in name for name in names):
        message += " Some names cannot be decoded: name the file's encoding with --encoding."
    error = MissingColumnError(message)
    error.column = wanted
    return error
