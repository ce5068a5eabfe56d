"""Ties in the response, from rounding or from heaping, and the likelihood that a fit owes to them.

A density can be made as high as one likes at a recorded value, but the probability of the interval
that the value stands for cannot exceed one. So a fit is judged by the lower of the two.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spmoe.model.arrays import Array, Positions, normalize_logs, weighted_median
from spmoe.model.choice import HEAP_RATIO, POINT_MASS_GAIN
from spmoe.model.fitted import Fitted
from spmoe.model.observations import Observations

# A gap is a whole number of steps if it is within this share of a step of one.
_TOLERANCE = 0.02
# The share of the gaps that must be so. The rest may be stray values, such as an imputed mean.
_ON_THE_GRID = 0.8
# Errors with no part narrower than this many steps have the same likelihood either way.
_RESOLVED = 2.0


class _Scale(NamedTuple):
    """One on which the response may have been recorded, before the analyst transformed it."""

    recorded: Callable[[Array], Array]
    fitted: Callable[[Array], Array]


_SCALES = (
    _Scale(np.asarray, np.asarray),
    _Scale(np.exp, np.log),
    _Scale(lambda y: 10**y, np.log10),
    _Scale(lambda y: np.where(y < 0, np.nan, y) ** 2, lambda square: np.sqrt(square.clip(0))),
)


class Ties(NamedTuple):
    widths: Array  # (n,): of the interval that each response stands for, or zero if it is exact
    heaps: dict[float, Positions]  # each heaped value, with its rows


def find_ties(rows: Observations) -> Ties | None:
    """A rounded value stands for one step, and a heap of m rows for the span of the m nearest.

    Copies of a single row are no heap.
    """
    weights = rows.weights if rows.censoring is None else rows.weights * (rows.censoring == 0)
    exact = np.flatnonzero(weights)
    values = np.unique(rows.y[exact])
    if len(values) < 2 or (len(values) == len(exact) and weights.max() < 2):
        return None
    which = values.searchsorted(rows.y[exact])
    totals = np.asarray(np.bincount(which, np.maximum(weights[exact], 1.0)), float)
    widths, heaps = _rounding_widths(values, totals), {}
    neighbours = np.maximum(np.append(0, totals[:-1]), np.append(totals[1:], 0))
    for j in np.flatnonzero(totals >= HEAP_RATIO * neighbours):
        if len(np.unique(rows.X[members := exact[which == j]], axis=0)) > 1 or not rows.X.size:
            nearest = np.argsort(np.abs(values - values[j]))
            spanned = values[nearest[: totals[nearest].cumsum().searchsorted(2 * totals[j]) + 1]]
            widths[j], heaps[float(values[j])] = np.ptp(spanned), members
    of_rows = np.zeros(len(rows))
    of_rows[exact] = widths[which]
    return Ties(of_rows, heaps) if widths.any() else None


def _rounding_widths(values: Array, totals: Array) -> Array:
    """Rounding is seen only where it is coarse: most neighbouring values must be one step apart."""
    with np.errstate(all="ignore"):
        for recorded, fitted in _SCALES:
            centres = recorded(values)
            if step := _step(np.diff(centres), np.minimum(totals[1:], totals[:-1])):
                widths = fitted(centres + step / 2) - fitted(centres - step / 2)
                return np.where(np.isfinite(widths), widths, 0.0)
    return np.zeros(len(values))


def _step(gaps: Array, weights: Array) -> float:
    """Return the median gap between neighbouring values, if the others are multiples of it."""
    order = np.argsort(gaps)
    step = weighted_median(gaps[order], weights[order])
    multiples = gaps / step
    whole = np.abs(multiples - np.maximum(multiples.round(), 1)) <= _TOLERANCE
    return step if weights @ whole >= _ON_THE_GRID * weights.sum() else 0.0


def judged_on_ties(fitted: Fitted, rows: Observations, ties: Ties | None) -> Fitted:
    """Return the fit with its `rounding_gain`, and with any heap that it makes a point mass of."""
    if ties is None:
        return fitted
    gains, units = _gains(fitted, rows, ties.widths), rows.units
    fitted = replace(fitted, rounding_gain=max(float(units.first(rows.weights) @ gains), 0.0))
    of_rows = units.repeat(gains) / np.maximum(units.repeat(units.sum(np.sign(ties.widths))), 1)
    masses = {
        (value, len(members))
        for value, members in ties.heaps.items()
        if fitted.n_experts > 1 and of_rows[members].mean() > POINT_MASS_GAIN
    }
    if not masses:
        return fitted
    return replace(
        fitted, on_point_mass=True, point_masses=tuple(sorted(masses.union(fitted.point_masses)))
    )


def _gains(fitted: Fitted, rows: Observations, widths: Array) -> Array:
    """How far each unit's log-likelihood exceeds that of its intervals, per unit of their width.

    With random effects, each row's interval is judged given the group's earlier rows.
    """
    experts, units = fitted.experts_within(rows, rows.units.sum_of_earlier), rows.units
    unresolved = [np.flatnonzero(_RESOLVED * widths > expert.least_width) for expert in experts]
    if not any(map(len, unresolved)):
        return np.zeros(len(units.first(rows.y)))
    of_rows = np.array([expert.log_likelihood(rows.y, rows.censoring) for expert in experts]).T
    for k, (expert, at) in enumerate(zip(experts, unresolved, strict=True)):
        low, high = rows.y[at] - widths[at] / 2, rows.y[at] + widths[at] / 2
        of_rows[at, k] = expert.take(at).log_between(low, high) - np.log(widths[at])
    of_units = normalize_logs(fitted.log_gate(units.first(rows.X)) + units.sum(of_rows))[1]
    return fitted.unit_log_posterior_and_density(rows)[1] - of_units
