"""Categories that an expert may not have at all, although its fitted line passes through them.

If a category lacks an expert, the fit seldom says so. The expert's coefficient for the category
is at liberty, so it moves the line onto another expert's rows and takes a few by chance. The
curvature there gives a short interval, but the likelihood is hardly lower with the coefficient
anywhere else and the gate closed to it. So the honest interval is the whole line.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spmoe.model.arrays import Array, log_sum, normalize_logs
from spmoe.model.blocks import LINE
from spmoe.model.cautions import Caution
from spmoe.model.estimability import moves
from spmoe.model.fitted import Fitted
from spmoe.model.observations import Observations

# The gain in log-likelihood that shows an expert to be in a category: the 5% point for the two
# parameters that it has there, its share and its level.
_PRESENT = 3.0
_CLEARLY_PRESENT = 100.0  # a gain that moving another expert's line will not make up
_MOST_NAMED = 8
_SHIFTS = np.linspace(0, 1, 9)[1:]  # of another expert's line, towards the one that is removed


class Absence(NamedTuple):
    expert: int  # counted from 0
    category: str
    indicator: Array  # (1 + p,): the category's rows are those where (1, x) @ indicator is 1


def possible_absences(fitted: Fitted, rows: Observations) -> list[Absence]:
    """Find each category of the gate and the experts that does not need one of the experts."""
    if fitted.n_experts == 1:
        return []
    found = []
    for name, indicator in _categories(fitted, rows):
        members = rows.take(moves(indicator[None], rows.X))
        already_free = fitted.free_directions.moves_lines(members.X).all(axis=0)
        doubtful = (_gains(fitted, members) < _PRESENT) & ~already_free
        found += [Absence(int(k), name, indicator) for k in np.flatnonzero(doubtful)]
    return found


def affected(fitted: Fitted, absences: list[Absence]) -> NDArray[np.bool_]:
    """Tell which parameters, (m,), set the level of an expert in a category that may lack it."""
    result = np.zeros(fitted.layout.n_reported, bool)
    for expert, _, indicator in absences:
        result[fitted.layout.of(LINE, expert)] |= indicator[fitted.columns.used(LINE)] != 0
    return result


def absence_cautions(absences: list[Absence], names: Sequence[str]) -> Iterator[Caution]:
    if absences:
        named = "; ".join(f"expert {a.expert + 1} in {a.category}" for a in absences[:_MOST_NAMED])
        if len(absences) > _MOST_NAMED:
            named += f"; and {len(absences) - _MOST_NAMED:,} more"
        yield Caution(
            "inestimable",
            f"The data do not show that these experts occur in these categories: {named}. The fit "
            "is about as good without the expert there, so its coefficient for the category could "
            "be anything, and has no standard error.",
            "To estimate it, add its columns to shared_features, or leave them out of "
            "gate_features.",
            columns=tuple(
                n for j, n in enumerate(names, 1) if any(a.indicator[j] for a in absences)
            ),
        )


def _categories(fitted: Fitted, rows: Observations) -> Iterator[tuple[str, Array]]:
    """Name each 0/1 column, and the reference level of each run of such that exclude each other."""
    axes, names = np.eye(1 + rows.X.shape[1]), fitted.columns.names
    factors: list[list[int]] = []
    for j in np.intersect1d(fitted.columns.unshared, fitted.columns.gate):
        column = rows.X[:, j]
        if ((column == 0) | (column == 1)).all():
            yield repr(names[j]), axes[1 + j]
            if (
                factors
                and factors[-1][-1] == j - 1
                and not rows.X[column == 1][:, factors[-1]].any()
            ):
                factors[-1].append(j)
            else:
                factors.append([j])
    for levels in factors:
        listed = ", ".join(repr(names[j]) for j in levels)
        yield f"the reference level of {listed}", axes[0] - axes[1:][levels].sum(axis=0)


def _gains(fitted: Fitted, members: Observations) -> Array:
    """What each expert, (K,), adds to the log-likelihood of a category's rows.

    Without it, the gate shares its probability among the others, and any one of their lines may
    move towards its line. Refitting everything could only make the gain smaller.
    """
    units, weights = members.units, members.units.first(members.weights)
    log_gate, experts = fitted.log_gate(units.first(members.X)), fitted.experts(members.X)
    own = fitted.unit_log_likelihoods(members)  # (G, K)
    log_posterior, log_density = normalize_logs(log_gate + own)
    total, gains = weights @ log_density, np.empty(fitted.n_experts)
    for k in range(fitted.n_experts):
        others = np.delete(np.arange(fitted.n_experts), k)
        log_shares = normalize_logs(log_gate[:, others])[0]
        joint = log_shares + own[:, others]
        best = weights @ log_sum(joint.T)
        if total - best < _CLEARLY_PRESENT:
            masses = members.weights * units.repeat(np.exp(log_posterior[:, k])) + 1e-300
            for at, j in enumerate(others):
                gap = np.average(experts[k].mean - experts[j].mean, weights=masses)
                moved = joint.copy()
                for shift in gap * _SHIFTS:
                    shifted = fitted.unit_log_likelihoods(replace(members, y=members.y - shift))
                    moved[:, at] = log_shares[:, at] + shifted[:, j]
                    best = max(best, weights @ log_sum(moved.T))
        gains[k] = total - best
    return gains
