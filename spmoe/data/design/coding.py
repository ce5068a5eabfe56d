"""How a table's columns become a design matrix, the same way when fitting and predicting."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from spmoe.data.design.expressions import Expression, State
from spmoe.data.names import category_label, listing

# A factor's text and a position: one of its levels, or one column of its basis.
Part = tuple[str, int]


@dataclass
class CodedFactor:
    """A factor with what it learned from the data: its levels, or its transforms' state."""

    expression: Expression
    levels: list[str] | None = None
    state: State = field(default_factory=dict)

    def values(self, table: pd.DataFrame) -> np.ndarray:
        """Each row's level position, shape (n,), or its numbers, shape (n, m)."""
        if self.levels is None:
            return self.expression.evaluate(table, self.state)
        name = self.expression.columns[0]
        codes, labels = factorize(table[name])
        positions = pd.Index(self.levels).get_indexer(labels)[codes]
        if (positions < 0).any():
            unseen = [label for label in labels if label not in self.levels]
            raise ValueError(
                f"Column {name!r} has the category {listing(unseen)} (first in row "
                f"{table.index[(positions < 0).argmax()]}), which the model was not fitted on. "
                f"It knows {listing(self.levels)}. Correct those rows or leave them out."
            )
        return positions

    def origin(self, position: int) -> tuple[str, str | None]:
        """The variable and level behind one of the factor's columns."""
        if self.levels is None:
            return self.expression.text, None
        return self.expression.columns[0], self.levels[position]


@dataclass
class Coding:
    """The recipe for a model's design matrix and response.

    Attributes
    ----------
    columns : dict
        Each design column's name, and the parts whose product it is.
    expert_columns, gate_columns : list of str
        The design columns that the experts and the gate use.
    """

    response: CodedFactor
    factors: dict[str, CodedFactor]
    columns: dict[str, list[Part]]
    expert_columns: list[str]
    gate_columns: list[str]

    @property
    def covariates(self) -> list[str]:
        """The file's columns that the design needs."""
        names = (name for factor in self.factors.values() for name in factor.expression.columns)
        return list(dict.fromkeys(names))

    @property
    def categories(self) -> dict[str, list[str]]:
        """The levels of each categorical column, the reference first."""
        return {f.expression.columns[0]: f.levels for f in self.factors.values() if f.levels}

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

    def design_at(self, table: pd.DataFrame, column: str, values: Any) -> pd.DataFrame:
        """The design if `column` held `values`: one level or number, or a number for each row."""
        changed = table.copy(deep=False)
        changed[column] = values
        return self.design(changed)

    def design(self, table: pd.DataFrame) -> pd.DataFrame:
        """The design matrix, without an intercept, for rows with no missing covariate."""
        values = {text: factor.values(table) for text, factor in self.factors.items()}
        matrix = np.ones((len(table), len(self.columns)), order="F")
        for column, parts in zip(matrix.T, self.columns.values(), strict=True):
            for text, position in parts:
                source = values[text]
                column *= source == position if source.ndim == 1 else source[:, position]
        return pd.DataFrame(matrix, index=table.index, columns=list(self.columns), copy=False)

    def response_values(self, table: pd.DataFrame) -> pd.Series:
        """The response, for rows in which it is not missing."""
        name, values = self.response.expression.text, self.response.values(table)
        if values.shape[1] > 1:
            raise ValueError(f"The response {name} has several columns. Model one at a time.")
        return pd.Series(values[:, 0], index=table.index, name=name)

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
        }

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "Coding":
        """The inverse of `to_dict`."""
        factors = {entry["text"]: _factor_from_dict(entry) for entry in data["factors"]}
        columns = {
            column["name"]: [(text, position) for text, position in column["parts"]]
            for column in data["columns"]
        }
        response = _factor_from_dict(data["response"])
        return cls(response, factors, columns, data["expert_columns"], data["gate_columns"])


def factorize(values: pd.Series) -> tuple[np.ndarray, list[str]]:
    """Each row's position among the distinct values, and those values' labels."""
    codes, distinct = pd.factorize(values)
    return codes, [category_label(value) for value in distinct]


def _factor_to_dict(factor: CodedFactor) -> dict[str, Any]:
    return {
        "text": factor.expression.text,
        "is_column": factor.expression.is_column,
        "levels": factor.levels,
        "state": _plain(factor.state),
    }


def _factor_from_dict(entry: dict[str, Any]) -> CodedFactor:
    expression = Expression(entry["text"], is_column=entry["is_column"])
    return CodedFactor(expression, entry["levels"], entry["state"])


def _plain(value: Any) -> Any:
    """Transform state as JSON data. `poly` keeps its constants in dicts keyed 0, 1, ..."""
    if isinstance(value, dict):
        if value and all(isinstance(key, int) for key in value):
            return [_plain(value[key]) for key in range(len(value))]
        return {key: _plain(item) for key, item in value.items()}
    return np.asarray(value).tolist()
