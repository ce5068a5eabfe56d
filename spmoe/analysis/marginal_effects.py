"""Average marginal effects on the mean response, through the gate and the experts together.

The mean is mu(x) = sum_k pi_k(x) M_k(m_k(x)), for gate pi, lines m and each expert's `ExpertMean`
M. An effect is sum_i w_i (mu(after_i) - mu(before_i)) / step_i, with weights w that add to one.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from spmoe.data.design.changes import Change, Design
from spmoe.data.design.coding import Alias
from spmoe.data.design.response import ResponseTransform
from spmoe.inference.prediction.original_scale import expert_means, is_linear, means_of
from spmoe.inference.random_effects import log_spread_gradient
from spmoe.inference.summary import Summary
from spmoe.inference.wald import wald_columns
from spmoe.model.arrays import Array, Positions
from spmoe.model.blocks import GATE, LINE, RANDOM, SPREAD
from spmoe.model.estimability import NEGLIGIBLE
from spmoe.model.fitted import Fitted
from spmoe.model.observations import Observations

# How closely a left-out column must obey its alias: relative to the change in the columns, and,
# to allow for rounding, to their size.
_OF_CHANGE, _OF_SIZE = 1e-5, 1e-12
_MOST_CAUSES = 3
_FREE = "It depends on a coefficient that the data leave free."
_SEPARATED = "It acts through a separated gate, so it has no standard error."
_NO_MEAN = (
    "The mean is infinite in these units, or too large to compute. Use the effects on the fitted "
    "scale, or compare predicted medians."
)


class _Effect(NamedTuple):
    estimate: float = np.nan
    variance: float = np.nan
    note: str = ""


@dataclass(frozen=True)
class MarginalEffects:
    """The effects under one fit. With a `transform`, they are in the units that it undoes."""

    fitted: Fitted
    summary: Summary
    rows: Observations
    aliases: list[Alias]
    transform: ResponseTransform | None = None

    def table(self, changes: Iterable[Change]) -> pd.DataFrame:
        """A row for each change, with a note where it is blank. Covariates are taken as given."""
        described, effects = [], []
        for change in changes:
            effects.append(self._effect(change))
            note = f"{change.note} {effects[-1].note}".strip()
            described.append((change.term, change.description, note))
        texts = pd.DataFrame(described, columns=["term", "change", "note"], dtype=str)
        estimates, variances = np.array([effect[:2] for effect in effects]).reshape(-1, 2).T
        columns = wald_columns(
            estimates, variances, self.summary.level, self.summary.estimates.overall_df
        )
        return texts[["term"]].assign(**columns).join(texts[["change", "note"]])

    @property
    def _is_curved(self) -> bool:
        """Whether the mean depends on the errors, beyond the intercept."""
        through_spread = self.fitted.family.skewed and len(self.fitted.columns.spread) > 0
        return through_spread or (self.transform is not None and not is_linear(self.transform))

    @property
    def _gate_is_held(self) -> bool:
        """A gate at its bound is held fixed as a whole, so its uncertainty would not be counted."""
        in_gate = (self.summary.frame["part"] == "gate").to_numpy()
        return in_gate.any() and not self.summary.held_covariance[in_gate].any()

    def _effect(self, change: Change) -> _Effect:
        fitted, free, note = self.fitted, self.fitted.free_directions, ""
        counted = np.broadcast_to(np.isfinite(change.step), len(self.rows))
        if not counted.any():
            return _Effect()
        if free and self._needs_free_direction(change, self._weights(change, counted)):
            # Rows that have no prediction as they are need not blank the effect in all others.
            blank = free.moves_predictions(self.rows.X, fitted.gate(self.rows.X))
            counted = counted & ~blank
            if not counted.any() or self._needs_free_direction(
                change, self._weights(change, counted)
            ):
                return _Effect(note=_FREE)
            note = f"The average leaves out the {blank.sum():,} rows whose prediction is blank."
        weights = self._weights(change, counted)
        estimate = self._estimate(fitted, change, weights)
        if not np.isfinite(estimate):
            return _Effect(note=_NO_MEAN)
        if causes := list(dict.fromkeys(self._causes_from_aliases(change, weights))):
            return _Effect(
                note=f"The data do not determine it: {'; '.join(causes[:_MOST_CAUSES])}."
            )
        if _moves(change, fitted.columns.gate) and self._gate_is_held:
            return _Effect(estimate, note=f"{_SEPARATED} {note}")
        if fitted.n_experts == 1 and not _moves(change, fitted.columns.experts):
            slopes = fitted.columns.random
            if slopes is not None and _moves(change, slopes):
                note = "It is only in the random effects."
            elif not _moves(change, fitted.columns.spread):
                note = "It is only in the gate, which a single expert does not use."
            elif not self._is_curved:
                note = "It is only in the spread, which does not move this mean."
        return _Effect(estimate, self._variance(change, weights), note)

    def _weights(self, change: Change, counted: NDArray[np.bool_]) -> Array:
        """w_i / step_i, and zero in the rows that are not counted."""
        weights = self.rows.weights * counted
        return np.where(counted, weights / weights.sum() / change.step, 0.0)

    def _estimate(self, fitted: Fitted, change: Change, weights: Array) -> float:
        after, before = (
            (_shares(fitted, X) * expert_means(fitted, X, offset, self.transform)).sum(axis=1)
            for X, offset, _ in (change.after, change.before)
        )
        return float(weights @ (after - before))

    def _variance(self, change: Change, weights: Array) -> float:
        """By the delta method. A curved mean under the bootstrap is recomputed in each resample."""
        covariance = self.summary.held_covariance
        if not np.isfinite(covariance).all():
            return np.nan
        if self._is_curved:
            sampling = self.summary.sampling
            if sampling.covariance is None:
                draws = [self._estimate(refit, change, weights) for refit in sampling.refits]
                return float(np.var(draws, ddof=1) * sampling.inflation)
            covariance = sampling.covariance
        gradient = self._gradient(change.after, weights) - self._gradient(change.before, weights)
        gradient = gradient[: len(covariance)]
        return float(gradient @ covariance @ gradient)

    def _gradient(self, design: Design, weights: Array) -> Array:
        """Of sum_i w_i mu(x_i), by all D parameters."""
        by_line, by_log_odds, by_spread, by_errors = self._derivatives(design, weights)
        layout, columns = self.summary.layout, self.fitted.columns
        gradient = np.zeros(len(layout))
        for block, by_predictor in ((LINE, by_line), (GATE, by_log_odds), (SPREAD, by_spread)):
            if not len(layout.of(block)):
                continue
            X = design.X if block.free_intercept else design.X - self.summary.mean_row
            of_experts = _by_coefficients(by_predictor, X)[:, columns.used(block)]
            for k, of_expert in enumerate(of_experts):
                if len(own := layout.of(block, k)):  # the reference has no log-odds
                    gradient[own] += of_expert
        for k, of_errors in enumerate(by_errors):
            gradient[layout.of_errors(k)] = of_errors
            of_spread = log_spread_gradient(self.fitted, k, design.X)
            gradient[layout.of(RANDOM, k)] = by_spread[:, k] @ of_spread
        return gradient

    def _derivatives(
        self, design: Design, weights: Array
    ) -> tuple[Array, Array, Array, list[Array]]:
        """Of sum_i w_i mu(x_i): by the rows' lines, log-odds and log spreads, (n, K), and errors.

        d mu / d m_k = pi_k M_k',   and   d mu / d (log-odds of k) = pi_k (M_k - mu).
        """
        fitted, X = self.fitted, design.X
        gate, experts = _shares(fitted, X), means_of(fitted, X, design.offset, self.transform)
        means = np.column_stack([expert.values() for expert in experts])
        by_line, by_spread, by_errors = weights[:, None] * gate, np.empty_like(gate), []
        by_log_odds = by_line * (means - (gate * means).sum(axis=1, keepdims=True))
        for k, expert in enumerate(experts):
            derivatives = expert.derivatives()
            by_errors.append(by_line[:, k] @ derivatives[:, 2:])
            by_spread[:, k] = by_line[:, k] * derivatives[:, 1] * expert.expert.spread_is_free
            by_line[:, k] *= derivatives[:, 0]
        return by_line, by_log_odds, by_spread, by_errors

    def _causes_from_aliases(self, change: Change, weights: Array) -> Iterator[str]:
        """The cause of each left-out column whose coefficient would move the effect.

        It would not if the effect's derivative by it is the same combination of the other
        derivatives as the column is of the other columns. That is the condition of estimability.
        """
        if not self.aliases:
            return
        columns, n_experts = self.fitted.columns, self.fitted.n_experts
        # Each is (2 K, 1 + p + aliases), with a row for each line and then for each log-odds.
        gradients = [
            _by_coefficients(np.hstack(self._derivatives(d, weights)[:2]), np.c_[d.X, d.left_out])
            for d in (change.after, change.before)
        ]
        for position, alias in enumerate(self.aliases, 1 + len(columns.names)):
            involved = [position, 0, *(1 + columns.names.index(name) for name in alias.multiples)]
            relation = np.array([-1, alias.intercept, *alias.multiples.values()])
            parts = np.repeat([alias.in_experts, len(columns.gate) > 0], n_experts)
            after, before = (gradient[np.ix_(parts, np.array(involved))] for gradient in gradients)
            difference = after - before
            allowed = (_OF_CHANGE * np.abs(difference) + _OF_SIZE * np.abs(after)) @ np.abs(
                relation
            )
            # An intercept of zero is stored with the rounding error of the multiples.
            allowed += _OF_SIZE * np.abs(difference[:, 1]) * np.abs(relation).sum()
            if (np.abs(difference @ relation) > allowed).any():
                yield alias.cause

    def _needs_free_direction(self, change: Change, weights: Array) -> bool:
        free, counted = self.fitted.free_directions, weights != 0
        designs = change.after.X[counted], change.before.X[counted]
        gates = [self.fitted.gate(X) for X in designs]
        if self._is_curved:  # the slope of M depends on where the line is
            return any(
                free.moves_predictions(*pair).any() for pair in zip(designs, gates, strict=True)
            )
        matters = change.spread * weights[counted, None] * (np.maximum(*gates) > NEGLIGIBLE)
        after, before = (
            _by_coefficients(matters * g, X) for X, g in zip(designs, gates, strict=True)
        )
        moves_gate = any(free.moves_gate(X).any() for X in designs)
        return moves_gate or not free.estimable((after - before)[None])[0]


def _shares(fitted: Fitted, X: Array) -> Array:
    return fitted.free_directions.determined_shares(X, fitted.gate(X))


def _moves(change: Change, columns: Positions) -> bool:
    return not np.array_equal(change.after.X[:, columns], change.before.X[:, columns])


def _by_coefficients(by_predictor: Array, X: Array) -> Array:
    """From derivatives by m linear predictors in each row, (n, m), to those by their (m, 1 + p)."""
    return np.column_stack([by_predictor.sum(axis=0), by_predictor.T @ X])
