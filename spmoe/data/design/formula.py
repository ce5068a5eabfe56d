"""A model's formulas, and the columns and terms they stand for."""

from collections.abc import Iterable
from dataclasses import dataclass

from spmoe.data.design.algebra import bare_names, expand, split_sides
from spmoe.data.design.expressions import Expression, Term
from spmoe.data.names import name_key

# Stands for the file's columns while they are still unknown.
_UNKNOWN = "<other columns>"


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
        left, self._experts = split_sides(formula)
        if not left.strip() or not self._experts.strip():
            raise ValueError(
                f'The formula {formula!r} needs a response and covariates, as in "y ~ x1 + x2".'
            )
        self._gate = self._experts if gate is None else split_sides(gate)[1]
        if gate is not None and (split_sides(gate)[0].strip() or not self._gate.strip()):
            raise ValueError('--gate takes only covariates, as in "x1 + x2", or 1 for none.')

        responses = expand(left, [_UNKNOWN])
        if len(responses) != 1 or len(responses[0]) != 1 or responses[0][0].text == _UNKNOWN:
            raise ValueError(
                f"{left.strip()!r} is not a single response. "
                "Write arithmetic inside I(), as in I(a - b) ~ x."
            )
        self._response = responses[0][0]

        written = [*bare_names(self._experts), *bare_names(self._gate)]
        self.has_dot = "." in written
        names = [name for name in written if name != "."]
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
        terms = Terms(self._response, expand(self._experts, others), expand(self._gate, others))
        for factor in terms.factors:
            if name_key(factor.text) == name_key(self._response.text):
                raise ValueError(f"{factor.text} is the response, so it cannot be a covariate.")
        return terms
