"""Learning a `Coding` from a formula's terms and the rows to be fitted."""

import math
import re
from itertools import product

import pandas as pd
from formulaic import Formula

from spmoe import limits
from spmoe.data.design.coding import CodedFactor, Coding, Part, factorize
from spmoe.data.design.expressions import Expression, Term
from spmoe.data.design.formula import Terms
from spmoe.data.names import listing

# Each factor's text, with the positions of its levels or basis columns that a product runs over.
Block = list[tuple[str, range]]

_FEW_LEVELS = 12


def learn_coding(terms: Terms, table: pd.DataFrame, n_experts: int) -> Coding:
    """Find the levels, transform state and design columns for a table of complete rows.

    A design beyond `spmoe.limits` is refused before it is built.
    """
    if terms.response.categorical:
        raise ValueError(
            f"The response must be a number, not the categories {terms.response.text}."
        )
    factors = {factor.text: _learn_factor(factor, table) for factor in terms.factors}
    widths = {
        text: len(factor.levels) if factor.levels else factor.values(table).shape[1]
        for text, factor in factors.items()
    }
    experts, gate = (_blocks(side, factors, widths) for side in (terms.experts, terms.gate))
    _check_size({frozenset(block): block for block in experts + gate}, len(table), n_experts)

    columns: dict[str, list[Part]] = {}
    known: dict[frozenset[Part], str] = {}

    def add_columns(blocks: list[Block]) -> list[str]:
        names = []
        for block in blocks:
            for parts in product(*([(text, at) for at in span] for text, span in block)):
                if frozenset(parts) not in known:
                    name = ":".join(_part_name(factors[t], at, widths[t]) for t, at in parts)
                    if name in columns:
                        raise ValueError(f"Two design columns are called {name!r}. Rename one.")
                    known[frozenset(parts)], columns[name] = name, list(parts)
                names.append(known[frozenset(parts)])
        return names

    expert_columns, gate_columns = add_columns(experts), add_columns(gate)
    limits.check_gate_size(len(gate_columns), n_experts)
    return Coding(CodedFactor(terms.response), factors, columns, expert_columns, gate_columns)


def _learn_factor(expression: Expression, table: pd.DataFrame) -> CodedFactor:
    name = expression.columns[0]
    is_text = expression.is_column and table[name].dtype.kind != "f"
    if not (expression.categorical or is_text):
        return CodedFactor(expression)

    n_levels = table[name].nunique()
    if n_levels > min(limits.MAX_COLUMNS, max(_FEW_LEVELS, len(table) / 2)):
        raise ValueError(
            f"Column {name!r} has {n_levels:,} different values in {len(table):,} rows, such as "
            f"{listing(factorize(table[name].head(2))[1])}: too many for categories. If it is an "
            "ID or a date, leave it out of the formula (--id keeps a column out of '.'), or turn "
            "it into a number."
        )
    levels = sorted(set(factorize(table[name])[1]), key=_level_order)
    if len(levels) < 2:
        raise ValueError(
            f"Column {name!r} is {levels[0]!r} in every row used. Take it out of the formula."
        )
    if expression.reference is not None:
        if expression.reference not in levels:
            raise ValueError(
                f"Column {name!r} has no category {expression.reference!r} to be the reference. "
                f"Choose among {listing(levels)}."
            )
        levels.sort(key=lambda level: level != expression.reference)
    return CodedFactor(expression, levels)


def _level_order(label: str) -> tuple[float, str, str]:
    number = float(label) if re.fullmatch(r"-?[0-9]+(\.[0-9]+)?", label) else math.inf
    return number, label.casefold(), label


def _blocks(
    terms: list[Term], factors: dict[str, CodedFactor], widths: dict[str, int]
) -> list[Block]:
    """Ask formulaic, on a two-row stand-in, where a factor must drop its reference level."""
    if len(terms) > limits.MAX_COLUMNS:
        raise ValueError(
            f"The formula has {len(terms):,} terms, but a design may have at most "
            f"{limits.MAX_COLUMNS:,} columns. Use fewer covariates or interactions."
        )
    if not any(factors[factor.text].levels for term in terms for factor in term):
        return [[(f.text, range(widths[f.text])) for f in term] for term in terms]
    aliases = {text: f"f{number}" for number, text in enumerate(factors)}
    texts = {alias: text for text, alias in aliases.items()}
    stand_in = pd.DataFrame(
        {aliases[t]: pd.Categorical(["a", "b"]) if f.levels else [0, 1] for t, f in factors.items()}
    )
    formula = Formula(["1", *(":".join(aliases[f.text] for f in term) for term in terms)])
    blocks = []
    for encoded in formula.get_model_matrix(stand_in, context={}).model_spec.structure[1:]:
        for scoped in encoded.scoped_terms:
            parts = [(texts[part.factor.expr], part.reduced) for part in scoped.factors]
            blocks.append([(text, range(int(reduced), widths[text])) for text, reduced in parts])
    return blocks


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


def _part_name(factor: CodedFactor, position: int, width: int) -> str:
    if factor.levels:
        return f"{factor.expression.columns[0]}[{factor.levels[position]}]"
    return factor.expression.text + (f"[{position + 1}]" if width > 1 else "")
