"""How a table's columns become a design matrix, the same way when fitting and predicting."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from spmoe.data.design.categories import TRUTH, factorize, locate
from spmoe.data.design.expressions import Expression, State
from spmoe.data.design.functions import numbers
from spmoe.data.design.response import ResponseTransform, direction_of, transform_of
from spmoe.data.design.transforms import upgraded
from spmoe.data.names import listing

# A factor's text and a position: one of its levels, or one column of its basis.
Part = tuple[str, int]

# Relative to the sizes summed. Looser than what finds an alias, so that fitted rows pass.
_ALIAS_TOLERANCE = 1e-5


@dataclass
class CodedFactor:
    """A factor with what it learned from the data: its levels, and its transforms' state.

    `spelled` levels are codes, which new text must match letter for letter.
    """

    expression: Expression
    levels: list[str] | None = None
    state: State = field(default_factory=dict)
    spelled: bool = False

    @property
    def variable(self) -> str:
        """Its name in results: g for C(g), and otherwise its text."""
        return (self.expression.column if self.levels else None) or self.expression.text

    @property
    def is_test(self) -> bool:
        """Whether it is true or false, like I(x > 2), rather than a column or marked category."""
        return bool(self.levels) and not (self.expression.column or self.expression.categorical)

    def values(self, table: pd.DataFrame, anchor: pd.DataFrame | None = None) -> np.ndarray:
        """Each row's level position, shape (n,), or its numbers, shape (n, m)."""
        values = self.expression.evaluate(table, self.state, anchor)
        if self.levels is None:
            return numbers(values).reshape(len(table), -1)
        if self.levels == TRUTH and values.dtype == bool:
            return np.asarray(values, dtype=np.int8)
        if self.expression.column is None and anchor is not None:
            values = self.expression.evaluate(anchor, self.state)
        positions = locate(pd.Series(values), self.levels, spelled=self.spelled)
        if (unseen := positions < 0).any():
            raise ValueError(
                f"Column {self.variable!r} has the category "
                f"{listing(factorize(pd.Series(values)[unseen])[1])} (first in row "
                f"{table.index[unseen.argmax()]}), which the model was not fitted on. "
                f"It knows {listing(self.levels)}. Correct those rows or leave them out."
            )
        return positions

    def defined(self, table: pd.DataFrame) -> np.ndarray:
        """The rows in which it has a finite value, or one of its levels."""
        defined = self.expression.defined(table, self.state)
        if self.levels is not None and defined.any():
            values = pd.Series(self.expression.evaluate(table[defined], self.state))
            defined[defined] = locate(values, self.levels, spelled=self.spelled) >= 0
        return defined

    def origin(self, position: int) -> tuple[str, str | None]:
        """The variable and level behind one of the factor's columns."""
        return self.variable, self.levels[position] if self.levels else None


EMPTY_CELL = "no row has"  # how the cause of such an alias begins


@dataclass
class Alias:
    """A column left out because, in the fitted rows, it was a linear function of others.

    It was `intercept` plus the `multiples` of design columns. `cause` says why, as in "no row has
    a = 1 with b = 2".
    """

    name: str
    parts: list[Part]
    intercept: float
    multiples: dict[str, float]
    cause: str = "the fitted rows do not determine it"  # model files up to version 2 have none
    in_experts: bool = True  # False if it was left out of the gate alone

    @property
    def is_empty_cell(self) -> bool:
        return self.cause.startswith(EMPTY_CELL)


@dataclass
class Coding:
    """The recipe for a model's design matrix and response.

    Attributes
    ----------
    columns : dict
        Each design column's name, and the parts whose product it is.
    expert_columns, gate_columns, spread_columns, shared_columns, random_columns : list of str
        The design columns that each block uses. The shared ones are among the experts'.
    offsets : list of CodedFactor
        What is added to every expert's mean, with no coefficient.
    response_in_domain : bool
        False if the fitted rows leave the domain of the response's transform, as negative values
        do under y^2.
    """

    response: CodedFactor
    factors: dict[str, CodedFactor]
    columns: dict[str, list[Part]]
    expert_columns: list[str]
    gate_columns: list[str]
    offsets: list[CodedFactor] = field(default_factory=list)
    aliases: list[Alias] = field(default_factory=list)
    response_in_domain: bool = True
    spread_columns: list[str] = field(default_factory=list)
    shared_columns: list[str] = field(default_factory=list)
    random_columns: list[str] = field(default_factory=list)

    @property
    def covariates(self) -> list[str]:
        """The file's columns that the design and the offset need."""
        factors = (*self.factors.values(), *self.offsets)
        return list(dict.fromkeys(name for f in factors for name in f.expression.columns))

    @property
    def categories(self) -> dict[str, list[str]]:
        """The levels of each categorical variable, the reference first."""
        return {f.variable: f.levels for f in self.factors.values() if f.levels and not f.is_test}

    @property
    def text_columns(self) -> list[str]:
        """The file's columns that serve only as categories, and so are best read as text."""
        as_text, as_numbers = set[str](), set[str]()
        for factor in (self.response, *self.factors.values(), *self.offsets):
            each = factor.expression
            texts = each.columns if factor.levels and each.column else each.text_columns
            as_text.update(texts)
            as_numbers.update(set(each.columns) - set(texts))
        return sorted(as_text - as_numbers)

    @property
    def terms(self) -> dict[str, list[str]]:
        """Each term, such as "x:g", with the design columns that belong to it."""
        terms: dict[str, list[str]] = {}
        for name, parts in self.columns.items():
            terms.setdefault(":".join(text for text, _ in parts), []).append(name)
        return terms

    @property
    def origins(self) -> dict[str, list[tuple[str, str | None]]]:
        """For each design column, the variables whose product it is, each with its level if any."""
        return {
            name: [self.factors[text].origin(position) for text, position in parts]
            for name, parts in self.columns.items()
        }

    def design(self, table: pd.DataFrame) -> pd.DataFrame:
        """The design matrix, without an intercept, for rows with no missing covariate."""
        matrix = self.matrix(self.values(table), len(table))
        return pd.DataFrame(matrix, index=table.index, columns=list(self.columns), copy=False)

    def values(
        self, table: pd.DataFrame, anchor: pd.DataFrame | None = None
    ) -> dict[str, np.ndarray]:
        """Each factor's values, by its text."""
        return {text: factor.values(table, anchor) for text, factor in self.factors.items()}

    def matrix(self, values: dict[str, np.ndarray], n_rows: int) -> np.ndarray:
        """The design matrix for the factors' `values`."""
        return _products(values, list(self.columns.values()), n_rows)

    def offset(self, table: pd.DataFrame, anchor: pd.DataFrame | None = None) -> np.ndarray:
        """Each row's sum of offsets."""
        return sum((f.values(table, anchor)[:, 0] for f in self.offsets), np.zeros(len(table)))

    def undetermined(
        self, table: pd.DataFrame, X: pd.DataFrame, *, with_gate: bool = True
    ) -> dict[str, np.ndarray]:
        """For each alias that some rows do not obey, those rows: the fit says nothing of them.

        A single expert has no gate, and so no use for the aliases of the gate alone.
        """
        aliases = [alias for alias in self.aliases if with_gate or alias.in_experts]
        if not aliases:
            return {}
        left_out = _products(self.values(table), [alias.parts for alias in aliases], len(table))
        broken: dict[str, np.ndarray] = {}
        for alias, column in zip(aliases, left_out.T, strict=True):
            multiples = np.array(list(alias.multiples.values()))
            summands = X[list(alias.multiples)].to_numpy() * multiples
            size = np.abs(summands).sum(axis=1) + abs(alias.intercept) + np.abs(multiples).sum()
            gap = np.abs(column - alias.intercept - summands.sum(axis=1))
            # The experts and the gate may each have left the column out, by different relations.
            broken[alias.name] = broken.get(alias.name, False) | (gap > _ALIAS_TOLERANCE * size)
        return {name: rows for name, rows in broken.items() if rows.any()}

    @property
    def response_transform(self) -> ResponseTransform | None:
        """The response as a monotone function of one column, if it is one."""
        if not self.response_in_domain:
            return None
        return transform_of(self.response.expression, self.response.state)

    def response_direction(self, rows: pd.DataFrame, column: str) -> np.ndarray:
        """In each row, 1 if the response rises with the column, -1 if it falls, and otherwise 0."""
        return direction_of(self.response.expression, self.response.state, rows, column)

    def response_values(self, table: pd.DataFrame) -> pd.Series:
        """The response, for rows in which it is not missing."""
        values = self.response.values(table)[:, 0]
        return pd.Series(values, index=table.index, name=self.response.expression.text)

    def to_dict(self) -> dict[str, Any]:
        """Plain data for a model file."""
        return {
            "response": _factor_to_dict(self.response),
            "factors": [_factor_to_dict(factor) for factor in self.factors.values()],
            "columns": [
                {"name": name, "parts": [list(part) for part in parts]}
                for name, parts in self.columns.items()
            ],
            "expert_columns": self.expert_columns,
            "gate_columns": self.gate_columns,
            "offsets": [_factor_to_dict(factor) for factor in self.offsets],
            "aliases": [
                asdict(alias) | {"parts": [*map(list, alias.parts)]} for alias in self.aliases
            ],
            "response_in_domain": self.response_in_domain,
            "spread_columns": self.spread_columns,
            "shared_columns": self.shared_columns,
            "random_columns": self.random_columns,
        }

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "Coding":
        """The inverse of `to_dict`. Earlier versions of the model file lack what has a default."""
        return cls(
            _factor_from_dict(data["response"]),
            {entry["text"]: _factor_from_dict(entry) for entry in data["factors"]},
            {column["name"]: _parts(column["parts"]) for column in data["columns"]},
            data["expert_columns"],
            data["gate_columns"],
            [_factor_from_dict(entry) for entry in data.get("offsets", [])],
            [Alias(**a | {"parts": _parts(a["parts"])}) for a in data.get("aliases", [])],
            data.get("response_in_domain", True),
            data.get("spread_columns", []),
            data.get("shared_columns", []),
            data.get("random_columns", []),
        )


def _products(values: dict[str, np.ndarray], columns: list[list[Part]], n_rows: int) -> np.ndarray:
    matrix = np.ones((n_rows, len(columns)), order="F")
    for column, parts in zip(matrix.T, columns, strict=True):
        for text, position in parts:
            source = values[text]
            column *= source == position if source.ndim == 1 else source[:, position]
    return matrix


def _parts(stored: Iterable[tuple[str, int]]) -> list[Part]:
    return [(text, position) for text, position in stored]


def _factor_to_dict(factor: CodedFactor) -> dict[str, Any]:
    return {
        "text": factor.expression.text,
        "is_column": factor.expression.is_column,
        "levels": factor.levels,
        "state": factor.state,
        "spelled": factor.spelled,
    }


def _factor_from_dict(entry: dict[str, Any]) -> CodedFactor:
    expression = Expression(entry["text"], is_column=entry["is_column"])
    # Version 1 keyed a transform by its place in the text, where we now count transforms.
    places = sorted(entry["state"], key=lambda key: int(key.partition("@")[2]))
    state = {
        f"{key.partition('@')[0]}@{n}": upgraded(entry["state"][key])
        for n, key in enumerate(places)
    }
    return CodedFactor(expression, entry["levels"], state, entry.get("spelled", False))
