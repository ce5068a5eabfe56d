"""A start on its way to an optimum, and the stages that take it there."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from spmoe.model.arrays import Array
from spmoe.model.families.base import Family, compiled
from spmoe.model.kernels.state import Parameters, Settings
from spmoe.model.options import Options
from spmoe.model.search.rows import StandardRows
from spmoe.model.search.teamwork import climb, count_parts
from spmoe.model.threads import in_threads

# An expert on fewer rows for each coefficient is thin: more often a chance pattern than a group.
ROWS_PER_COEFFICIENT = 6
_ROW_PRICE = 1.0  # in log-likelihood, for each row that it lacks
_MOST_ITERATIONS = 10**7  # room for the history is set aside beforehand
_FINGERPRINT_ROWS = 100_000
_NOTHING = np.zeros(0)


@dataclass(eq=False)
class Run:
    """One start, as far as it has been taken, in standardized units."""

    kind: str
    parameters: Parameters
    history: Array = field(default_factory=lambda: _NOTHING)
    log_likelihood: float = -np.inf
    entropy: float = np.nan
    proportions: Array = field(default_factory=lambda: _NOTHING)
    fingerprint: Array = field(default_factory=lambda: _NOTHING)
    shortfalls: Sequence[float] = ()  # the rows a thin expert lacks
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
        return self.but(parameters=Parameters._make([part.copy() for part in self.parameters]))

    def but(self, **changes: Any) -> Self:
        """As `dataclasses.replace`, which takes longer than some runs."""
        return type(self)(**vars(self) | changes)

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


class Stage(NamedTuple):
    """Rows, a family and a stopping rule: all that is needed to take a run further."""

    rows: StandardRows
    family: Family
    settings: Settings
    firth: bool = False
    threads: int = 1
    resumes: bool = False  # whether the objective is that of the stage before
    final: bool = False
    row_price: float = 0.0  # the handicap for each row that a thin expert lacks

    @classmethod
    def of(cls, rows: StandardRows, options: Options, family: Family) -> Self:
        settings = Settings(
            tol=float(options.tol),
            max_iter=min(int(options.max_iter), _MOST_ITERATIONS),
            min_df=float(options.min_df),
            gate_bound=float(options.gate_bound),
        )
        price = _ROW_PRICE * rows.mean_weight if options.n_init == "auto" else 0.0
        firth = options.gate_penalty == "firth"
        return cls(rows, family, settings, firth, options.threads, row_price=price)

    def at_most(self, tol: float, max_iter: int) -> Self:
        """Return the stage that stops by this rule, if that is sooner."""
        own = self.settings
        sooner = own._replace(tol=max(own.tol, tol), max_iter=min(own.max_iter, max_iter))
        return self._replace(settings=sooner)

    @property
    def standing(self) -> Self:
        """The stage that only evaluates."""
        return self.at_most(0.0, 0)

    @property
    def last(self) -> Self:
        """The stage that takes a run on to its end."""
        return self._replace(resumes=True, final=True)

    @property
    def n_parts(self) -> int:
        """How many threads can share the rows of one run."""
        divisible = self.rows.units.of_row is None and self.family.update_on_many and not self.firth
        return count_parts(len(self.rows)) if divisible else 1

    def posterior(self, run: Run) -> Array:
        return self.standing.advance(Run(run.kind, run.copy().parameters))

    def advance_all(self, runs: Sequence[Run]) -> None:
        def advance(run: Run) -> None:
            self.advance(run)  # the posterior is dropped at once: it is as large as the data

        in_threads(advance, runs, self.threads if self.n_parts == 1 else 1)

    def advance(self, run: Run) -> Array:
        """Take the run to this stage's stopping rule, and return its posterior."""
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
        run.fingerprint = log_likelihoods[:_FINGERPRINT_ROWS].copy()
        n_experts, size = run.parameters.coef.shape
        # Two exact rows per coefficient, or as near as the data allow: fewer can be fitted exactly.
        fewest = min(2 * size, max(size + 0.5, rows.n_known / (2 * n_experts)))
        run.degenerate = min((posterior @ rows.counts).tolist()) < fewest
        needed = ROWS_PER_COEFFICIENT * size
        run.shortfalls = [max(needed - has, 0.0) for has in (posterior @ rows.frequencies).tolist()]
        run.handicap = self.row_price * sum(run.shortfalls)
        if self.final:
            run.finished = True
            run.degenerate |= rows.leaves_a_line_free(posterior)
            of_units, weight = rows.units.first(posterior.T).T, data.unit_weight
            run.proportions = of_units @ weight / weight.sum()
            run.entropy = -sum(float(z * np.log(z + 1e-300) @ weight) for z in of_units)
        return posterior
