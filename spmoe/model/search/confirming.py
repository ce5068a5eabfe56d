"""The search of `n_init="auto"`: try fresh starts and moves until nothing better turns up."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from spmoe.model.search import constants
from spmoe.model.search.moves import Moves
from spmoe.model.search.multistart import Multistart
from spmoe.model.search.runs import Run
from spmoe.model.search.starts import Start


def search_until_confirmed(
    multistart: Multistart, fresh: Iterator[Start], moves: Moves | None, min_scale: float
) -> bool:
    """Add runs. Return False if the budget ran out first."""

    def attempt(starts: list[Start]) -> None:
        multistart.add([start.run(multistart.optimizer.family, min_scale) for start in starts])

    for count in constants.FIRST_BATCHES:
        attempt(list(islice(fresh, count)))
        if not _is_evident(multistart):
            break
        if multistart.count_runs_at(multistart.best) >= constants.RUNS_TO_CONFIRM:
            return True

    gate, coef = multistart.best.parameters.gate, multistart.best.parameters.coef
    affordable = (
        constants.WORK_BUDGET / len(multistart.optimizer.rows) / (coef.size + gate[1:].size)
    )
    budget = np.clip(affordable, constants.FEWEST_RUNS, constants.MOST_RUNS)
    rearrangements = moves.rearrangements() if moves and len(coef) > 1 else []
    usable, record = multistart.best.rank
    set_at = len(multistart.runs)
    while len(multistart.runs) < budget:
        moved = [move(_choose(multistart, moves)) for move in rearrangements if moves]
        attempt([*islice(fresh, constants.FRESH_STARTS_PER_ROUND), *moved])
        if multistart.best.rank > (
            usable,
            record + constants.LEAST_IMPROVEMENT * multistart.optimizer.rows.mean_weight,
        ):
            (usable, record), set_at = multistart.best.rank, len(multistart.runs)
        # Where many optima come near the best, it takes longer to be sure of it.
        patience = constants.PATIENCE + constants.PATIENCE_PER_OPTIMUM * len(
            multistart.within(multistart.drop_margin)
        )
        if (
            len(multistart.runs) - set_at >= patience
            and multistart.count_runs_at(multistart.best) >= constants.RUNS_TO_CONFIRM
        ):
            return True
    return False


def _is_evident(multistart: Multistart) -> bool:
    """Tell whether the best has two experts at most, which the response alone tells apart."""
    parameters = multistart.best.copy().parameters
    if len(parameters.coef) > 2 or any(multistart.best.rows_lacking):
        return False
    parameters.gate[:] = 0.0
    without_gate = Run("", parameters)
    multistart.optimizer.evaluate_only.to_convergence.advance(without_gate)
    return (
        without_gate.entropy
        < constants.EVIDENT_ENTROPY * multistart.optimizer.rows.observed.unit_weight.sum()
    )


def _choose(multistart: Multistart, moves: Moves) -> Run:
    place = moves.rng.geometric(1 - constants.NEXT_OPTIMUM_CHANCE) - 1
    return multistart.optima[min(place, len(multistart.optima) - 1)]
