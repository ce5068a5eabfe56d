"""What takes a run towards its optimum."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from spmoe.model.arrays import Array
from spmoe.model.families.base import Family, compiled
from spmoe.model.kernels.state import Settings
from spmoe.model.options import Options
from spmoe.model.search import constants
from spmoe.model.search.constants import StoppingRule
from spmoe.model.search.rows import StandardRows
from spmoe.model.search.runs import Run
from spmoe.model.search.threaded_loop import climb, count_parts
from spmoe.model.threads import in_threads


class Optimizer(NamedTuple):
    """Rows, a family and a stopping rule: all that is needed to take a run further."""

    rows: StandardRows
    family: Family
    settings: Settings
    firth: bool = False
    threads: int = 1
    resumes: bool = False  # whether the objective is that of the run's history so far
    final: bool = False
    penalty_per_row: float = 0.0  # that a thin expert lacks

    @classmethod
    def of(cls, rows: StandardRows, options: Options, family: Family) -> Self:
        settings = Settings(
            tol=float(options.tol),
            max_iter=min(int(options.max_iter), constants.MOST_ITERATIONS),
            min_df=float(options.min_df),
            gate_bound=float(options.gate_bound),
        )
        penalty = (
            constants.THIN_PENALTY_PER_ROW * rows.mean_weight if options.n_init == "auto" else 0.0
        )
        firth = options.gate_penalty == "firth"
        return cls(rows, family, settings, firth, options.threads, penalty_per_row=penalty)

    def at_most(self, rule: StoppingRule) -> Self:
        """Return the optimizer that stops by this rule, if that is sooner."""
        own, (tol, max_iter) = self.settings, rule
        sooner = own._replace(tol=max(own.tol, tol), max_iter=min(own.max_iter, max_iter))
        return self._replace(settings=sooner)

    @property
    def evaluate_only(self) -> Self:
        """The optimizer that only evaluates."""
        return self.at_most(StoppingRule(0.0, 0))

    @property
    def to_convergence(self) -> Self:
        """The optimizer that takes a run on to its end."""
        return self._replace(resumes=True, final=True)

    @property
    def n_parts(self) -> int:
        """How many threads can share the rows of one run."""
        divisible = self.rows.units.of_row is None and self.family.update_on_many and not self.firth
        return count_parts(len(self.rows)) if divisible else 1

    def posterior(self, run: Run) -> Array:
        return self.evaluate_only.advance(Run(run.kind, run.copy().parameters))

    def advance_all(self, runs: Sequence[Run]) -> None:
        def advance(run: Run) -> None:
            self.advance(run)  # the posterior is dropped at once: it is as large as the data

        in_threads(advance, runs, self.threads if self.n_parts == 1 else 1)

    def advance(self, run: Run) -> Array:
        """Take the run to this optimizer's stopping rule, and return its posterior."""
        rows, settings, data = self.rows, self.settings, self.rows.observed
        earlier = run.history[: -1 if self.resumes else 0]
        if len(earlier):
            settings = settings._replace(max_iter=max(settings.max_iter - len(earlier), 0))
        routines = compiled(self.family, *rows.needs, self.firth)
        history, posterior, log_likelihoods, run.converged, run.gate_separated = climb(
            data, routines, settings, run.parameters, self.n_parts, self.threads
        )
        run.history = np.concatenate([earlier, history])
        run.log_likelihood = float(log_likelihoods @ data.unit_weight)
        run.unit_log_likelihoods = log_likelihoods[: constants.COMPARED_ROWS].copy()
        n_experts, size = run.parameters.coef.shape
        # In a very small sample, half of an equal share will do, if it is more than fix a line.
        attainable = max(size + 0.5, rows.n_known / (2 * n_experts))
        fewest = min(constants.DEGENERATE_ROWS_PER_COEFFICIENT * size, attainable)
        run.degenerate = min((posterior @ rows.counts).tolist()) < fewest
        needed = constants.THIN_ROWS_PER_COEFFICIENT * size
        run.rows_lacking = [
            max(needed - has, 0.0) for has in (posterior @ rows.frequencies).tolist()
        ]
        run.thin_penalty = self.penalty_per_row * sum(run.rows_lacking)
        if self.final:
            run.finished = True
            run.degenerate |= rows.leaves_a_line_free(posterior)
            of_units, weight = rows.units.first(posterior.T).T, data.unit_weight
            run.proportions = of_units @ weight / weight.sum()
            run.entropy = -sum(float(z * np.log(z + 1e-300) @ weight) for z in of_units)
        return posterior
