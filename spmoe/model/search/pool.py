"""The optima found so far: run each start a short way, and set aside repeats and laggards."""

from collections.abc import Callable, Sequence

import numpy as np

from spmoe.model.search.runs import Run, Stage

_SHORT = 1e-5, 60  # a tolerance and a number of iterations
_SETTLED = 1e-7, 300
# Two runs are at one optimum if the squared changes in their rows' log-likelihoods sum to less.
_SAME_OPTIMUM = 0.2
# A short run is dropped if it trails the leader by this many times sqrt(rows).
_HOPELESS = 0.5
# What a settled run may yet gain in log-likelihood.
_CLOSE = 1.0
_FOLLOWED = 5  # optima that are taken on to another family, or from a sample to all rows


class Pool:
    """The runs of one family with one number of experts."""

    def __init__(self, stage: Stage, screen: bool) -> None:
        self.stage, self.screen = stage, screen
        self.short = stage.at_most(*_SHORT)
        self.settling = stage._replace(resumes=True).at_most(*_SETTLED)
        self.runs: list[Run] = []
        self.optima: list[Run] = []  # one run for each, the best first
        self.confirmed: bool | None = None

    @property
    def leader(self) -> Run:
        return self.optima[0]

    @property
    def reach(self) -> float:
        """How far a run may trail the leader, and still be worth taking further."""
        rows = self.stage.rows
        return _HOPELESS * rows.mean_weight * float(np.sqrt(len(rows)))

    def add(self, runs: Sequence[Run]) -> None:
        """Take the runs a short way, and on until they settle if they are new and promising."""
        self.runs += runs
        self.short.advance_all(runs)
        new = self._admit(runs)
        if self.leader in new:  # first, since it raises the bar for the others
            new.remove(self.leader)
            self._settle([self.leader])
        self._settle([run for run in self.within(self.reach) if run in new])

    def follow(self, earlier: "Pool", begin: Callable[[Run], Run]) -> None:
        """Begin a run at each of another family's, and take on those that promised there."""
        self.confirmed = earlier.confirmed
        own = {run: begin(run) for run in earlier.runs if run.twin is None}
        promising = earlier.within(earlier.reach)[:_FOLLOWED] if self.screen else list(own)
        self.add([own[run] for run in promising])
        others = [own[run] for run in own if run not in promising]
        self.stage.standing.advance_all(others)
        self.runs = [
            own.get(run) or own[run.original].but(kind=run.kind, twin=own[run.original])
            for run in earlier.runs
        ]

    def finish(self) -> None:
        """Take the contenders to the user's stopping rule; without screening, every run."""
        if not self.screen:
            for run in self.runs:
                run.twin = None
            self.optima = list(self.runs)
        self.stage.last.advance_all(self.contenders() if self.screen else self.runs)
        self.optima.sort(key=lambda run: (run.finished, run.rank), reverse=True)

    def finished_on(self, stage: Stage) -> tuple[Run, list[Run]]:
        """Take a search of a sample to all the rows. Return the best run, and all of them."""
        own = {run: run.copy().but(finished=False) for run in self.runs if run.twin is None}
        taken = self.within(self.reach)[:_FOLLOWED] if self.screen else list(own)
        promising, growth = [own[run] for run in taken], len(stage.rows) / len(self.stage.rows)
        if self.screen and len(promising) > 1:
            stage.standing.advance_all(promising)
            # A fit to a sample trails its own optimum by as much as the leader's does.
            bar = max(run.rank for run in promising)[1] - self.reach * growth
            promising = [run for run in promising if run.rank[1] >= bar]
        stage._replace(final=True).advance_all(promising)
        best = max(promising, key=lambda run: run.rank)
        for run in own.keys() - taken:  # estimated, since each would cost a pass over the rows
            gap = abs(self.leader.log_likelihood - run.log_likelihood)
            own[run].log_likelihood = best.log_likelihood - growth * gap
        return best, [own.get(run) or run.but(twin=own[run.original]) for run in self.runs]

    def lead_with(self, run: Run) -> None:
        self.stage.last.advance(run)
        self.runs.append(run)
        self.optima.insert(0, run)

    def trim(self, count: int) -> None:
        """Keep this many runs in their order, dropping repeats first and then the lowest."""
        if len(self.runs) > count:
            by_worth = sorted(self.runs, key=lambda r: (r is self.leader, r.twin is None, r.rank))
            kept = set(by_worth[-count:])
            self.runs = [run for run in self.runs if run in kept]
            self.optima = [run for run in self.optima if run in kept]

    def within(self, margin: float) -> list[Run]:
        """Return the optima that trail the leader by no more than this."""
        usable, score = self.leader.rank
        return [run for run in self.optima if run.rank >= (usable, score - margin)]

    def contenders(self) -> list[Run]:
        return self.within(_CLOSE * self.stage.rows.mean_weight)

    def arrivals(self, optimum: Run) -> int:
        return sum(run.original is optimum for run in self.runs)

    def replace(self, old: Run, new: Run) -> None:
        """Let a run stand at the better optimum that `new` has found from it."""
        vars(old).update(vars(new), kind=old.kind)
        self.optima.sort(key=lambda run: run.rank, reverse=True)

    def _settle(self, runs: Sequence[Run]) -> None:
        self.settling.advance_all(runs)
        self.optima = [run for run in self.optima if run not in runs]
        self._admit(runs)

    def _admit(self, runs: Sequence[Run]) -> list[Run]:
        """Mark each run at a known optimum as its twin, and return the others."""
        new, near = [], self.stage.rows.mean_weight
        same = _SAME_OPTIMUM * max(1, len(self.stage.rows) / 1000)  # as tolerances are per row
        for run in sorted(runs, key=lambda run: run.rank, reverse=True):
            for known in self.optima:
                if abs(run.objective - known.objective) < near:
                    gap = run.fingerprint - known.fingerprint
                    if gap @ gap < same:
                        run.twin = known
                        break
            else:
                self.optima.append(run)
                new.append(run)
        self.optima.sort(key=lambda run: run.rank, reverse=True)
        return new
