"""A model's terms as text, and the changes to them that might take the place of an expert."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce
from itertools import combinations
from typing import Self

import numpy as np
import pandas as pd

from spmoe.analysis.advice import terms_of, written
from spmoe.data.design.coding import CodedFactor, Coding
from spmoe.data.design.expressions import Expression
from spmoe.model.arrays import Array

Term = tuple[str, ...]  # its factors, as a formula spells them

_LEAST_VALUES = 6  # that a covariate needs for a curve
_SPLINE_DF = (2, 3, 5, 8)
_MOST_INTERACTING = 12  # terms, whose pairs are tried


@dataclass(frozen=True)
class Terms:
    """The terms of the experts' lines, those of the spread, and those of the lines that are shared.

    `forms` pairs each covariate that has been replaced with what stands in its place.
    """

    lines: tuple[Term, ...]
    spread: tuple[Term, ...]
    shared: tuple[Term, ...]
    forms: tuple[tuple[str, str], ...] = ()

    @classmethod
    def of(cls, coding: Coding) -> Self:
        blocks = coding.expert_columns, coding.spread_columns, coding.shared_columns
        lines, spread, shared = (terms_of(coding, columns) for columns in blocks)
        return cls(lines, spread, shared)

    def with_form(self, covariate: str, form: str) -> Self:
        """Put a function of a covariate in its place, in every term of the lines."""
        forms = dict(self.forms)
        before, forms[covariate] = forms.get(covariate, covariate), form
        lines, shared = (
            tuple(tuple(form if each == before else each for each in term) for term in terms)
            for terms in (self.lines, self.shared)
        )
        return replace(self, lines=lines, shared=shared, forms=tuple(forms.items()))

    def without_an_addition(self, original: "Terms") -> Iterator[Self]:
        for term in self.lines[len(original.lines) :]:
            yield replace(self, lines=tuple(each for each in self.lines if each != term))
        for term in self.spread[len(original.spread) :]:
            yield replace(self, spread=tuple(each for each in self.spread if each != term))

    def count_changes(self, original: "Terms") -> int:
        added = len(self.lines) - len(original.lines) + len(self.spread) - len(original.spread)
        return added + len(self.forms)


def as_text(terms: tuple[Term, ...]) -> str:
    return " + ".join(map(":".join, terms))


class Candidates:
    """The columns of any term on some rows, and the changes that those rows allow."""

    def __init__(self, coding: Coding, rows: pd.DataFrame) -> None:
        self._rows, self._columns = rows, dict[Term, Array]()
        self._forms: dict[str, list[str]] = {}  # of each numeric covariate
        for factor in coding.factors.values():
            values = factor.values(rows)
            if factor.levels:
                values = values[:, None] == np.arange(1, len(factor.levels))
            self._columns[(written(factor),)] = _standardized(values.astype(float))
            if not factor.levels and values.shape[1] == 1:
                self._forms[written(factor)] = list(self._curves(factor, values[:, 0]))
        self._covariates = [term[0] for term in Terms.of(coding).lines if len(term) == 1]

    def columns(self, term: Term) -> Array:
        """Return a term's columns, (n, m)."""
        if term not in self._columns:
            self._columns[term] = reduce(_products, (self._columns[(each,)] for each in term))
        return self._columns[term]

    def design(self, terms: tuple[Term, ...]) -> Array:
        return np.column_stack([np.ones(len(self._rows)), *map(self.columns, terms)])

    def of_lines(self, terms: Terms, strongest_first: list[Term]) -> Iterator[Terms]:
        """Yield the terms with a curve in one covariate, or with one more interaction."""
        for covariate in self._covariates:
            for form in self._forms.get(covariate, ()):
                if (form,) not in terms.lines:
                    yield terms.with_form(covariate, form)
        alone = [term for term in strongest_first if len(term) == 1][:_MOST_INTERACTING]
        present = {frozenset(term) for term in terms.lines}
        for first, second in combinations(sorted(alone, key=terms.lines.index), 2):
            if frozenset(first + second) not in present:
                yield replace(terms, lines=(*terms.lines, first + second))

    def of_spread(self, terms: Terms) -> Iterator[Terms]:
        """Yield the terms with one more in the spread: a covariate, its logarithm or a curve."""
        for covariate in self._covariates:
            forms = [covariate, *self._forms.get(covariate, ())]
            for form in (each for each in forms if not each.startswith("ns(") or "df = 3" in each):
                if (form,) not in terms.spread:
                    yield replace(terms, spread=(*terms.spread, (form,)))

    def _curves(self, factor: CodedFactor, x: Array) -> Iterator[str]:
        if len(np.unique(x)) < _LEAST_VALUES:
            return
        text = written(factor)
        forms = [f"ns({text}, df = {df})" for df in _SPLINE_DF]
        if factor.expression.is_column and x.min() >= 0:
            logarithm = f"log({text})" if x.min() > 0 else f"log1p({text})"
            forms += [logarithm, f"ns({logarithm}, df = 3)"]
        for form in forms:
            try:
                values = CodedFactor(Expression(form)).values(self._rows)
            except ValueError:  # its knots would coincide
                continue
            self._columns[(form,)] = _standardized(values)
            yield form


def _standardized(columns: Array) -> Array:
    """Which changes no fit that has each term's margins, and keeps the cross-products accurate."""
    centred = columns - columns.mean(axis=0)
    return centred / np.maximum(centred.std(axis=0), 1e-300)


def _products(left: Array, right: Array) -> Array:
    return (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)
