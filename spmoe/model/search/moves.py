"""Starts near a known optimum, which keep most of what it has right."""

from collections.abc import Callable

import numpy as np

from spmoe.model.arrays import Array, normalize_logs
from spmoe.model.kernels.state import Parameters
from spmoe.model.search import starts
from spmoe.model.search.partitions import Partitioner
from spmoe.model.search.runs import Run, Stage
from spmoe.model.search.starts import Start


class Mover:
    """A move takes a run, and returns a start."""

    def __init__(self, draw: Partitioner, stage: Stage) -> None:
        self.draw, self.rng, self.stage = draw, draw.rng, stage

    def rearrangements(self) -> list[Callable[[Run], Start]]:
        """Return the moves that share out the rows anew among two experts or more."""
        of_the_gate = [self.steeper_gate, self.softer_gate, self.shifted_gate]
        return [*of_the_gate, self.reweighted, self.merge_and_split, self.new_expert]

    def steeper_gate(self, run: Run) -> Start:
        return self._scaled(starts.from_run(run), 2, 20)._replace(kind="steeper gate")

    def softer_gate(self, run: Run) -> Start:
        return self._scaled(starts.from_run(run), 0.02, 0.5)._replace(kind="softer gate")

    def shifted_gate(self, run: Run) -> Start:
        """Move one expert's boundary, and fit the lines to the regions that result."""
        gate, data = run.parameters.gate.copy(), self.draw.data
        k = self.rng.integers(len(gate))
        nearest = np.sort(np.linalg.norm(gate - gate[k], axis=1))[1]
        noise = self.rng.standard_normal(gate.shape[1]) / np.sqrt(gate.shape[1])
        gate[k] += self._factor(0.1, 1) * nearest * noise
        start = self._scaled(starts.from_run(run)._replace(gate=gate - gate[-1]), 0.7, 5)
        regions = np.exp(normalize_logs((start.gate @ data.gate_design).T)[0].T)
        fitted = starts.from_membership("shifted gate", self.draw, np.ascontiguousarray(regions))
        return fitted._replace(gate=start.gate)

    def reweighted(self, run: Run) -> Start:
        """Climb for a while under random weights, as in Wood's (2001) bootstrap restarting."""
        shaken = self.stage._replace(rows=self.stage.rows.reweighted(self.rng))
        moved = run.copy()
        moved.parameters.gate[:] *= self._factor(0.3, 1)
        shaken.at_most(1e-4, 12).advance(moved)
        return starts.from_run(moved)._replace(kind="reweighted")

    def merge_and_split(self, run: Run) -> Start:
        """Give one expert's rows to the others, and cut one of those in two."""
        fewer, posterior = self._without_one(run)
        k = int(self.rng.integers(len(posterior)))
        kind = self.rng.choice([*starts.SPLIT_KINDS, "covariates"])
        membership = starts.split(self.draw, posterior, k, fewer.parameters.coef[k], kind)
        return self._scaled(starts.from_membership("merge and split", self.draw, membership), 1, 8)

    def new_expert(self, run: Run) -> Start:
        """Put in one expert's place a line through a few neighbouring rows."""
        _, posterior = self._without_one(run)
        data, size = self.draw.data, len(self.draw.data.expert_design)
        points = np.vstack(
            [data.gate_design[1:], data.response * self._factor(0.1, 3) / data.response.std()]
        )
        distance = ((points - points[:, [self.rng.integers(self.draw.n)]]) ** 2).sum(axis=0)
        most = self.draw.n / (len(posterior) + 1)
        count = self._factor(min(4 * size, most), most)
        taken = distance + 1e-6 * self.rng.random(self.draw.n)
        taken = taken <= np.partition(taken, int(count))[int(count)]
        membership = np.vstack([posterior * ~taken, taken])
        return self._scaled(starts.from_membership("new expert", self.draw, membership), 1, 8)

    def narrow_line(self, run: Run) -> Start:
        """Lay one expert's line exactly through a few of its rows, with a scale at the bound."""
        data, start = self.draw.data, starts.from_run(run)
        k = self.rng.integers(len(start.coef))
        chances = self.stage.posterior(run)[k] + 1e-9
        rows = self.rng.choice(self.draw.n, start.coef.shape[1], False, chances / chances.sum())
        design, coef, scales = data.expert_design[:, rows].T, start.coef.copy(), start.scales.copy()
        coef[k] += np.linalg.lstsq(design, data.response[rows] - design @ coef[k])[0]
        scales[k] = run.parameters.min_scales[k]
        return Start("narrow line", start.gate, coef, scales)

    def _without_one(self, run: Run) -> tuple[Run, Array]:
        kept = np.delete(
            np.arange(len(run.parameters.coef)), self.rng.integers(len(run.parameters.coef))
        )
        fewer = Run(run.kind, Parameters(*(part[kept] for part in run.parameters)))
        fewer.parameters.gate[:] -= fewer.parameters.gate[-1].copy()
        return fewer, self.stage.at_most(1e-3, 3).advance(fewer)

    def _scaled(self, start: Start, low: float, high: float) -> Start:
        return start._replace(gate=start.gate * self._factor(low, high))

    def _factor(self, low: float, high: float) -> float:
        return float(low * (high / low) ** self.rng.random())
