"""The rows with a value in every gap, and the step that draws those values anew.

A missing value x of a row is drawn from f(y | x, others) f(x | others): the mixture's own
likelihood of the row, times the covariate's model. This is substantive-model-compatible FCS.
In the shapes, S counts a column's unknown values, C the candidates for each, and K the experts.
"""

import copy
from collections.abc import Iterable
from dataclasses import replace
from itertools import chain
from typing import Self

import numpy as np
import pandas as pd

from spmoe.data.design.dataset import Dataset
from spmoe.data.design.incomplete import columns_of_groups, with_stand_ins
from spmoe.imputation.auxiliary import AuxiliaryEffect
from spmoe.imputation.columns import Column, Gaps
from spmoe.imputation.covariate_models import Candidates, NumberModel
from spmoe.imputation.curves import Curves, following
from spmoe.imputation.relations import sweeps_needed
from spmoe.model.arrays import Array, Positions
from spmoe.model.fitted import Fitted
from spmoe.model.observations import Observations

_CELLS_AT_A_TIME = 500_000
_STAND_IN_WEIGHT = 1e-3  # not zero, since there may be no complete row


class Completion:
    """One state of a chain. It starts from the stand-ins of `data`, and changes in place."""

    def __init__(self, data: Dataset, rows: Observations) -> None:
        self._data, self._rows = data, rows
        coding, auxiliary = data.coding, data.auxiliary
        of_groups = columns_of_groups(auxiliary, rows.groups, (), [])
        table = data.rows[coding.covariates].join(
            with_stand_ins(auxiliary, (), rows.groups, of_groups)
        )
        missing = data.missing.join(auxiliary.isna()).reindex(
            columns=table.columns, fill_value=False
        )
        self._is_complete = ~missing.any(axis=1).to_numpy()
        self._columns = {name: Column.of(table[name][~missing[name]], coding) for name in table}
        self._values = {name: each.encode(table[name]) for name, each in self._columns.items()}
        self._X, self._offset = np.array(rows.X), data.offset.to_numpy(copy=True)
        self._response = rows.y + self._offset
        every = [
            Gaps.of(column, self._values[name], missing[name].to_numpy(), rows, coding)
            for name, column in self._columns.items()
        ]
        self.gaps = [gaps for gaps in every if missing[gaps.name].any()]
        self._sweeps = sweeps_needed(self._values, self._columns, self._open, coding.covariates)
        self._predictors = {
            name: column.predictors(self._values[name]) for name, column in self._columns.items()
        }
        self._followers = {gaps.name: self._following(gaps, every) for gaps in self._open}
        self._curves: dict[str, Curves] = {}
        self._auxiliary_effect = AuxiliaryEffect() if len(auxiliary.columns) else None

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

    @property
    def position(self) -> dict[str, Array]:
        """Each column's unknown values as standardized numbers, (S, any), to see how they move."""
        return {g.name: g.by_value.first(self._predictors[g.name][g.rows]) for g in self._open}

    def fit_covariate_models(self, weights: Array, rng: np.random.Generator) -> None:
        """The first fit, which also chooses the curves, goes by observed values, not stand-ins."""
        is_first = not self._curves
        for gaps in dict.fromkeys(chain(self._open, *self._followers.values())):
            among = gaps.observed if is_first else slice(None)
            values, of_values = map(gaps.shared.first, (self._values[gaps.name], weights))
            others = self._others(gaps)[among]
            if is_first:
                targets = gaps.shared.first(self._predictors[gaps.name])[among]
                self._curves[gaps.name] = Curves.needed(others, targets)
            others = self._curves[gaps.name].added_to(others)
            gaps.model.fit(others, values[among], of_values[among], rng)
        if self._auxiliary_effect is not None:
            weights = weights * np.maximum(self._is_complete, _STAND_IN_WEIGHT if is_first else 1)
            A = np.hstack([self._predictors[name] for name in self._data.auxiliary])
            self._auxiliary_effect.fit(self._X, A, self._response - self._offset, weights)

    def sweep(self, fitted: Fitted | None, rng: np.random.Generator) -> None:
        """Draw each missing value anew. Without a fit, the mixture plays no part."""
        for done in range(max(self._sweeps.values(), default=0)):
            for gaps in (each for each in self._open if done < self._sweeps[each.name]):
                others = self._curves[gaps.name].added_to(self._others(gaps)[gaps.unknown])
                for propose in gaps.model.proposals:
                    present = gaps.by_value.first(self._values[gaps.name][gaps.rows])
                    self._choose(gaps, propose(others, present, rng), fitted, rng)
                values = self._values[gaps.name][gaps.rows]
                self._predictors[gaps.name][gaps.rows] = self._columns[gaps.name].predictors(values)

    @property
    def _open(self) -> list[Gaps]:
        """Those that a group's other rows do not fill."""
        return [gaps for gaps in self.gaps if len(gaps.unknown)]

    def _following(self, gaps: Gaps, every: list[Gaps]) -> list[Gaps]:
        """The numbers that are modelled as a curve in this one, and so do not predict it."""
        numbers = [g for g in every if isinstance(g.model, NumberModel) and g.shared.of_row is None]
        if gaps not in numbers:
            return []
        Z = np.column_stack([self._values[each.name][gaps.observed] for each in numbers])
        return [numbers[k] for k in following(Z, numbers.index(gaps))]

    def _predicting(self, gaps: Gaps) -> list[str]:
        left_out = {each.name for each in (gaps, *self._followers.get(gaps.name, ()))}
        return [name for name in self._predictors if name not in left_out]

    def _others(self, gaps: Gaps) -> Array:
        """An intercept and the other columns, averaged over the rows that share a value."""
        others = [self._predictors[name] for name in self._predicting(gaps)]
        sums = gaps.shared.sum(np.column_stack([np.ones(len(self._X)), *others]))
        return sums if gaps.shared.of_row is None else sums / sums[:, :1]

    def _choose(
        self, gaps: Gaps, candidates: Candidates, fitted: Fitted | None, rng: np.random.Generator
    ) -> None:
        log_factors, by_expert, log_gate = self._evaluate(gaps, candidates.values, fitted)
        log_weights = candidates.log_weights + log_factors
        for follower in self._followers[gaps.name]:
            log_weights += self._log_density_of(follower, gaps, candidates.values, rng)
        if fitted is None or self._rows.groups is None or gaps.shared.of_row is not None:
            chosen = _draw(log_weights + np.logaddexp.reduce(log_gate + by_expert, axis=2), rng)
        else:
            # A group's values would hold one another to their present expert. So that is drawn
            # first, with each row's likelihood summed over its candidates, and then they are.
            rows = self.rows
            of_rows = fitted.expert_log_likelihoods(rows)
            of_rows[gaps.rows] = np.logaddexp.reduce(log_weights[:, :, None] + by_expert, axis=1)
            of_groups = fitted.log_gate(rows.units.first(rows.X)) + rows.units.sum(of_rows)
            experts = rows.units.repeat(_draw(of_groups, rng))[gaps.rows]
            chosen = _draw(log_weights + by_expert[np.arange(len(experts)), :, experts], rng)
        values = gaps.by_value.repeat(candidates.values[np.arange(len(chosen)), chosen])
        self._X[gaps.rows], self._offset[gaps.rows], _ = self._recode(gaps, gaps.rows, values)
        self._values[gaps.name][gaps.rows] = values

    def _evaluate(
        self, gaps: Gaps, candidates: Array, fitted: Fitted | None
    ) -> tuple[Array, Array, Array]:
        """Return three logarithms for each candidate.

        They are of the auxiliary columns' factor, (S, C), which is zero where the formula is
        undefined; of its rows' likelihood under each expert, (S, C, K); and of its gate, (S, C, K).
        """
        log_factors = np.zeros(candidates.shape)
        by_expert, log_gate = np.zeros((2, *candidates.shape, fitted.n_experts if fitted else 1))
        n_rows, censoring = len(gaps.rows), self._rows.censoring
        width = max(1, _CELLS_AT_A_TIME // (n_rows * max(self._X.shape[1], 1)))
        for start in range(0, candidates.shape[1], width):
            block = slice(start, start + width)
            values = gaps.by_value.repeat(candidates[:, block])
            at = np.repeat(gaps.rows, values.shape[1])
            X, offset, defined = self._recode(gaps, at, values.ravel())
            y, log_factor = self._response[at] - offset, np.where(defined, 0.0, -np.inf)
            if self._auxiliary_effect is not None:
                A = self._predictors_if(self._data.auxiliary, gaps, at, values.ravel())
                log_factor += self._auxiliary_effect.log_ratio(X, A, y)
            log_factors[:, block] = gaps.by_value.sum(log_factor.reshape(values.shape))
            if fitted is not None:
                sides = None if censoring is None else censoring[at]
                rows = Observations(X, y, np.ones(len(at)), None, sides)
                shape = (*values.shape, fitted.n_experts)
                of_rows = fitted.expert_log_likelihoods(rows).reshape(shape)
                by_expert[:, block] = gaps.by_value.sum(of_rows)
                log_gate[:, block] = gaps.by_value.first(fitted.log_gate(X).reshape(shape))
        return log_factors, by_expert, log_gate

    def _log_density_of(
        self, follower: Gaps, gaps: Gaps, candidates: Array, rng: np.random.Generator
    ) -> Array:
        """That of a follower's values under each candidate, (S, C)."""
        assert isinstance(follower.model, NumberModel)
        at = np.repeat(gaps.rows, candidates.shape[1])
        Z = self._predictors_if(self._predicting(follower), gaps, at, candidates.ravel())
        Z = self._curves[follower.name].added_to(np.c_[np.ones(len(at)), Z])
        values = self._values[follower.name][gaps.rows]
        return follower.model.log_density(values, Z.reshape(*candidates.shape, -1), rng)

    def _predictors_if(
        self, names: Iterable[str], gaps: Gaps, at: Positions, values: Array
    ) -> Array:
        """The predictors from some columns in the rows `at`, had this column these values."""
        parts = {name: self._predictors[name][at] for name in names}
        if gaps.name in parts:
            parts[gaps.name] = self._columns[gaps.name].predictors(values)
        return np.hstack(list(parts.values()))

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


def _draw(log_weights: Array, rng: np.random.Generator) -> Positions:
    """A column for each row, in proportion to the weights, by the Gumbel-max method."""
    return np.argmax(log_weights + rng.gumbel(size=log_weights.shape), axis=1)
