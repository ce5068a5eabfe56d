"""The rows with a value in every gap, and the step that draws those values anew.

A missing value x of a row is drawn from f(y | x, others) f(x | others): the mixture's own
likelihood of the row, times the covariate's model. This is substantive-model-compatible FCS.
In the shapes, S counts a column's unknown values, C the candidates for each, and K the experts.
"""

import copy
from dataclasses import replace
from typing import Self

import numpy as np
import pandas as pd

from spmoe.data.design.dataset import Dataset
from spmoe.imputation.columns import Column, Gaps
from spmoe.imputation.covariate_models import Candidates
from spmoe.model.arrays import Array, Positions
from spmoe.model.fitted import Fitted
from spmoe.model.observations import Observations

_CELLS_AT_A_TIME = 500_000


class Completion:
    """One state of a chain. It starts from the stand-ins of `data`, and changes in place."""

    def __init__(self, data: Dataset, rows: Observations) -> None:
        coding, self._data, self._rows = data.coding, data, rows
        self._columns = {name: Column.of(data, name) for name in coding.covariates}
        self._values = {name: each.encode(data.rows[name]) for name, each in self._columns.items()}
        self._X, self._offset = np.array(rows.X), data.offset.to_numpy(copy=True)
        self._response = rows.y + self._offset
        self.gaps = [
            Gaps.of(data, rows, column, self._values[name])
            for name, column in self._columns.items()
            if name in data.missing
        ]
        self._predictors = {
            name: column.predictors(self._values[name]) for name, column in self._columns.items()
        }

    def copy(self) -> Self:
        """A state that goes its own way, but shares the covariates' models with this one."""
        other = copy.copy(self)
        for name in ("_values", "_predictors", "_X", "_offset"):
            setattr(other, name, copy.deepcopy(getattr(self, name)))
        return other

    @property
    def rows(self) -> Observations:
        return replace(self._rows, X=self._X.copy(), y=self._response - self._offset)

    @property
    def imputed(self) -> dict[str, pd.api.extensions.ExtensionArray]:
        """Each incomplete column's present values, in the rows that lack it."""
        missing = self._data.missing
        return {
            name: self._columns[name].decode(self._values[name][missing[name].to_numpy()])
            for name in missing
        }

    def fit_covariate_models(
        self, weights: Array, rng: np.random.Generator, *, observed_only: bool = False
    ) -> None:
        for gaps in self.gaps:
            among = gaps.observed if observed_only else slice(None)
            values, of_values = map(gaps.shared.first, (self._values[gaps.name], weights))
            if len(gaps.unknown):
                gaps.model.fit(self._others(gaps)[among], values[among], of_values[among], rng)

    def sweep(self, fitted: Fitted | None, rng: np.random.Generator) -> None:
        """Draw each missing value once. Without a fit, the response plays no part."""
        for gaps in (each for each in self.gaps if len(each.unknown)):
            others = self._others(gaps)[gaps.unknown]
            for propose in gaps.model.proposals:
                present = gaps.by_value.first(self._values[gaps.name][gaps.rows])
                self._choose(gaps, propose(others, present, rng), fitted, rng)
            column = self._columns[gaps.name]
            values = self._values[gaps.name][gaps.rows]
            self._predictors[gaps.name][gaps.rows] = column.predictors(values)

    def _others(self, gaps: Gaps) -> Array:
        """An intercept and the other covariates, averaged over the rows that share a value."""
        others = [each for name, each in self._predictors.items() if name != gaps.name]
        sums = gaps.shared.sum(np.column_stack([np.ones(len(self._X)), *others]))
        return sums if gaps.shared.of_row is None else sums / sums[:, :1]

    def _choose(
        self, gaps: Gaps, candidates: Candidates, fitted: Fitted | None, rng: np.random.Generator
    ) -> None:
        # The largest of the log weights plus Gumbel noise is a draw in proportion to the weights.
        scores = candidates.log_weights + rng.gumbel(size=candidates.values.shape)
        allowed, by_expert, log_gate = self._evaluate(gaps, candidates.values, fitted)
        scores[~allowed] = -np.inf
        if fitted is None or not gaps.turns:
            chosen = np.argmax(scores + np.logaddexp.reduce(log_gate + by_expert, axis=2), axis=1)
        else:
            # The rows of a group share an expert, so its unknown values are drawn in turn, each
            # with the likelihood of the group's other rows.
            units, chosen = self._rows.units, np.zeros(len(scores), dtype=int)
            totals = units.sum(fitted.expert_log_likelihoods(self.rows))
            unit_of_value = units.repeat(np.arange(len(totals)))[gaps.rows]
            for turn in gaps.turns:
                rest = totals[unit_of_value[turn]] - by_expert[turn, 0]
                joint = log_gate[turn] + by_expert[turn] + rest[:, None]
                chosen[turn] = np.argmax(scores[turn] + np.logaddexp.reduce(joint, axis=2), axis=1)
                totals[unit_of_value[turn]] = rest + by_expert[turn, chosen[turn]]
        values = gaps.by_value.repeat(candidates.values[np.arange(len(chosen)), chosen])
        self._X[gaps.rows], self._offset[gaps.rows], _ = self._recode(gaps, gaps.rows, values)
        self._values[gaps.name][gaps.rows] = values

    def _evaluate(
        self, gaps: Gaps, candidates: Array, fitted: Fitted | None
    ) -> tuple[np.ndarray, Array, Array]:
        """Return whether the formula is defined at each candidate, (S, C), the log-likelihood of
        its rows under each expert, (S, C, K), and the log of its gate, (S, C, K)."""
        allowed = np.ones(candidates.shape, dtype=bool)
        by_expert, log_gate = np.zeros((2, *candidates.shape, fitted.n_experts if fitted else 1))
        n_rows, censoring = len(gaps.rows), self._rows.censoring
        width = max(1, _CELLS_AT_A_TIME // (n_rows * max(self._X.shape[1], 1)))
        for start in range(0, candidates.shape[1], width):
            block = slice(start, start + width)
            values = gaps.by_value.repeat(candidates[:, block])
            at = np.repeat(gaps.rows, values.shape[1])
            X, offset, defined = self._recode(gaps, at, values.ravel())
            allowed[:, block] = gaps.by_value.sum(~defined.reshape(values.shape)) == 0
            if fitted is not None:
                sides = None if censoring is None else censoring[at]
                rows = Observations(X, self._response[at] - offset, np.ones(len(at)), None, sides)
                shape = (*values.shape, fitted.n_experts)
                of_rows = fitted.expert_log_likelihoods(rows).reshape(shape)
                by_expert[:, block] = gaps.by_value.sum(of_rows)
                log_gate[:, block] = gaps.by_value.first(fitted.log_gate(X).reshape(shape))
        return allowed, by_expert, log_gate

    def _recode(self, gaps: Gaps, at: Positions, values: Array) -> tuple[Array, Array, np.ndarray]:
        """Return the design and the offset of the rows `at`, had the column these values.

        Only the terms that hold the column are computed. Where one is undefined, as the third
        result tells, the row keeps its present value.
        """
        coding, defined = gaps.coding, np.ones(len(at), dtype=bool)

        def table(values: Array) -> pd.DataFrame:
            columns = {name: self._values[name][at] for name in coding.covariates}
            columns[gaps.name] = values
            decoded = {name: self._columns[name].decode(each) for name, each in columns.items()}
            return pd.DataFrame(decoded, copy=False)

        changed = table(values)
        try:
            factors, offset = coding.values(changed), coding.offset(changed)
        except ValueError:
            for factor in (*coding.factors.values(), *coding.offsets):
                defined &= factor.defined(changed)
            changed = table(np.where(defined, values, self._values[gaps.name][at]))
            factors, offset = coding.values(changed), coding.offset(changed)
        X = self._X[at]
        X[:, gaps.design_columns] = coding.matrix(factors, len(at))
        return X, offset if coding.offsets else self._offset[at], defined
