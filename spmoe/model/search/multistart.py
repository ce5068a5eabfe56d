"""The optima found so far: run each start a short way, and set aside duplicates and poor ones."""

from collections.abc import Callable, Sequence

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
        return constants.DROP_MARGIN * rows.mean_weight * float(np.sqrt(len(rows)))

    def add(self, runs: Sequence[Run]) -> None:
        """Take the runs a short way, and on until they settle if they are new and promising."""
        self.runs += runs
        self.short.advance_all(runs)
        new = self._admit(runs)
        if self.best in new:  # first, since it raises the cutoff for the others
            new.remove(self.best)
            self._settle([self.best])
        self._settle([run for run in self.within(self.drop_margin) if run in new])

    def follow(self, earlier: "Multistart", begin: Callable[[Run], Run]) -> None:
        """Begin a run at each of another family's, and take on those that promised there."""
        self.confirmed = earlier.confirmed
        own = {run: begin(run) for run in earlier.runs if run.duplicate_of is None}
        promising = (
            earlier.within(earlier.drop_margin)[: constants.FOLLOWED_OPTIMA]
            if self.screen
            else list(own)
        )
        self.add([own[run] for run in promising])
        others = [own[run] for run in own if run not in promising]
        self.optimizer.evaluate_only.advance_all(others)
        self.runs = [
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

    def finished_on(self, optimizer: Optimizer) -> tuple[Run, list[Run]]:
        """Take a search of a sample to all the rows. Return the best run, and all of them."""
        own = {
            run: run.copy().replace(finished=False) for run in self.runs if run.duplicate_of is None
        }
        taken = (
            self.within(self.drop_margin)[: constants.FOLLOWED_OPTIMA] if self.screen else list(own)
        )
        promising, growth = (
            [own[run] for run in taken],
            len(optimizer.rows) / len(self.optimizer.rows),
        )
        if self.screen and len(promising) > 1:
            optimizer.evaluate_only.advance_all(promising)
            # A fit to a sample trails its own optimum by as much as the best's does.
            cutoff = max(run.rank for run in promising)[1] - self.drop_margin * growth
            promising = [run for run in promising if run.rank[1] >= cutoff]
        optimizer._replace(final=True).advance_all(promising)
        best = max(promising, key=lambda run: run.rank)
        for run in own.keys() - taken:  # estimated, since each would cost a pass over the rows
            gap = abs(self.best.log_likelihood - run.log_likelihood)
            own[run].log_likelihood = best.log_likelihood - growth * gap
        return best, [
            own.get(run) or run.replace(duplicate_of=own[run.original]) for run in self.runs
        ]

    def put_first(self, run: Run) -> None:
        self.optimizer.to_convergence.advance(run)
        self.runs.append(run)
        self.optima.insert(0, run)

    def trim(self, count: int) -> None:
        """Keep this many runs in their order, dropping duplicates first and then the lowest."""
        if len(self.runs) > count:
            by_worth = sorted(
                self.runs, key=lambda r: (r is self.best, r.duplicate_of is None, r.rank)
            )
            kept = set(by_worth[-count:])
            self.runs = [run for run in self.runs if run in kept]
            self.optima = [run for run in self.optima if run in kept]

    def within(self, margin: float) -> list[Run]:
        """Return the optima that trail the best by no more than this."""
        usable, score = self.best.rank
        return [run for run in self.optima if run.rank >= (usable, score - margin)]

    def contenders(self) -> list[Run]:
        return self.within(constants.CONTENDER_MARGIN * self.optimizer.rows.mean_weight)

    def count_runs_at(self, optimum: Run) -> int:
        return sum(run.original is optimum for run in self.runs)

    def improve(self, old: Run, new: Run) -> None:
        """Let a run stand at the better optimum that `new` has found from it."""
        vars(old).update(vars(new), kind=old.kind)
        self.optima.sort(key=lambda run: run.rank, reverse=True)

    def _settle(self, runs: Sequence[Run]) -> None:
        self.settling.advance_all(runs)
        self.optima = [run for run in self.optima if run not in runs]
        self._admit(runs)

    def _admit(self, runs: Sequence[Run]) -> list[Run]:
        """Mark each run at a known optimum as a duplicate, and return the others."""
        rows, new = self.optimizer.rows, []
        near = constants.SAME_HEIGHT * rows.mean_weight
        same = constants.SAME_OPTIMUM * max(1, len(rows) / constants.SAME_OPTIMUM_ROWS)
        for run in sorted(runs, key=lambda run: run.rank, reverse=True):
            for known in self.optima:
                if abs(run.objective - known.objective) < near:
                    gap = run.unit_log_likelihoods - known.unit_log_likelihoods
                    if gap @ gap < same:
                        run.duplicate_of = known
                        break
            else:
                self.optima.append(run)
                new.append(run)
        self.optima.sort(key=lambda run: run.rank, reverse=True)
        return new
