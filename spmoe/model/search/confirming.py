"""The search of `n_init="auto"`: try fresh starts and moves until nothing better turns up."""

from collections.abc import Callable, Iterator
from enum import IntEnum
from itertools import islice

import numpy as np

from spmoe.model.choice import Rank
from spmoe.model.search import constants
from spmoe.model.search.moves import Moves
from spmoe.model.search.multistart import Multistart
from spmoe.model.search.runs import Run
from spmoe.model.search.starts import Start


class Effort(IntEnum):
    """How long a search may go on. Each effort continues the search of the one before."""

    QUICK = 0
    MODERATE = 1
    THOROUGH = 2

    def plausible_gain(self, n_rows: float, row_weight: float) -> float:
        """Return the most that further search is taken to add to the log-likelihood."""
        root_n = float(np.sqrt(n_rows))
        if self == Effort.QUICK:
            return row_weight * constants.DROP_MARGIN * root_n
        if self == Effort.MODERATE:
            constant, multiple = constants.GAIN_BEYOND_MODERATE
            return row_weight * (constant + multiple * root_n)
        return 0.0


class Confirmation:
    """A search that begins quickly, and can be taken on until its best optimum is confirmed."""

    def __init__(
        self,
        multistart: Multistart,
        fresh: Iterator[Start],
        moves: Moves | None,
        begin: Callable[[Start], Run],
    ) -> None:
        self.multistart, self.rows = multistart, multistart.optimizer.rows
        self.fresh, self.moves, self.begin = fresh, moves, begin
        multistart.confirmed = self._confirm_if_evident()
        self._record, self._record_set_at = multistart.best.rank, len(multistart.runs)

    def go_on(self, effort: Effort) -> Multistart:
        """Return a copy of the search as it then stands."""
        multistart, limit = self.multistart, self._most_runs(effort)
        while not multistart.confirmed and len(multistart.runs) < limit:
            self._try([*islice(self.fresh, constants.FRESH_STARTS_PER_ROUND), *self._moved()])
            if self._improves_on(self._record):
                self._record, self._record_set_at = multistart.best.rank, len(multistart.runs)
            waited = len(multistart.runs) - self._record_set_at
            multistart.confirmed = waited >= self._patience() and self._stands()
        return multistart.copy()

    def _try(self, starts: list[Start]) -> None:
        self.multistart.add([self.begin(start) for start in starts], watch=True)

    def _confirm_if_evident(self) -> bool:
        for count in constants.FIRST_BATCHES:
            self._try(list(islice(self.fresh, count)))
            if not self._is_evident():
                break
            if self._stands():
                return True
        return False

    def _stands(self) -> bool:
        """Tell whether several runs have reached the best optimum, and no exchange beats it."""
        best = self.multistart.best
        if self.multistart.count_runs_at(best) < constants.RUNS_TO_CONFIRM:
            return False
        if self.moves is not None and (exchanges := self.moves.exchanges(best)):
            self._try(exchanges)
        return not self._improves_on(best.rank)

    def _improves_on(self, rank: Rank) -> bool:
        least = constants.LEAST_IMPROVEMENT * self.rows.row_weight
        return self.multistart.best.rank > rank.plus(least)

    def _is_evident(self) -> bool:
        """Tell whether the best has two experts at most, which the response alone tells apart."""
        best = self.multistart.best
        if len(best.parameters.coef) > 2 or any(best.rows_lacking):
            return len(best.parameters.coef) == 1 and best.has_floors
        without_gate = Run("", best.copy().parameters)
        without_gate.parameters.gate[:] = 0.0
        self.multistart.optimizer.evaluate_only.to_convergence.advance(without_gate)
        total_weight = self.rows.observed.unit_weight.sum()
        return bool(without_gate.entropy < constants.EVIDENT_ENTROPY * total_weight)

    def _moved(self) -> list[Start]:
        """Return a start from each move, made from the best optimum of one of the best basins."""
        if self.moves is None or len(self.multistart.best.parameters.coef) == 1:
            return []
        basins, rng = self.multistart.best_of_basins(), self.moves.rng
        return [
            move(basins[min(rng.geometric(1 - constants.NEXT_OPTIMUM_CHANCE), len(basins)) - 1])
            for move in self.moves.rearrangements()
        ]

    def _patience(self) -> float:
        margin, best = self.multistart.drop_margin, self.multistart.best.rank.score
        others = self.multistart.within(margin)[1:]
        nearness = sum(1 - (best - run.rank.score) / margin for run in others)
        base = constants.PATIENCE * min(constants.PATIENCE_ROWS / len(self.rows), 1)
        base = max(base, constants.LEAST_PATIENCE)
        return self._record_set_at + base + constants.PATIENCE_PER_OPTIMUM * nearness

    def _most_runs(self, effort: Effort) -> float:
        if effort == Effort.QUICK:
            return constants.QUICK_RUNS
        parameters = self.multistart.best.parameters
        n_coefficients = parameters.coef.size + parameters.gate[1:].size
        counted = max(n_coefficients, constants.FEWEST_COUNTED_COEFFICIENTS)
        affordable = constants.WORK_BUDGET / (len(self.rows) * counted)
        budget = float(np.clip(affordable, constants.FEWEST_RUNS, constants.MOST_RUNS))
        return budget if effort == Effort.THOROUGH else constants.MODERATE_SHARE * budget
