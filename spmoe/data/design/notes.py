"""What a user should know about how a table was coded."""

import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from spmoe.data.design.categories import levels_of
from spmoe.data.design.coding import EMPTY_CELL, Alias, Coding
from spmoe.data.design.expressions import Expression
from spmoe.data.design.functions import is_among
from spmoe.data.design.syntax import as_written
from spmoe.data.names import listing

_MAX_NAMED = 5


def category_notes(
    coding: Coding, rows: pd.DataFrame, value_labelled: Sequence[str]
) -> Iterator[str]:
    for name in value_labelled:
        if name in coding.factors and name not in coding.categories:
            yield (
                f"Column {name!r} has value labels but is used as a number. "
                f"C({as_written(name)}) gives categories."
            )
    for name, factor in {f.variable: f for f in coding.factors.values() if f.levels}.items():
        levels = np.array(factor.levels)
        plain = [unicodedata.normalize("NFKC", level).casefold().rstrip(".") for level in levels]
        alike = levels[pd.Index(plain).duplicated(keep=False)]
        if len(alike):
            yield (
                f"Column {name!r} has categories that differ only in letter case, letter width or "
                f"a final period, and are kept apart: {listing(alike)}."
            )
        positions = factor.values(rows)
        if (lone := np.bincount(positions, minlength=len(levels)) == 1).any():
            yield (
                f"Column {name!r} has categories with a single row, too few to estimate: "
                f"{listing(levels[lone], _MAX_NAMED)} (first in row "
                f"{rows.index[lone[positions].argmax()]})."
            )


def comparison_notes(expressions: Iterable[Expression], rows: pd.DataFrame) -> Iterator[str]:
    """Point out text that no row equals, which is usually mistyped."""
    for name, text in dict.fromkeys(pair for each in expressions for pair in each.compared):
        if not is_among(rows[name], [text]).any():
            yield (
                f"Column {name!r} is compared with {text!r}, which no row used has. "
                f"It has {listing(levels_of(rows[name].dropna()))}."
            )


def alias_notes(coding: Coding) -> Iterator[str]:
    """Say which columns were left out, and why."""
    by_cause: dict[str, list[str]] = {}
    for alias in coding.aliases:
        by_cause.setdefault(alias.cause, []).append(alias.name)
    for cause, names in by_cause.items():
        yield f"Left out {listing(dict.fromkeys(names), _MAX_NAMED)}, as R would: {cause}."


def with_causes(aliases: list[Alias], coding: Coding, rows: pd.DataFrame) -> list[Alias]:
    """The aliases, each with the cause that its whole term shares."""
    terms = [tuple(text for text, _ in alias.parts) for alias in aliases]
    others: dict[tuple[str, ...], dict[str, float]] = {term: {} for term in terms}
    for term, alias in zip(terms, aliases, strict=True):
        others[term] |= alias.multiples

    def cause(term: tuple[str, ...]) -> str:
        if cells := _empty_cells(coding, rows, term):
            return f"{EMPTY_CELL} {listing(cells, _MAX_NAMED)}"
        if others[term]:
            return f"collinear with {listing(others[term], _MAX_NAMED)}"
        return "constant in the rows used"

    causes = {term: cause(term) for term in others}
    return [replace(alias, cause=causes[term]) for term, alias in zip(terms, aliases, strict=True)]


def _empty_cells(coding: Coding, rows: pd.DataFrame, term: tuple[str, ...]) -> list[str]:
    """The combinations of the term's categories that no row has."""
    factors = [coding.factors[text] for text in term if coding.factors[text].levels]
    if not factors:
        return []
    shape = [len(factor.levels or ()) for factor in factors]
    empty = np.ones(shape, dtype=bool)
    empty[tuple(factor.values(rows) for factor in factors)] = False
    return [
        " with ".join("{} = {}".format(*f.origin(at)) for f, at in zip(factors, cell, strict=True))
        for cell in np.argwhere(empty)
    ]
