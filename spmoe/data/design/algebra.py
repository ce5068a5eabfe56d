"""Expanding sums, products and "." into terms, which is formulaic's work."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.algos import tokenize
from formulaic.parser.types import Factor, Token

from spmoe.data.design.expressions import Expression, Term
from spmoe.data.names import name_key, tidy

_MAX_EXPANSION = 300_000
_PARSER = DefaultFormulaParser(feature_flags=DefaultFormulaParser.FeatureFlags.NONE)


def _tokens(text: str) -> list[Token]:
    try:
        return list(tokenize(text))
    except FormulaicError as error:
        raise _unreadable(text, error) from None


def split_sides(formula: str) -> tuple[str, str]:
    """The text before and after "~"; without one, everything is on the right."""
    for token in _tokens(formula):
        if token.kind is Token.Kind.OPERATOR and "~" in token.token:
            at = formula.index("~", token.source_start)
            return formula[:at], formula[at + 1 :]
    return "", formula


def bare_names(side: str) -> list[str]:
    """The column names that stand outside functions, and "." if it is there."""
    return [tidy(t.token) for t in _tokens(side) if t.kind is Token.Kind.NAME or t.token == "."]


def expand(side: str, others: Sequence[str]) -> list[Term]:
    """The terms without the intercept, with "." standing for the columns in `others`."""
    tokens = _tokens(side)
    if any(token.token == "|" for token in tokens):
        raise ValueError(
            "A formula cannot hold '|'. Give the gate's covariates with --gate; "
            "there are no random effects."
        )
    _check_expansion(tokens, len(others))
    # ". + C(g)" should not hold g a second time, as a number.
    written = [Expression(t.token) for t in tokens if t.kind is Token.Kind.PYTHON]
    marked = {name_key(factor.columns[0]) for factor in written if factor.categorical}
    available = [name for name in others if name_key(name) not in marked]
    try:
        parsed: Any = _PARSER.get_terms(
            side, context={"__formulaic_variables_available__": available}
        )
    except (FormulaicError, SyntaxError) as error:
        raise _unreadable(side, error) from None
    terms = sorted(parsed.root, key=lambda term: term.degree)
    if not terms or terms[0] != "1":
        raise ValueError("The experts and the gate always have intercepts. Remove the 0 or -1.")
    return [tuple(_expression(factor) for factor in term.factors) for term in terms[1:]]


def _expression(factor: Factor) -> Expression:
    if factor.eval_method is Factor.EvalMethod.LOOKUP:
        return Expression(tidy(factor.expr), is_column=True)
    return Expression(factor.expr)


def _check_expansion(tokens: list[Token], n_others: int) -> None:
    """Refuse powers and products of sums that would take minutes merely to expand."""
    factors = [t for t in tokens if t.kind in (Token.Kind.NAME, Token.Kind.PYTHON)]
    n_factors = len(factors) + n_others * any(token.token == "." for token in tokens)
    size = 1
    for before, token in pairwise(tokens):
        if before.token in ("^", "**"):
            if not token.token.isdecimal():
                raise ValueError("Write a power of a column inside I(), as in I(x^0.5).")
            size = max(size, max(n_factors, 2) ** min(int(token.token), 64))
        if token.token in ("^", "**") and before in factors and before.token != ".":
            raise ValueError(
                f"In a formula, {before.token}{token.token}2 means interactions, not a square. "
                f"Write I({before.token}^2) or poly({before.token}, 2)."
            )
    run = 0
    for token in tokens:
        run = 0 if token.token == "+" else run + (token.token == "*")
        size = max(size, 2**run * 30)
    if size > _MAX_EXPANSION:
        raise ValueError("The formula has far too many interactions. List the ones you need.")


def _unreadable(text: str, error: Exception) -> ValueError:
    cause = str(error).split("\n")[0].rstrip(".")
    return ValueError(
        f"The formula {text.strip()!r} cannot be read: {cause}. "
        "Join terms with +, and put names with spaces or signs in backticks, as in `body mass`."
    )
