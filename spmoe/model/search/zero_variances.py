"""Random effects whose variance is zero in some direction.

The iteration approaches such a maximum without reaching it, and cannot leave one that has ceased
to be a maximum. So a converged run is tried both further from zero and exactly at it.
"""

from collections.abc import Callable

import numpy as np

from spmoe.model.kernels.state import Parameters
from spmoe.model.search import constants
from spmoe.model.search.rows import StandardRows
from spmoe.model.search.threaded_loop import Outcome

Climb = Callable[[Parameters], Outcome]


def settle(
    outcome: Outcome, parameters: Parameters, rows: StandardRows, climb: Climb, tol: float
) -> Outcome:
    """Change `parameters` in place, and return their outcome. `tol` is the climb's."""
    q, margin = len(rows.random_design), 10 * tol * rows.data.weight.sum()
    small = np.sqrt(constants.SMALL_VARIANCE / rows.group_statistics.sizes.max())
    trials = [(k, small, margin) for k in range(len(parameters.coef))]
    trials += [(k, 0.0, -margin) for k in range(len(parameters.coef))]
    for k, target, least_gain in trials:
        directions, values, _ = np.linalg.svd(parameters.random[k].reshape(q, q))
        # The small directions together, and failing that all but the largest of them.
        for first in np.flatnonzero(values < small):
            moved = Parameters(*(part.copy() for part in parameters))
            moved.random[k] = (directions * np.where(np.arange(q) < first, values, target)).ravel()
            found = climb(moved)
            if found.converged and found.history[-1] > outcome.history[-1] + least_gain:
                for part, new in zip(parameters, moved, strict=True):
                    part[:] = new
                outcome = found._replace(history=np.append(outcome.history[:-1], found.history[-1]))
                break
    return outcome
