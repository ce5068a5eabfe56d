"""A quick forward search for terms, by a stand-in model that needs only least squares.

The stand-in has t errors on five degrees of freedom and a log-linear spread, and starts from a fit
in hand. Each change is scored from the current weights, and only the best few are fitted. In the
shapes, K counts experts and n rows.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spmoe.analysis.alternatives.candidates import Candidates, Term, Terms
from spmoe.model.arrays import Array, normalize_logs
from spmoe.model.choice import THIN_ROWS_PER_COEFFICIENT, information_criteria
from spmoe.model.observations import Observations

_DF = 5.0
_SCALE_INFORMATION = 2 * _DF / (_DF + 3)  # of one row, on the logarithm of its scale
_MOST_CHANGES, _FITTED_EACH_ROUND = 10, 3
_MOST_ITERATIONS, _SETTLED = 25, 0.2
_RIDGE = 1e-9  # relative to the intercept's cross-product, for columns that repeat others


class StandIn(NamedTuple):
    terms: Terms
    bic: float
    posterior: Array  # (K, n)
    log_gate: Array  # (units, K)
    residuals: Array  # (K, n), in scales
    log_scales: Array  # (K, n)

    @property
    def precisions(self) -> Array:
        """What the t distribution makes each row count for, (K, n)."""
        return (_DF + 1) / (_DF + self.residuals**2)


@dataclass(frozen=True)
class Screening:
    """`rows` are uncensored, and `gate_design` has a row for each of their units.

    With random effects, `decorrelated` has been applied to the response and is applied to the
    lines' columns, and there is no spread.
    """

    candidates: Candidates
    rows: Observations
    gate_design: Array
    decorrelated: Callable[[Array], Array] | None = None

    def search(
        self, original: Terms, first: Terms, posterior: Array, log_gate: Array
    ) -> tuple[StandIn, int]:
        """Return the best model found from `first`, and how many changes it was chosen among.

        Each change to `original` must lower BIC by more than the logarithm of that number.
        """
        zeros, n_tried = np.zeros_like(posterior), 1
        start = StandIn(
            original, math.inf, posterior, log_gate, zeros, zeros + math.log(self.rows.y.std())
        )

        def charged(model: StandIn) -> float:
            return model.bic + model.terms.count_changes(original) * math.log(n_tried)

        best = self._fit(first, start)
        for _ in range(_MOST_CHANGES):
            scored = sorted([*self._of_lines(best), *self._of_spread(best)], key=lambda s: s[0])
            n_tried = max(n_tried, len(scored))
            promising = [terms for change, terms in scored[:_FITTED_EACH_ROUND] if change < 0]
            found = min([best, *(self._fit(terms, best) for terms in promising)], key=charged)
            if found is best:  # a later change may have made an earlier one needless
                fewer = best.terms.without_an_addition(original)
                found = min([best, *(self._fit(terms, best) for terms in fewer)], key=charged)
            if found is best:
                break
            best = found
        return best, n_tried

    def _fit(self, terms: Terms, start: StandIn) -> StandIn:
        lines = self._for_lines(self.candidates.design(terms.lines))
        spread = self.candidates.design(terms.spread)
        log_scales = _fitted(spread, start.log_scales.T, self.rows.weights).T
        model = start._replace(terms=terms, bic=math.inf, log_scales=log_scales)
        for _ in range(_MOST_ITERATIONS):
            before, model = model.bic, self._iterate(model, lines, spread)
            if not abs(model.bic - before) > _SETTLED:
                break
        return model

    def _iterate(self, model: StandIn, lines: Array, spread: Array) -> StandIn:
        """A step of EM, with Fisher scoring for the spread and Bohning's bound for the gate."""
        y, units, weights = self.rows.y, self.rows.units, self.rows.weights
        masses, precisions, log_gate = weights * model.posterior, model.precisions, model.log_gate
        residuals, log_scales = np.empty_like(masses), model.log_scales.copy()
        for k, mass in enumerate(masses):
            errors = y - _fitted(lines, y, mass * precisions[k] * np.exp(-2 * log_scales[k]))
            squares = precisions[k] * (errors * np.exp(-log_scales[k])) ** 2
            step = _fitted(spread, squares - 1, mass) / _SCALE_INFORMATION
            log_scales[k] += step / max(np.abs(step).max(), 1.0)
            residuals[k] = errors * np.exp(-log_scales[k])

        densities = -(_DF + 1) / 2 * np.log1p(residuals**2 / _DF) - log_scales
        log_posterior, of_units = normalize_logs(log_gate + units.sum(densities.T))
        posterior, unit_weights = np.exp(log_posterior), units.first(weights)
        if len(masses) > 1:
            step = 2 * _fitted(self.gate_design, posterior - np.exp(log_gate), unit_weights)
            log_gate = normalize_logs(log_gate + step)[0]
        price = self._price(len(masses) * (lines.shape[1] + spread.shape[1]))
        bic = price - 2 * float(unit_weights @ of_units)
        return StandIn(model.terms, bic, units.repeat(posterior).T, log_gate, residuals, log_scales)

    def _of_lines(self, model: StandIn) -> Iterator[tuple[float, Terms]]:
        """Yield each change to the lines, with what it adds to BIC if the weights stay."""
        present, y = model.terms.lines, self.rows.y
        design = np.column_stack([y, self._for_lines(self.candidates.design(present))])
        weights = (
            self.rows.weights * model.posterior * model.precisions * np.exp(-2 * model.log_scales)
        )
        weighted = weights[:, None, :] * design.T  # (K, 2 + columns, n)
        products = weighted @ design
        ends = np.cumsum([2, *(self.candidates.columns(term).shape[1] for term in present)])
        own = {term: range(ends[j], ends[j + 1]) for j, term in enumerate(present)}

        def squares(terms: tuple[Term, ...]) -> tuple[float, int]:
            """The weighted sum of squared residuals on these terms, and their number of columns."""
            kept = [0, 1, *(at for term in terms if term in own for at in own[term])]
            new = np.column_stack(
                [design[:, :0], *(self.candidates.columns(t) for t in terms if t not in own)]
            )
            new = self._for_lines(new)
            across, within = (weighted @ new)[:, kept], (weights[:, None, :] * new.T) @ new
            blocks = [[products[:, kept][:, :, kept], across], [across.transpose(0, 2, 1), within]]
            gram = np.block(blocks)
            explained = gram[:, :1, 1:] @ _solve(gram[:, 1:, 1:], gram[:, 1:, :1])
            return float((gram[:, :1, :1] - explained).sum()), gram.shape[1] - 1

        now, n_now = squares(present)
        by_loss = sorted(
            present, key=lambda term: -squares(tuple(t for t in present if t != term))[0]
        )
        for terms in self.candidates.of_lines(model.terms, by_loss):
            then, n_then = squares(terms.lines)
            if self._affords(len(weights) * n_then):
                yield then - now + self._price(len(weights) * (n_then - n_now)), terms

    def _of_spread(self, model: StandIn) -> Iterator[tuple[float, Terms]]:
        """Likewise for the spread, by the score test."""
        if self.decorrelated is not None:
            return
        masses = self.rows.weights * model.posterior
        scores = model.precisions * model.residuals**2 - 1
        n_now = self.candidates.design(model.terms.spread).shape[1]
        for terms in self.candidates.of_spread(model.terms):
            design = self.candidates.design(terms.spread)
            explained = sum(
                m @ _fitted(design, s, m) ** 2 for m, s in zip(masses, scores, strict=True)
            )
            if self._affords(2 * len(masses) * design.shape[1]):  # a scale takes more rows to tell
                price = self._price(len(masses) * (design.shape[1] - n_now))
                yield price - explained / _SCALE_INFORMATION, terms

    def _for_lines(self, columns: Array) -> Array:
        return columns if self.decorrelated is None else self.decorrelated(columns)

    def _price(self, n_parameters: int) -> float:
        return float(information_criteria(0.0, n_parameters, self.rows.size)["bic"])

    def _affords(self, n_coefficients: int) -> bool:
        return len(self.rows) >= THIN_ROWS_PER_COEFFICIENT * n_coefficients


def bands_about(one: StandIn, count: int) -> Array:
    """Return a posterior, (K, n), that cuts the rows into equal bands about one expert's curve."""
    ranks = one.residuals[0].argsort().argsort()
    return np.eye(count)[:, ranks * count // len(ranks)]


def _fitted(design: Array, values: Array, weights: Array) -> Array:
    """Weighted least squares."""
    weighted = design.T * weights
    return design @ _solve(weighted @ design, weighted @ values)


def _solve(gram: Array, right: Array) -> Array:
    ridge = (_RIDGE * gram[..., :1, :1] + 1e-300) * np.eye(gram.shape[-1])
    return np.asarray(np.linalg.solve(gram + ridge, right))
