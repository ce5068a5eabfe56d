"""Learning a `Coding` from a formula's terms and the rows to be fitted."""

import math
from collections.abc import Collection
from dataclasses import replace
from itertools import chain, count, product

import pandas as pd

from spmoe import limits
from spmoe.data.design.aliasing import find_aliased
from spmoe.data.design.categories import (
    TRUTH,
    factorize,
    holds_numbers,
    levels_of,
    locate,
    spelling_matters,
)
from spmoe.data.design.coding import Alias, CodedFactor, Coding, Part
from spmoe.data.design.contrasts import blocks_of, lacking_margins
from spmoe.data.design.expressions import Expression, Term
from spmoe.data.design.formula import Terms
from spmoe.data.design.functions import numbers
from spmoe.data.names import listing

# Each factor's text, with the positions of its levels or basis columns that a product runs over.
Block = list[tuple[str, range]]

_FEW_LEVELS = 12


def learn_coding(
    terms: Terms, table: pd.DataFrame, rows: pd.DataFrame, n_experts: int, notes: list[str]
) -> Coding:
    """Find the levels, transform state and design columns for the complete `rows` of a table.

    As in R, levels come from those rows, and a transform learns from all that have its columns.
    A design beyond `spmoe.limits` is refused before it is built.
    """
    response = _learn_number(terms.response, "The response", table, rows)
    offsets = [_learn_number(each, "The offset", table, rows) for each in terms.offsets]
    factors = {each.text: _learn_factor(each, table, rows) for each in terms.factors}
    widths = {
        text: len(factor.levels) if factor.levels else factor.values(rows.head(1)).shape[1]
        for text, factor in factors.items()
    }
    sides = terms.experts, terms.gate, terms.spread, terms.random
    experts, gate, spread, random = (_blocks(side, factors, widths) for side in sides)
    _check_size(
        {frozenset(block): block for block in experts + gate + spread + random},
        len(rows),
        n_experts,
    )
    margins = (_margin_notes(side, factors, rows) for side in sides)
    notes += dict.fromkeys(note for found in margins for note in found)

    columns: dict[str, list[Part]] = {}
    known: dict[frozenset[Part], str] = {}

    def add_columns(blocks: list[Block]) -> list[str]:
        names = []
        for block in blocks:
            for parts in product(*([(text, at) for at in span] for text, span in block)):
                if frozenset(parts) not in known:
                    name = _column_name(parts, dict(block), factors, taken=columns)
                    known[frozenset(parts)], columns[name] = name, list(parts)
                names.append(known[frozenset(parts)])
        return names

    expert_columns, gate_columns = add_columns(experts), add_columns(gate)
    limits.check_gate_size(len(gate_columns), n_experts)
    coding = Coding(response, factors, columns, expert_columns, gate_columns, offsets)
    coding.spread_columns = add_columns(spread)
    coding.random_columns = add_columns(random)
    coding.shared_columns = add_columns(_shared_blocks(terms, factors, widths))
    if (transform := coding.response_transform) is not None:
        coding.response_in_domain = transform.holds_for(numbers(rows[transform.column]))
    return coding


def without_aliases(coding: Coding, X: pd.DataFrame) -> tuple[Coding, pd.DataFrame]:
    """Leave out, of each block of coefficients, each column that earlier ones determine."""
    names, matrix = list(coding.columns), X.to_numpy()
    aliases: list[Alias] = []
    kept: dict[tuple[str, ...], list[str]] = {}
    sides = [tuple(coding.expert_columns), tuple(coding.gate_columns), tuple(coding.spread_columns)]
    for side in dict.fromkeys(sides):
        found = find_aliased(matrix, [names.index(name) for name in side])
        kept[side] = [name for name in side if names.index(name) not in found]
        for j, (constant, multiples) in found.items():
            by_name = {names[k]: multiple for k, multiple in multiples.items()}
            alias = Alias(names[j], coding.columns[names[j]], constant, by_name)
            aliases.append(replace(alias, in_experts=side in (sides[0], sides[2])))
    if not aliases:
        return coding, X
    experts, gate, spread = (kept[side] for side in sides)
    used = {*experts, *gate, *spread, *coding.random_columns}
    columns = {name: coding.columns[name] for name in names if name in used}
    reduced = replace(
        coding,
        columns=columns,
        expert_columns=experts,
        gate_columns=gate,
        spread_columns=spread,
        shared_columns=[name for name in coding.shared_columns if name in experts],
        aliases=aliases,
    )
    return reduced, X[list(columns)]


def _learn_state(expression: Expression, table: pd.DataFrame) -> CodedFactor:
    factor = CodedFactor(expression)
    if expression.learns:
        expression.defined(table, factor.state)
    return factor


def _learn_number(
    expression: Expression, role: str, table: pd.DataFrame, rows: pd.DataFrame
) -> CodedFactor:
    if expression.categorical:
        raise ValueError(f"{role} must be a number, not the categories {expression.text}.")
    factor = _learn_state(expression, table)
    if factor.values(rows).shape[1] > 1:
        raise ValueError(f"{role} {expression.text} has several columns. Use one at a time.")
    return factor


def _learn_factor(expression: Expression, table: pd.DataFrame, rows: pd.DataFrame) -> CodedFactor:
    factor = _learn_state(expression, table)
    values = expression.evaluate(rows, factor.state)
    if expression.categorical or (expression.column and not holds_numbers(pd.Series(values))):
        column = pd.Series(values)
        factor.levels = _levels(expression, column)
        factor.spelled = spelling_matters(column, factor.levels)
    elif values.dtype.kind == "b":
        factor.levels = list(TRUTH)
    return factor


def _levels(expression: Expression, values: pd.Series) -> list[str]:
    name, n_levels = expression.column or expression.text, values.nunique()
    if n_levels > min(limits.MAX_COLUMNS, max(_FEW_LEVELS, len(values) / 2)):
        raise ValueError(
            f"Column {name!r} has {n_levels:,} different values in {len(values):,} rows, such as "
            f"{listing(factorize(values.head(2))[1])}: too many for categories. If it is an "
            "ID or a date, leave it out of the formula (--id keeps a column out of '.'), or turn "
            "it into a number."
        )
    levels = levels_of(values)
    if len(levels) < 2:
        raise ValueError(
            f"Column {name!r} is {levels[0]!r} in every row used. Take it out of the formula."
        )

    def positions(written: list[str]) -> list[int]:
        return locate(pd.Series(written), levels, spelled=False).tolist()

    if expression.declared:
        order = [at for at in dict.fromkeys(positions(expression.declared)) if at >= 0]
        if unlisted := [level for at, level in enumerate(levels) if at not in order]:
            raise ValueError(
                f"Column {name!r} also has {listing(unlisted)}. Add that to the levels of "
                f"{expression.text}, or leave those rows out."
            )
        levels = [levels[at] for at in order]
    if expression.reference is not None:
        if (at := positions([expression.reference])[0]) < 0:
            raise ValueError(
                f"Column {name!r} has no category {expression.reference!r} to be the reference. "
                f"Choose among {listing(levels)}."
            )
        levels.insert(0, levels.pop(at))
    return levels


def _blocks(
    terms: list[Term], factors: dict[str, CodedFactor], widths: dict[str, int]
) -> list[Block]:
    if len(terms) > limits.MAX_COLUMNS:
        raise ValueError(
            f"The formula has {len(terms):,} terms, but a design may have at most "
            f"{limits.MAX_COLUMNS:,} columns. Use fewer covariates or interactions."
        )
    return [
        [(each.text, range(int(reduced), widths[each.text])) for each, reduced in block]
        for block in blocks_of(terms, _categories(factors))
    ]


def _shared_blocks(
    terms: Terms, factors: dict[str, CodedFactor], widths: dict[str, int]
) -> list[Block]:
    """A term's blocks are those that it adds to the terms before it."""
    places = {frozenset(term): at for at, term in enumerate(terms.experts)}
    blocks = []
    for term in terms.shared:
        if (at := places.get(frozenset(term))) is None:
            known = listing([":".join(each.text for each in term) for term in terms.experts])
            raise ValueError(
                f"--shared has {':'.join(each.text for each in term)}, which is not a term of the "
                f"formula. Add it there, or choose among {known}."
            )
        before, after = (_blocks(terms.experts[:end], factors, widths) for end in (at, at + 1))
        blocks += [block for block in after if block not in before]
    return blocks


def _categories(factors: dict[str, CodedFactor]) -> set[Expression]:
    return {factor.expression for factor in factors.values() if factor.levels}


def _margin_notes(
    terms: list[Term], factors: dict[str, CodedFactor], rows: pd.DataFrame
) -> list[str]:
    notes = []
    for term, category in lacking_margins(terms, _categories(factors)):
        text = ":".join(each.text for each in term)
        margin = ":".join(each.text for each in term if each is not category)
        if category.column and getattr(rows[category.column].dtype, "ordered", False):
            raise ValueError(
                f"Without the term {margin}, R's meaning of {text} rests on polynomial contrasts "
                f"for the ordered {category.column!r}. Add {margin} to the formula."
            )
        notes.append(
            f"As in R, {text} has no effect at the reference level of {category.text}, because "
            f"the formula lacks the term {margin}. Add it unless that is what you mean."
        )
    return notes


def _check_size(blocks: dict[frozenset[tuple[str, range]], Block], rows: int, experts: int) -> None:
    sizes = [
        (math.prod(len(span) for _, span in block), ":".join(text for text, _ in block))
        for block in blocks.values()
    ]
    try:
        limits.check_size(rows, sum(size for size, _ in sizes), experts)
    except ValueError as error:
        size, term = max(sizes, default=(1, ""))
        if size == 1:
            raise
        raise ValueError(f"{error} The term {term} alone gives {size:,} columns.") from None


def _column_name(
    parts: tuple[Part, ...],
    spans: dict[str, range],
    factors: dict[str, CodedFactor],
    taken: Collection[str],
) -> str:
    """A name such as x:g[b]. It has C(g)[b] where g, written another way, has taken that."""

    def part_name(text: str, position: int, short: bool) -> str:
        factor, is_alone = factors[text], len(spans[text]) == 1
        if factor.levels and not (factor.is_test and is_alone):
            return f"{factor.variable if short else text}[{factor.levels[position]}]"
        return text if is_alone else f"{text}[{position + 1}]"

    short, full = (":".join(part_name(*part, short) for part in parts) for short in (True, False))
    names = chain([short, full], (f"{full} ({copy})" for copy in count(2)))
    return next(name for name in names if name not in taken)
