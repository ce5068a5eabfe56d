"""What takes a run towards its optimum."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from spmoe.model import choice
from spmoe.model.arrays import Array
from spmoe.model.families.base import Family, compiled, compiled_for_random_effects
from spmoe.model.kernels.plug_ins import compile_quasi_newton
from spmoe.model.kernels.quasi_newton import ascend
from spmoe.model.kernels.state import NO_OPTIMA, KnownOptima, Parameters, Routines, Settings
from spmoe.model.options import Options
from spmoe.model.search import constants, zero_variances
from spmoe.model.search.constants import StoppingRule
from spmoe.model.search.point_masses import point_masses
from spmoe.model.search.rows import StandardRows
from spmoe.model.search.runs import Run
from spmoe.model.search.threaded_loop import Outcome, climb, count_parts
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
    avoids_thin: bool = False  # whether runs are ranked with the penalty for thin experts

    @classmethod
    def of(cls, rows: StandardRows, options: Options, family: Family) -> Self:
        settings = Settings(
            tol=float(options.tol),
            max_iter=min(int(options.max_iter), constants.MOST_ITERATIONS),
            min_df=float(options.min_df),
            gate_bound=float(options.gate_bound),
        )
        firth = options.gate_penalty == "firth"
        return cls(
            rows, family, settings, firth, options.threads, avoids_thin=options.n_init == "auto"
        )

    def at_most(self, rule: StoppingRule) -> Self:
        """Return the optimizer that stops by this rule, if that is sooner."""
        own, (tol, max_iter) = self.settings, rule
        max_iter *= constants.STEPS_PER_ITERATION if self.quasi_newton else 1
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

    @property
    def quasi_newton(self) -> bool:
        """Whether quasi-Newton steps take the place of SQUAREM.

        Firth's penalty needs the cross-products that they would save, and a kink defeats them.
        A spread and shared coefficients always need them, since no CM-step moves those.
        Random effects have an iteration of their own, which moves everything.
        """
        if self.rows.n_random:
            return False
        if len(self.rows.spread_design) or self.rows.n_shared:
            return True
        large = self.rows.data.expert_design.size >= constants.QUASI_NEWTON_WORK
        return large and self.family.distribution.smooth and not self.firth

    def routines(self) -> Routines:
        """Compile, or load, what the loop needs."""
        if self.rows.n_random:
            return compiled_for_random_effects(self.family, self.firth)
        routines = compiled(self.family, *self.rows.needs, self.firth)
        if self.quasi_newton and self.settings.max_iter > 1:
            return routines._replace(quasi_newton=compile_quasi_newton(ascend))
        return routines

    def posterior(self, run: Run) -> Array:
        return self.evaluate_only.advance(Run(run.kind, run.copy().parameters))

    def advance_all(self, runs: Sequence[Run], known: Sequence[Run] = ()) -> None:
        """Advance each run. One that approaches a `known` optimum stops there, as its duplicate."""
        targets = self._targets(known)

        def advance(run: Run) -> None:
            outcome = self._climb(run, targets)  # its posterior is as large as the data
            if outcome.reached >= 0 and run.assigns_like(known[outcome.reached]):
                run.duplicate_of = known[outcome.reached]

        in_threads(advance, runs, self.threads if self.n_parts == 1 else 1)

    def advance(self, run: Run) -> Array:
        """Take the run to this optimizer's stopping rule, and return its posterior (K, n)."""
        return self._climb(run, NO_OPTIMA).posterior

    def _targets(self, known: Sequence[Run]) -> KnownOptima:
        if not known:
            return NO_OPTIMA
        objectives, weight = np.array([run.objective for run in known]), self.rows.row_weight
        gaps = np.maximum(max(run.rank for run in known).score - objectives, 0.0) / weight
        radii = constants.APPROACH_RADIUS + constants.APPROACH_RADIUS_PER_GAP * gaps
        log_likelihoods = np.array([run.unit_log_likelihoods for run in known])
        return KnownOptima(objectives, objectives - weight * radii, radii, log_likelihoods)

    def _climb(self, run: Run, known: KnownOptima) -> Outcome:
        settings, data = self.settings, self.rows.observed
        earlier = run.history[: -1 if self.resumes else 0]
        if len(earlier):
            settings = settings._replace(max_iter=max(settings.max_iter - len(earlier), 0))
        if self.rows.n_random:
            outcome = self._climb_groups(settings, run.parameters, known)
        else:
            outcome = climb(
                data, self.routines(), settings, run.parameters, known, self.n_parts, self.threads
            )
        run.converged, run.gate_separated = outcome.converged, outcome.gate_separated
        run.history = np.concatenate([earlier, outcome.history])
        run.log_likelihood = float(outcome.unit_log_likelihood @ data.unit_weight)
        run.unit_log_likelihoods = outcome.unit_log_likelihood[: constants.COMPARED_ROWS].copy()
        of_units = self.rows.units.first(outcome.posterior.T)  # (units, K)
        run.labels = of_units[: constants.COMPARED_ROWS].argmax(axis=1).astype(np.int16)
        self._judge_experts(run, outcome.posterior)
        if self.final:
            run.finished = True
            weight = data.unit_weight
            run.proportions = of_units.T @ weight / weight.sum()
            run.entropy = -sum(float(z * np.log(z + 1e-300) @ weight) for z in of_units.T)
        return outcome

    def _climb_groups(
        self, settings: Settings, parameters: Parameters, known: KnownOptima
    ) -> Outcome:
        rows = self.rows

        def climb_from(start: Parameters) -> Outcome:
            data, statistics = rows.observed_groups, rows.group_statistics
            return climb(data, self.routines(), settings, start, known, 1, 1, statistics)

        outcome = climb_from(parameters)
        if self.final and outcome.converged:
            outcome = zero_variances.settle(outcome, parameters, rows, climb_from, settings.tol)
        return outcome._replace(posterior=outcome.posterior.take(rows.observed.unit_of_row, axis=1))

    def _judge_experts(self, run: Run, posterior: Array) -> None:
        """Record whether any expert is degenerate, thin or on a point mass."""
        rows, size = self.rows, self.rows.coefficients_each(len(posterior))
        run.degenerate = choice.is_degenerate(posterior @ rows.counts, size, rows.n_known)
        if len(rows.spread_design):
            run.degenerate |= choice.has_collapsed(
                rows.log_spreads(run.parameters.spread), posterior
            )
        run.sizes = posterior @ rows.frequencies
        run.rows_lacking = choice.rows_lacking(run.sizes, size)
        if rows.n_random:  # a group is to a random effect what a row is to a coefficient
            of_groups = rows.units.first(posterior.T)
            run.degenerate |= choice.is_degenerate(of_groups.sum(0), rows.n_random, len(of_groups))
            lacking = choice.rows_lacking(
                rows.units.first(rows.frequencies) @ of_groups, rows.n_random
            )
            run.rows_lacking = list(map(max, run.rows_lacking, lacking))
        run.thin_penalty = self.avoids_thin * choice.thin_penalty(run.rows_lacking, rows.row_weight)
        run.point_masses = point_masses(run, rows, posterior)
