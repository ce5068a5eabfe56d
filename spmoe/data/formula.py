"""Parsing a model's formulas into terms."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.algos import tokenize
from formulaic.parser.types import Factor, Token

from spmoe.data.expressions import Expression
from spmoe.data.names import name_key, tidy

Term = tuple[Expression, ...]

# Stands for the file's columns while they are still unknown.
_UNKNOWN = "<other columns>"
_MAX_EXPANSION = 300_000
_PARSER = DefaultFormulaParser(feature_flags=DefaultFormulaParser.FeatureFlags.NONE)


@dataclass(frozen=True)
class Terms:
    """A response, and the terms of the experts and of the gate, each without the intercept."""

    response: Expression
    experts: list[Term]
    gate: list[Term]

    @property
    def factors(self) -> list[Expression]:
        """The distinct factors of all terms."""
        return list({f.text: f for term in (*self.experts, *self.gate) for f in term}.values())


class ModelFormula:
    """A formula such as "y ~ x + C(group)", and perhaps another right-hand side for the gate.

    Attributes
    ----------
    columns : list of str
        The columns that the formulas name, including those they subtract.
    categorical, unused : list of str
        Those of them that are marked with C(), and those that are only subtracted.
    has_dot : bool
        Whether a formula uses "." for the file's other columns.
    """

    def __init__(self, formula: str, gate: str | None = None) -> None:
        left, self._experts = _sides(formula)
        if not left.strip() or not self._experts.strip():
            raise ValueError(
                f'The formula {formula!r} needs a response and covariates, as in "y ~ x1 + x2".'
            )
        self._gate = self._experts if gate is None else _sides(gate)[1]
        if gate is not None and (_sides(gate)[0].strip() or not self._gate.strip()):
            raise ValueError('--gate takes only covariates, as in "x1 + x2", or 1 for none.')

        responses = _expand(left, [_UNKNOWN])
        if len(responses) != 1 or len(responses[0]) != 1 or responses[0][0].text == _UNKNOWN:
            raise ValueError(
                f"{left.strip()!r} is not a single response. "
                "Write arithmetic inside I(), as in I(a - b) ~ x."
            )
        self._response = responses[0][0]

        tokens = [*_tokens(self._experts), *_tokens(self._gate)]
        self.has_dot = any(token.token == "." for token in tokens)
        names = [tidy(t.token) for t in tokens if t.kind is Token.Kind.NAME and t.token != "."]
        terms = self.terms([_UNKNOWN, *dict.fromkeys(names)])
        used = [self._response, *(f for f in terms.factors if f.text != _UNKNOWN)]
        used_columns = [column for factor in used for column in factor.columns]
        self.unused = [name for name in names if name not in used_columns]
        self.columns = list(dict.fromkeys(used_columns + self.unused))
        self.categorical = [factor.columns[0] for factor in used if factor.categorical]

    def terms(self, columns: Iterable[str]) -> Terms:
        """The terms, with "." standing for the `columns` that the response does not use."""
        excluded = {name_key(name) for name in self._response.columns}
        others = [name for name in columns if name_key(name) not in excluded]
        terms = Terms(self._response, _expand(self._experts, others), _expand(self._gate, others))
        for factor in terms.factors:
            if name_key(factor.text) == name_key(self._response.text):
                raise ValueError(f"{factor.text} is the response, so it cannot be a covariate.")
        return terms


def _tokens(text: str) -> list[Token]:
    try:
        return list(tokenize(text))
    except FormulaicError as error:
        raise _unreadable(text, error) from None


def _sides(formula: str) -> tuple[str, str]:
    """The text before and after "~"; without one, everything is on the right."""
    for token in _tokens(formula):
        if token.kind is Token.Kind.OPERATOR and "~" in token.token:
            at = formula.index("~", token.source_start)
            return formula[:at], formula[at + 1 :]
    return "", formula


def _expand(side: str, others: Sequence[str]) -> list[Term]:
    tokens = _tokens(side)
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
        "Put column names with spaces or signs in backticks, as in `body mass`."
    )
