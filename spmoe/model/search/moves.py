"""Starts near a known optimum, which keep most of what it has right."""

from collections.abc import Callable

import numpy as np

from spmoe.model.arrays import Array, normalize_logs
from spmoe.model.kernels.state import Parameters
from spmoe.model.search import constants, starts
from spmoe.model.search.constants import Range
from spmoe.model.search.optimizer import Optimizer
from spmoe.model.search.partitions import Partitioner
from spmoe.model.search.runs import Run
from spmoe.model.search.starts import Start


class Moves:
    """A move takes a run, and returns a start."""

    def __init__(self, partitioner: Partitioner, optimizer: Optimizer) -> None:
        self.partitioner, self.rng, self.optimizer = partitioner, partitioner.rng, optimizer

    def rearrangements(self) -> list[Callable[[Run], Start]]:
        """Return the moves that share out the rows anew among two experts or more."""
        of_the_gate = [self.steeper_gate, self.softer_gate, self.shifted_gate]
        return [*of_the_gate, self.reweighted, self.merge_and_split, self.new_expert]

    def steeper_gate(self, run: Run) -> Start:
        return self._scaled(starts.from_run(run), constants.STEEPER_GATE)._replace(
            kind="steeper gate"
        )

    def softer_gate(self, run: Run) -> Start:
        return self._scaled(starts.from_run(run), constants.SOFTER_GATE)._replace(
            kind="softer gate"
        )

    def shifted_gate(self, run: Run) -> Start:
        """Move one expert's boundary, and fit the lines to the regions that result."""
        gate, data = run.parameters.gate.copy(), self.partitioner.data
        k = self.rng.integers(len(gate))
        nearest = np.sort(np.linalg.norm(gate - gate[k], axis=1))[1]
        noise = self.rng.standard_normal(gate.shape[1]) / np.sqrt(gate.shape[1])
        gate[k] += self._factor(constants.GATE_SHIFT) * nearest * noise
        start = self._scaled(
            starts.from_run(run)._replace(gate=gate - gate[-1]), constants.SHIFTED_GATE
        )
        regions = np.exp(normalize_logs((start.gate @ data.gate_design).T)[0].T)
        fitted = starts.from_membership(
            "shifted gate", self.partitioner, np.ascontiguousarray(regions)
        )
        return fitted._replace(gate=start.gate)

    def reweighted(self, run: Run) -> Start:
        """Climb for a while under random weights, as in Wood's (2001) bootstrap restarting."""
        reweighted = self.optimizer._replace(rows=self.optimizer.rows.reweighted(self.rng))
        moved = run.copy()
        moved.parameters.gate[:] *= self._factor(constants.REWEIGHTED_GATE)
        reweighted.at_most(constants.REWEIGHTED_RUN).advance(moved)
        return starts.from_run(moved)._replace(kind="reweighted")

    def merge_and_split(self, run: Run) -> Start:
        """Give one expert's rows to the others, and cut one of those in two."""
        fewer, posterior = self._without_one(run)
        k = int(self.rng.integers(len(posterior)))
        kind = self.rng.choice([*starts.SPLIT_KINDS, "covariates"])
        membership = starts.split(self.partitioner, posterior, k, fewer.parameters.coef[k], kind)
        return self._scaled(
            starts.from_membership("merge and split", self.partitioner, membership),
            constants.REARRANGED_GATE,
        )

    def new_expert(self, run: Run) -> Start:
        """Put in one expert's place a line through a few neighbouring rows."""
        _, posterior = self._without_one(run)
        data, size = self.partitioner.data, len(self.partitioner.data.expert_design)
        stretch = self._factor(constants.RESPONSE_IN_DISTANCE)
        points = np.vstack([data.gate_design[1:], data.response * stretch / data.response.std()])
        distance = ((points - points[:, [self.rng.integers(self.partitioner.n)]]) ** 2).sum(axis=0)
        most = self.partitioner.n / (len(posterior) + 1)
        fewest = min(constants.NEW_EXPERT_ROWS_PER_COEFFICIENT * size, most)
        count = self._factor(Range(fewest, most))
        taken = distance + constants.TIE_NOISE**2 * self.rng.random(self.partitioner.n)
        taken = taken <= np.partition(taken, int(count))[int(count)]
        membership = np.vstack([posterior * ~taken, taken])
        return self._scaled(
            starts.from_membership("new expert", self.partitioner, membership),
            constants.REARRANGED_GATE,
        )

    def exchanges(self, run: Run) -> list[Start]:
        """Let two experts swap their rows within one category, for each two-valued covariate.

        Nothing but the other covariates says which expert of one category goes with which of the
        next, so this can fit as well and reverse the covariate's effect.
        """
        covariates = self.partitioner.data.expert_design[1:]  # of mean zero and variance one
        squares = covariates * covariates
        skewness, kurtosis = (squares * covariates).mean(axis=1), (squares * squares).mean(axis=1)
        two_valued = np.flatnonzero(skewness**2 + 1 > constants.BIMODALITY * kurtosis)
        if len(run.parameters.coef) == 1 or len(two_valued) == 0:
            return []
        posterior, result = self.optimizer.posterior(run), []
        for j in self.rng.permutation(two_valued)[: constants.MOST_EXCHANGES]:
            pair, membership = self.rng.choice(len(posterior), 2, replace=False), posterior.copy()
            membership[pair] = np.where(covariates[j] > 0, posterior[pair[::-1]], posterior[pair])
            result.append(starts.from_membership("exchange", self.partitioner, membership))
        return result

    def narrow_line(self, run: Run) -> Start:
        """Lay one expert's line exactly through a few of its rows, with a scale at the bound."""
        data, start = self.partitioner.data, starts.from_run(run)
        k = self.rng.integers(len(start.coef))
        chances = self.optimizer.posterior(run)[k] + 1e-9
        rows = self.rng.choice(
            self.partitioner.n, start.coef.shape[1], False, chances / chances.sum()
        )
        design, coef, scales = data.expert_design[:, rows].T, start.coef.copy(), start.scales.copy()
        own = slice(len(coef[k]) - self.partitioner.rows.n_shared)
        coef[k, own] += np.linalg.lstsq(design[:, own], data.response[rows] - design @ coef[k])[0]
        scales[k] = run.parameters.min_scales[k]
        return start._replace(kind="narrow line", coef=coef, scales=scales)

    def _without_one(self, run: Run) -> tuple[Run, Array]:
        kept = np.delete(
            np.arange(len(run.parameters.coef)), self.rng.integers(len(run.parameters.coef))
        )
        fewer = Run(run.kind, Parameters(*(part[kept] for part in run.parameters)))
        fewer.parameters.gate[:] -= fewer.parameters.gate[-1].copy()
        return fewer, self.optimizer.at_most(constants.TAKE_OVER_RUN).advance(fewer)

    def _scaled(self, start: Start, factors: Range) -> Start:
        return start._replace(gate=start.gate * self._factor(factors))

    def _factor(self, factors: Range) -> float:
        low, high = factors
        return float(low * (high / low) ** self.rng.random())
