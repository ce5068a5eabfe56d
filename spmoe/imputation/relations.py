"""Incomplete columns that other columns determine, exactly or nearly.

The chain draws one column at a time, given the others. In a row that lacks two columns with a
partial correlation r, each sweep therefore renews only a share 1 - r^2 of their variance. And a
column that was computed from others would be drawn off its formula, which alone separates their
coefficients. A loose relation gets more sweeps, and a tight one is refused.
"""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from itertools import permutations
from math import ceil
from typing import NamedTuple

import numpy as np
import pandas as pd

from spmoe.data.design.syntax import as_written
from spmoe.data.names import level_label, listing
from spmoe.imputation.columns import Column, Gaps
from spmoe.imputation.curves import forward_selection, most_related, thinned
from spmoe.model.arrays import Array

_RENEWED_PER_CYCLE = 0.4  # of a column's variance, which sets its number of sweeps
_TOO_TIGHT = 0.02  # the least 1 - r^2, which takes 20 sweeps
_COMPUTED = 1e-3  # a formula leaves less of the variance than this, with rounding
_CURVED = 0.5  # a relation is not linear if curves leave less than this of what lines do
_FEWEST_ROWS = 20
_EXTREME = 0.01  # the share of rows at each end that is ignored, so that no outlier decides
_MOST_STEPS, _FEWEST_ON_A_STEP = 12, 5

_OF_ONE: dict[str, Callable[[Array], Array]] = {
    "{}": lambda x: x,
    "I({}^2)": np.square,
    "I({}^3)": lambda x: x**3,
    "log({})": np.log,
    "log({} + 1)": np.log1p,
    "I(1 / {})": lambda x: 1 / x,
    "sqrt({})": np.sqrt,
    "exp({})": np.exp,
}
_OF_TWO: dict[str, Callable[[Array, Array], Array]] = {
    "I({} * {})": np.multiply,
    "I({} / {})": np.divide,
    "I({} / {}^2)": lambda x, z: x / z**2,
    "I({} * {}^2)": lambda x, z: x * z**2,
}
# A relation can be solved for any of its columns. These forms suggest the wrong one.
_INVERSES = ("sqrt({})", "exp({})", "I({} * {}^2)")


class _Term(NamedTuple):
    text: str
    sources: tuple[str, ...]
    values: Array
    form: str = "{}"


class _Relation(NamedTuple):
    """The column `name` is about a linear function of the `terms`."""

    name: str
    terms: list[_Term]

    @property
    def sources(self) -> list[str]:
        return list(dict.fromkeys(name for term in self.terms for name in term.sources))


def sweeps_needed(
    values: Mapping[str, Array],
    columns: Mapping[str, Column],
    all_gaps: Sequence[Gaps],
    covariates: Collection[str],
) -> dict[str, int]:
    """The sweeps in a cycle for each column with gaps. Refuse those that no number would serve.

    `values` are encoded, with stand-ins. Any columns but the `covariates` are auxiliary.
    """
    recorded = pd.DataFrame(values)
    for gaps in all_gaps:
        recorded.loc[gaps.rows, gaps.name] = np.nan
    missing, sweeps, refused = recorded.isna(), {}, list[_Relation]()
    for gaps in reversed(all_gaps):  # a derived column tends to come last
        name, distinct = gaps.name, gaps.shared.first(np.arange(len(recorded)))
        together = set(recorded.columns[missing[missing[name]].any()])
        in_formula = set(covariates) if name in covariates else set()
        rows, sweeps[name] = _rows_to_judge(recorded.iloc[distinct], name), 1
        if len(rows) < _FEWEST_ROWS:
            continue
        levels = columns[name].levels
        if levels is None or len(levels) == 2:
            terms, target = _terms(rows, name, columns)
            chosen, left = _best_of(terms, target)
            apart = [term for term in terms if together.isdisjoint(term.sources)]
            renewed = left / _best_of(apart, target)[1]
            is_computed = left < _COMPUTED and any(term.form != "{}" for term in chosen)
            relation = _Relation(name, chosen)
            if renewed < _TOO_TIGHT or (is_computed and in_formula.issuperset(relation.sources)):
                refused.append(relation)
            sweeps[name] = ceil(_RENEWED_PER_CYCLE / max(renewed, _TOO_TIGHT))
        for source in rows.columns.drop(name):
            if columns[source].levels is None and source in together | in_formula:
                refused += _steps(rows[name], rows[source])
    if refused:
        simplest = min(refused, key=lambda r: (len(r.terms), r.terms[0].form in _INVERSES))
        raise ValueError(_refusal(simplest, missing, covariates))
    return sweeps


def _rows_to_judge(recorded: pd.DataFrame, name: str) -> pd.DataFrame:
    """Rows that have this column and the others, less the emptiest if too few have them all."""
    rows = recorded[recorded[name].notna()]
    while rows.notna().all(axis=1).sum() < min(2 * _FEWEST_ROWS, len(rows)):
        rows = rows.drop(columns=rows.isna().sum().idxmax())
    return rows.dropna()


def _terms(
    rows: pd.DataFrame, name: str, columns: Mapping[str, Column]
) -> tuple[list[_Term], Array]:
    """What a column may have been computed from, and its own values in the same rows, (n, 1)."""
    low, high = rows[name].quantile([_EXTREME, 1 - _EXTREME], interpolation="nearest")
    kept = thinned(rows[rows[name].between(low, high) | (low == high)].to_numpy())
    values = dict(zip(rows.columns, kept.T, strict=True))
    target, plain, terms = values.pop(name)[:, None], list[_Term](), list[_Term]()
    with np.errstate(all="ignore"):
        for source, x in values.items():
            text, levels = as_written(source), columns[source].levels
            if levels is None:
                plain.append(_Term(text, (source,), x))
                terms += [_Term(f.format(text), (source,), g(x), f) for f, g in _OF_ONE.items()]
                continue
            for code in np.unique(x).astype(int):
                level = level_label(levels[code]) if levels.dtype.kind in "iuf" else None
                test = f"({text} == {level or repr(level_label(levels[code]))})"
                plain.append(_Term(test, (source,), (x == code) * 1.0))
                terms.append(plain[-1])
        paired = most_related(_matrix(plain, len(target)), target)
        for a, b in permutations([plain[j] for j in paired], 2):
            for form, compute in _OF_TWO.items():
                text, sources = form.format(a.text, b.text), a.sources + b.sources
                terms.append(_Term(text, sources, compute(a.values, b.values), form))
        return [term for term in terms if np.isfinite(term.values @ term.values)], target


def _matrix(terms: list[_Term], n_rows: int) -> Array:
    return np.reshape([term.values for term in terms], (len(terms), n_rows)).T


def _best_of(terms: list[_Term], target: Array) -> tuple[list[_Term], float]:
    """The terms that explain a target, linear if that will do, and the share that they leave."""

    def selected(among: list[_Term]) -> tuple[list[_Term], float]:
        chosen, left = forward_selection(target[:, :0], _matrix(among, len(target)), target)
        return [among[j] for j in chosen], float(left[0])

    linear, curved = selected([term for term in terms if term.form == "{}"]), selected(terms)
    terms, left = curved if curved[1] < _CURVED * linear[1] else linear
    # Later terms can make an earlier one needless, and the last may only model the rounding.
    for term in reversed(terms):
        others = [each for each in terms if each is not term]
        without = forward_selection(_matrix(others, len(target)), target[:, :0], target)[1][0]
        terms = others if others and _CURVED * without < left else terms
    return terms, left


def _steps(bands: pd.Series, number: pd.Series) -> Iterator[_Relation]:
    """Yield a relation if each of a column's few values has its own range of a number."""
    if not 2 <= bands.nunique() <= _MOST_STEPS:
        return
    ranges = number.groupby(bands).agg(["min", "max", "size"]).sort_values("min")
    starts = ranges["min"].to_numpy()[1:]
    if (starts > ranges["max"][:-1]).all() and (ranges["size"] >= _FEWEST_ON_A_STEP).sum() > 1:
        breaks, source = ", ".join(map(level_label, starts)), str(number.name)
        text = f"cut({as_written(source)}, c(-Inf, {breaks}, Inf), right=FALSE)"
        yield _Relation(str(bands.name), [_Term(text, (source,), np.zeros(0), "cut")])


def _refusal(relation: _Relation, missing: pd.DataFrame, covariates: Collection[str]) -> str:
    name, sources = relation.name, relation.sources
    partners = [each for each in sources if (missing[name] & missing[each]).any()]
    n_rows = (missing[name] & missing[partners].any(axis=1)).sum()
    finding = f"Column {name!r} is all but determined by {listing(sources)}"
    if partners:
        finding += f", and is missing together with {listing(partners)} in {n_rows:,} rows"
    finding += ". --impute cannot draw values that keep to so tight a relation."
    if auxiliary := [each for each in (name, *partners) if each not in covariates]:
        return f"{finding} Take {auxiliary[0]!r} out of --impute-with."
    if curves := [term.text for term in relation.terms if term.form != "{}"]:
        return f"{finding} In its place write {' + '.join(curves)}, which is then recomputed."
    return (
        f"{finding} Take it out of the formula, and keep {' + '.join(map(as_written, sources))}. "
        "If the little that it adds matters, store that difference as a column, and use that."
    )
