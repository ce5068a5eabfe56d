"""The search of `n_init="auto"`: try fresh starts and moves until nothing better turns up."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from spmoe.model.search.moves import Mover
from spmoe.model.search.pool import Pool
from spmoe.model.search.runs import Run
from spmoe.model.search.starts import Start

_FIRST_STARTS = (4, 2, 2, 2)
_ARRIVALS = 3
_EVIDENT_ENTROPY = 0.15  # per row
_FRESH_IN_A_ROUND = 2
_NEXT_OPTIMUM = 0.65  # how likely a move is to pass over an optimum for the one below it
_IMPROVEMENT = 0.1  # in log-likelihood
_PATIENCE, _PATIENCE_PER_RIVAL = 24, 5
# The budget of starts is this over the number of rows times coefficients, within limits.
_WORK, _FEWEST, _MOST = 1.5e8, 40, 1000


def search_until_confirmed(
    pool: Pool, fresh: Iterator[Start], mover: Mover | None, min_scale: float
) -> bool:
    """Fill the pool. Return False if the budget ran out first."""

    def attempt(starts: list[Start]) -> None:
        pool.add([start.run(pool.stage.family, min_scale) for start in starts])

    for count in _FIRST_STARTS:
        attempt(list(islice(fresh, count)))
        if not _is_evident(pool):
            break
        if pool.arrivals(pool.leader) >= _ARRIVALS:
            return True

    gate, coef, *_ = pool.leader.parameters
    budget = np.clip(_WORK / len(pool.stage.rows) / (coef.size + gate[1:].size), _FEWEST, _MOST)
    moves = mover.rearrangements() if mover and len(coef) > 1 else []
    usable, record = pool.leader.rank
    set_at = len(pool.runs)
    while len(pool.runs) < budget:
        moved = [move(_choose(pool, mover)) for move in moves if mover]
        attempt([*islice(fresh, _FRESH_IN_A_ROUND), *moved])
        if pool.leader.rank > (usable, record + _IMPROVEMENT * pool.stage.rows.mean_weight):
            (usable, record), set_at = pool.leader.rank, len(pool.runs)
        # Where many optima come near the best, it takes longer to be sure of it.
        patience = _PATIENCE + _PATIENCE_PER_RIVAL * len(pool.within(pool.reach))
        if len(pool.runs) - set_at >= patience and pool.arrivals(pool.leader) >= _ARRIVALS:
            return True
    return False


def _is_evident(pool: Pool) -> bool:
    """Tell whether the leader has two experts at most, which the response alone tells apart."""
    parameters = pool.leader.copy().parameters
    if len(parameters.coef) > 2 or any(pool.leader.shortfalls):
        return False
    parameters.gate[:] = 0.0
    without_gate = Run("", parameters)
    pool.stage.standing.last.advance(without_gate)
    return without_gate.entropy < _EVIDENT_ENTROPY * pool.stage.rows.observed.unit_weight.sum()


def _choose(pool: Pool, mover: Mover) -> Run:
    place = mover.rng.geometric(1 - _NEXT_OPTIMUM) - 1
    return pool.optima[min(place, len(pool.optima) - 1)]
