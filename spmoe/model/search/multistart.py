"""The optima found so far: run each start a short way, and set aside duplicates and poor ones."""

from collections import Counter
from collections.abc import Callable, Sequence
from copy import copy
from typing import Self

import numpy as np

from spmoe.model.search import constants
from spmoe.model.search.optimizer import Optimizer
from spmoe.model.search.runs import Run


class Multistart:
    """The runs of one family with one number of experts."""

    def __init__(self, optimizer: Optimizer, screen: bool) -> None:
        self.optimizer, self.screen = optimizer, screen
        self.short = optimizer.at_most(constants.SHORT_RUN)
        self.settling = optimizer._replace(resumes=True).at_most(constants.SETTLED_RUN)
        self.runs: list[Run] = []
        self.optima: list[Run] = []  # one run for each, the best first
        self.confirmed: bool | None = None

    @property
    def best(self) -> Run:
        return self.optima[0]

    @property
    def drop_margin(self) -> float:
        """How far a run may trail the best, and still be worth taking further."""
        rows = self.optimizer.rows
        return constants.DROP_MARGIN * rows.row_weight * float(np.sqrt(rows.size))

    def copy(self) -> Self:
        """Return a search that can be finished, while this one goes on."""
        result, own = copy(self), {run: run.copy() for run in self.runs}
        for run in own.values():
            run.duplicate_of = run.duplicate_of and own[run.duplicate_of]
        result.runs, result.optima = list(own.values()), [own[run] for run in self.optima]
        return result

    def add(self, runs: Sequence[Run], watch: bool = False) -> None:
        """Take the runs a short way, and on until they settle if they are new and promising.

        With `watch`, a run stops as soon as it approaches a known optimum.
        """
        known = self._most_reached() if watch and self.screen else []
        self.runs += runs
        self.short.advance_all(runs, known)
        new = self._admit(runs)
        if self.best in new:  # first, since it raises the cutoff for the others
            new.remove(self.best)
            self._settle([self.best], known)
        self._settle([run for run in self.within(self.drop_margin) if run in new], known)

    def follow(self, earlier: "Multistart", begin: Callable[[Run], Run]) -> None:
        """Begin a run at each of another family's, and take on those that promised most."""
        own = {run: begin(run) for run in earlier.runs if run.duplicate_of is None}
        promising = earlier.promising() if self.screen else list(own)
        before = list(self.runs)
        self.add([own[run] for run in promising])
        self.optimizer.evaluate_only.advance_all([own[run] for run in own if run not in promising])
        self.runs = before + [
            own.get(run) or own[run.original].replace(kind=run.kind, duplicate_of=own[run.original])
            for run in earlier.runs
        ]

    def finish(self) -> None:
        """Take the contenders to the user's stopping rule; without screening, every run."""
        if not self.screen:
            for run in self.runs:
                run.duplicate_of = None
            self.optima = list(self.runs)
        self.optimizer.to_convergence.advance_all(self.contenders() if self.screen else self.runs)
        self.optima.sort(key=lambda run: (run.finished, run.rank), reverse=True)

    def put_first(self, run: Run) -> None:
        self.optimizer.to_convergence.advance(run)
        self.runs.append(run)
        self.optima.insert(0, run)

    def trim(self, count: int) -> None:
        """Keep this many runs in their order, dropping duplicates first and then the lowest."""
        if len(self.runs) > count:
            by_worth = sorted(
                self.runs, key=lambda run: (run is self.best, run.duplicate_of is None, run.rank)
            )
            kept = set(by_worth[-count:])
            self.runs = [run for run in self.runs if run in kept]
            self.optima = [run for run in self.optima if run in kept]

    def within(self, margin: float) -> list[Run]:
        """Return the optima that trail the best by no more than this."""
        cutoff = self.best.rank.plus(-margin)
        return [run for run in self.optima if run.rank >= cutoff]

    def contenders(self) -> list[Run]:
        return self.within(constants.LEVEL_MARGIN * self.optimizer.rows.row_weight)

    def promising(self) -> list[Run]:
        """Return the few optima that are worth taking to another family, or to all the rows."""
        return self.within(self.drop_margin)[: constants.FOLLOWED_OPTIMA]

    def best_of_basins(self) -> list[Run]:
        """Return the leading optima, less those that are in the basin of a better one."""
        leading = self.optima[: constants.MOST_BASIN_OPTIMA]
        values = np.array([run.unit_log_likelihoods for run in leading])  # (optima, units)
        values -= values[0]
        products = values @ values.T
        distances = products.diagonal()[:, None] + products.diagonal() - 2 * products
        apart = distances > constants.BASIN_RADIUS * len(self.optimizer.rows)
        kept: list[int] = []
        for position in range(len(leading)):
            if apart[position, kept].all():
                kept.append(position)
        return [leading[position] for position in kept]

    def count_runs_at(self, optimum: Run) -> int:
        return sum(run.original is optimum for run in self.runs)

    def improve(self, old: Run, new: Run) -> None:
        """Let a run stand at the better optimum that `new` has found from it."""
        vars(old).update(vars(new), kind=old.kind)
        self.optima.sort(key=lambda run: run.rank, reverse=True)

    def _most_reached(self) -> list[Run]:
        """Return the best optimum, and those that the most runs have reached."""
        if not self.optima:
            return []
        counts = Counter(run.original for run in self.runs)
        others = sorted(self.optima[1:], key=lambda run: -counts[run])
        return [self.best, *others][: constants.WATCHED_OPTIMA]

    def _settle(self, runs: Sequence[Run], known: Sequence[Run]) -> None:
        self.settling.advance_all(runs, known)
        self.optima = [run for run in self.optima if run not in runs]
        self._admit(runs)

    def _admit(self, runs: Sequence[Run]) -> list[Run]:
        """Mark each run at a known optimum as a duplicate, and return the others."""
        rows, new = self.optimizer.rows, []
        level = constants.LEVEL_MARGIN * rows.row_weight
        same = constants.SAME_OPTIMUM * max(1, len(rows) / constants.SAME_OPTIMUM_ROWS)
        unmatched = [run for run in runs if run.duplicate_of is None]
        for run in sorted(unmatched, key=lambda run: run.rank, reverse=True):
            objective = run.objective
            for known in self.optima:
                if abs(objective - known.objective) < level:
                    gap = run.unit_log_likelihoods - known.unit_log_likelihoods
                    if gap @ gap < same and run.assigns_like(known):
                        run.duplicate_of = known
                        break
            else:
                self.optima.append(run)
                new.append(run)
        self.optima.sort(key=lambda run: run.rank, reverse=True)
        return new
