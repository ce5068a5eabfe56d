"""A start on its way to an optimum, and the stages that take it there."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from spmoe.model.arrays import Array
from spmoe.model.families.base import Family, compiled
from spmoe.model.kernels.climbing import run_ecm
from spmoe.model.kernels.state import Parameters, Settings
from spmoe.model.options import Options
from spmoe.model.search.rows import StandardRows

# An expert on fewer rows for each coefficient is thin: more often a chance pattern than a group.
ROWS_PER_COEFFICIENT = 6
_ROW_PRICE = 0.5  # in log-likelihood


@dataclass(eq=False)
class Run:
    """One start, as far as it has been taken, in standardized units."""

    kind: str
    parameters: Parameters
    history: Array = field(default_factory=lambda: np.zeros(0))
    log_likelihood: float = -np.inf
    entropy: float = np.nan
    proportions: Array = field(default_factory=lambda: np.zeros(0))
    fingerprint: Array = field(default_factory=lambda: np.zeros(0))
    shortfalls: Array = field(default_factory=lambda: np.zeros(0))  # the rows a thin expert lacks
    handicap: float = 0.0
    ties: bool = False  # whether many rows lie exactly on an expert's line
    converged: bool = False
    gate_separated: bool = False
    degenerate: bool = False
    finished: bool = False
    twin: "Run | None" = None

    @property
    def objective(self) -> float:
        return float(self.history[-1])

    @property
    def rank(self) -> tuple[bool, float]:
        return not self.degenerate, self.objective - self.handicap

    def copy(self) -> Self:
        return replace(self, parameters=Parameters(*(part.copy() for part in self.parameters)))

    @property
    def original(self) -> "Run":
        return self if self.twin is None else self.twin.original

    def in_order(self) -> tuple[Array, Parameters]:
        """Put the largest expert first, and equal ones by their prediction at the mean row."""
        order = np.lexsort((self.parameters.coef[:, 0], -self.proportions.round(6)))
        return self.proportions[order], Parameters(*(part[order] for part in self.parameters))

    @property
    def status(self) -> str:
        if self.original.degenerate:
            return "degenerate"
        if self.twin is not None:
            return "duplicate"
        if not self.finished:
            return "dropped"
        return "converged" if self.converged else "max_iter"


@dataclass(frozen=True)
class Stage:
    """Rows, a family and a stopping rule: all that is needed to take a run further."""

    rows: StandardRows
    family: Family
    settings: Settings
    resumes: bool = False  # whether the objective is that of the stage before
    final: bool = False
    row_price: float = 0.0  # the handicap for each row that a thin expert lacks

    @classmethod
    def of(cls, rows: StandardRows, options: Options, **flags: bool) -> Self:
        settings = Settings(
            tol=float(options.tol),
            max_iter=min(int(options.max_iter), 2**62),
            min_df=float(options.min_df),
            gate_bound=float(options.gate_bound),
            firth=options.gate_penalty == "firth",
        )
        price = _ROW_PRICE * rows.mean_weight if options.n_init == "auto" else 0.0
        return cls(rows, options.family, settings, row_price=price, **flags)

    def with_settings(self, **changes: Any) -> Self:
        return replace(self, settings=self.settings._replace(**changes))

    def at_most(self, tol: float, max_iter: int) -> Self:
        """Return the stage that stops by this rule, if that is sooner."""
        own = self.settings
        return self.with_settings(tol=max(own.tol, tol), max_iter=min(own.max_iter, max_iter))

    def posterior(self, run: Run) -> Array:
        return self.with_settings(max_iter=0).advance(Run(run.kind, run.copy().parameters))

    def advance_all(self, runs: Sequence[Run], n_jobs: int | None) -> None:
        def advance(run: Run) -> None:
            self.advance(run)  # the posterior is dropped at once: it is as large as the data

        if n_jobs in (1, None) or len(runs) < 2:
            for run in runs:
                advance(run)
            return
        from joblib import Parallel, delayed

        Parallel(n_jobs=n_jobs, require="sharedmem")(delayed(advance)(run) for run in runs)

    def advance(self, run: Run) -> Array:
        """Take the run to this stage's stopping rule, and return its posterior."""
        earlier = run.history[:-1] if self.resumes else run.history[:0]
        settings = self.settings._replace(max_iter=self.settings.max_iter - len(earlier))
        data = self.rows.observed
        routines = compiled(self.family, len(data.side) > 0, len(data.unit_of_row) > 0)
        outcome = run_ecm(data, routines, settings, run.parameters)
        posterior, weight = outcome.posterior, data.unit_weight
        run.history = np.concatenate([earlier, outcome.history])
        run.log_likelihood = float(outcome.unit_log_likelihood @ weight)
        if not self.final:
            run.fingerprint = outcome.unit_log_likelihood
        run.converged, run.gate_separated = outcome.converged, outcome.gate_separated
        run.degenerate = bool((posterior @ self.rows.counts).min() < self._min_rows(len(posterior)))
        needed = ROWS_PER_COEFFICIENT * run.parameters.coef.shape[1]
        run.shortfalls = np.maximum(needed - posterior @ self.rows.frequencies, 0.0)
        run.handicap = self.row_price * float(run.shortfalls.sum())
        if self.final:
            run.finished = True
            run.degenerate |= self.rows.leaves_a_line_free(posterior)
            of_units = self.rows.units.first(posterior.T).T
            run.proportions = of_units @ weight / weight.sum()
            run.entropy = -float((of_units * np.log(of_units + 1e-300)).sum(axis=0) @ weight)
        return posterior

    def _min_rows(self, n_experts: int) -> float:
        """Two exact rows per coefficient, or as near as the data allow: fewer fit exactly."""
        size = len(self.rows.data.expert_design)
        return min(2 * size, max(size + 0.5, self.rows.counts.sum() / (2 * n_experts)))
