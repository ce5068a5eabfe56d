"""Fitting: from options and rows to a fitted value."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from spmoe import limits
from spmoe.model import validation
from spmoe.model.blocks import MAX_RANDOM_EFFECTS
from spmoe.model.choice import thin_penalty
from spmoe.model.families import FAMILIES
from spmoe.model.fitted import Fitted, Rival
from spmoe.model.identification import at_the_limit, with_free_directions
from spmoe.model.layout import Layout
from spmoe.model.observations import Columns, Observations
from spmoe.model.options import Options
from spmoe.model.problem import pilot
from spmoe.model.problem.standard_form import Problem, standardize
from spmoe.model.problem.whitening import RedundantColumnsError
from spmoe.model.search.confirming import Effort
from spmoe.model.search.multistart import Multistart
from spmoe.model.search.optimizer import Optimizer
from spmoe.model.search.rivals import rivals
from spmoe.model.search.runs import Run
from spmoe.model.search.searching import Search


def fit(options: Options, rows: Observations) -> Fitted:
    """Fit from several starts, and keep the best."""
    fitter = Fitter(options, rows, with_rivals=True)
    return fitter.fit(options.errors, options.n_experts, options.min_scale_fraction)


class Fitter:
    """Fits several families and numbers of experts to the same rows, doing shared work once.

    Each fit equals the one made alone, except that all up to `options.n_experts` share a pilot.
    """

    def __init__(self, options: Options, rows: Observations, with_rivals: bool = False) -> None:
        self.options, self.rows, self.with_rivals = options, rows, with_rivals
        names = rows.names or validation.stand_in_names(rows.X.shape[1])
        parts = ("expert", "gate", "spread", "shared", "random")
        experts, gate, spread, shared, slopes = (options.columns_among(names, p) for p in parts)
        random = None if options.random_features is None else slopes
        self.columns = Columns(names, rows.names is not None, experts, gate, spread, shared, random)
        if outside := [names[j] for j in self.columns.shared if j not in self.columns.experts]:
            raise ValueError(
                f"shared_features has {outside[0]!r}, which the experts do not use. Add it to "
                "expert_features."
            )
        self._problems: dict[tuple[int, bool], Problem] = {}
        self._searches: dict[tuple[Problem, float, bool], Search] = {}

    def fit(
        self,
        errors: str,
        n_experts: int,
        min_scale_fraction: float | None,
        effort: Effort = Effort.THOROUGH,
    ) -> Fitted:
        """A fit that less than a thorough effort does not confirm is marked as `trailing`."""
        options = replace(
            self.options, errors=errors, n_experts=n_experts, min_scale_fraction=min_scale_fraction
        )
        if len(self.columns.shared) and not options.family.distribution.smooth:
            raise ValueError(
                f"Shared coefficients cannot be fitted with {options.family.label} errors, whose "
                "likelihood has kinks. Use t errors, which are as robust."
            )
        if self.columns.random is not None and options.family.of_groups is None:
            raise ValueError(
                f"Random effects cannot be fitted with {options.family.label} errors. Use normal, "
                "t or npmle errors. For a skewed response, model its logarithm."
            )
        problem = self.problem(options)
        adapt = options.min_scale == "auto" and min_scale_fraction is None
        key = problem, _min_scale(options, problem.unit), adapt
        if key not in self._searches:
            self._searches[key] = Search(problem.rows, options, *key[1:])
        found = self._searches[key].find(options.family, n_experts, effort)
        trailing = found.confirmed is False and effort < Effort.THOROUGH
        fitted = replace(
            _finished(fitted_from(options, problem, found.best, found.runs), self.rows),
            confirmed=found.confirmed,
            trailing=trailing,
            **self._point_masses(problem, found),
        )
        if self.with_rivals and not trailing:
            fitted = replace(fitted, rivals=tuple(self._rivals(options, problem, found)))
        return fitted

    def _rivals(self, options: Options, problem: Problem, found: Multistart) -> Iterator[Rival]:
        for run, agreement in rivals(found.optima, found.optimizer):
            fitted = _finished(fitted_from(options, problem, run, [run]), self.rows)
            yield Rival(found.best.log_likelihood - run.log_likelihood, agreement, fitted)

    def _point_masses(self, problem: Problem, found: Multistart) -> dict[str, Any]:
        """Return the fields of a fit for the tied values of its run, or of a higher one."""
        on_ties = [run for run in found.runs if run.point_masses and not run.degenerate]
        higher = [run for run in on_ties if run.log_likelihood > found.best.log_likelihood]
        run = found.best
        if higher and not run.point_masses:
            run = max(higher, key=lambda run: run.log_likelihood)
        masses = set()
        for standardized in run.point_masses:
            censoring, y = self.rows.censoring, self.rows.y
            exact = y[(self.rows.weights > 0) & (True if censoring is None else censoring == 0)]
            value = exact[np.abs(exact - (problem.centre + problem.unit * standardized)).argmin()]
            masses.add((float(value), int(np.count_nonzero(exact == value))))
        gain = run.log_likelihood - found.best.log_likelihood
        return {"point_masses": tuple(sorted(masses)), "point_mass_gain": gain}

    def problem(self, options: Options) -> Problem:
        """Return the rows in standard form, with the pilot scale that these options need."""
        most = max(options.n_experts, self.options.n_experts)
        limits.check_size(len(self.rows), len(self.columns.names), most)
        limits.check_gate_size(len(self.columns.gate), most)
        _require_rows(self.rows, self.columns, most)
        # A fixed fraction of the pilot, of NPMLE's usual size, needs a pilot that is not too large.
        close = (
            options.min_scale_fraction is not None
            and options.family.min_scale_fraction > pilot.LOOSE_FRACTION
        )
        key = max(most, pilot.MIN_LINES), close
        while key not in self._problems:
            try:
                self._problems[key] = standardize(
                    self.rows, self.columns, key[0], None, close, options.threads
                )
            except RedundantColumnsError as error:
                self.columns = self.columns.narrowed(error.columns, error.kept)
        return self._problems[key]


def _require_rows(rows: Observations, columns: Columns, n_experts: int) -> None:
    n_rows = np.count_nonzero(rows.weights)
    fewer_experts = "fewer experts, or " * (n_experts > 1)
    each = len(columns.unshared) + len(columns.spread) + 2
    needed = max(n_experts * each + len(columns.shared), len(columns.gate) + 2)
    if n_rows < needed:
        raise validation.TooFewRowsError(
            f"Too few rows: K = {n_experts} with these covariates needs at least {needed} rows of "
            f"positive weight, and n_samples = {n_rows}. Use {fewer_experts}fewer covariates."
        )
    if columns.random is not None:
        _require_groups_for_random_effects(rows.of_positive_weight(), columns)
    columns.require_gate_on_units(rows)
    n_units = np.count_nonzero(rows.units.first(rows.weights))
    if n_units < (needed := max(n_experts, len(columns.gate) + 1)):
        raise validation.TooFewRowsError(
            f"Too few groups: K = {n_experts} with this gate needs at least {needed}, and there "
            f"are {n_units}. Use {fewer_experts}fewer covariates in the gate."
        )


def _require_groups_for_random_effects(rows: Observations, columns: Columns) -> None:
    terms = columns.random_terms
    if rows.groups is None:
        raise ValueError("random_features needs groups. Pass each row's group to fit, as groups.")
    for name, given in (
        ("censoring", rows.censoring is not None),
        ("a spread", len(columns.spread)),
    ):
        if given:
            raise ValueError(f"Random effects cannot be combined with {name}. Leave one out.")
    if len(terms) > MAX_RANDOM_EFFECTS:
        raise ValueError(
            f"There are {len(terms)} random effects ({', '.join(terms)}), and at most "
            f"{MAX_RANDOM_EFFECTS} can be fitted. Give fewer terms a random slope."
        )
    sizes = rows.units.sum(np.ones(len(rows)))
    if len(sizes) < 2 or sizes.max() <= len(terms):
        raise ValueError(
            f"Random effects ({', '.join(terms)}) need two groups or more, and some with over "
            f"{len(terms)} row{'s' * (len(terms) > 1)}. There are {len(sizes):,}, and the largest "
            f"has {sizes.max():.0f}. Check the column of groups, or use fewer random effects."
        )
    for name, column in zip(terms[1:], columns.random_design(rows.X).T[1:], strict=True):
        if rows.units.first_difference(column) is None:
            raise ValueError(
                f"{name!r} is constant within every group, so a group has no slope of its own in "
                "it. Take it out of the random effects."
            )


def _min_scale(options: Options, unit: float) -> float:
    """Return the bound on scales that starts begin with, in pilot scales."""
    if options.min_scale == "auto":
        first = FAMILIES[options.family.starts_from or options.errors]
        min_scale = options.min_scale_fraction or first.min_scale_fraction
    else:
        min_scale = float(options.min_scale) / unit
    if not 1e-30 < min_scale < 1e30:
        raise ValueError(
            f"A lower bound of {min_scale * unit:g} on scales is out of all proportion "
            f"to errors of about {unit:g}. Give a bound nearer to that, or 'auto'."
        )
    return min_scale


def refit(earlier: Fitted, rows: Observations, options: Options | None = None) -> Fitted:
    """Fit from the parameters of an earlier fit alone, with its bound on scales."""
    options = replace(
        options or earlier.options, n_experts=earlier.n_experts, errors=earlier.options.errors
    )
    _require_rows(rows, earlier.columns, earlier.n_experts)
    return _finished(_climbed_from(earlier, rows, options), rows)


def _climbed_from(earlier: Fitted, rows: Observations, options: Options) -> Fitted:
    problem = standardize(rows, earlier.columns, earlier.n_experts, earlier.pilot_scale)
    run = Run("earlier fit", problem.parameters_of(earlier))
    Optimizer.of(problem.rows, options, options.family).to_convergence.advance(run)
    return fitted_from(options, problem, run, [run])


def _finished(fitted: Fitted, rows: Observations) -> Fitted:
    """Add the free directions. If the fit was still creeping along them, go on from their limit."""
    fitted = with_free_directions(fitted, rows)
    if fitted.converged or (start := at_the_limit(fitted, rows)) is None:
        return fitted
    again = _climbed_from(start, rows, fitted.options)
    history = np.concatenate([fitted.history, again.history])
    again = replace(again, history=history, starts=fitted.starts, fits_exactly=fitted.fits_exactly)
    return with_free_directions(again, rows)


def warm_up() -> None:
    """Compile the default fit's kernels, or load them from the cache, by making a small fit."""
    X, y = np.random.default_rng(0).standard_normal((2, 20))
    fit(Options(n_init=1, max_iter=1, random_state=0), Observations(X[:, None], y, np.ones(20)))


def fitted_from(options: Options, problem: Problem, best: Run, runs: Sequence[Run]) -> Fitted:
    """Return the best of these runs, in the user's units."""
    proportions, parameters = best.in_order()
    errors = problem.errors(options.family, parameters)
    return Fitted(
        options,
        problem.columns,
        *problem.expert_coefficients(parameters, errors),
        *problem.gate_coefficients(parameters),
        *problem.spread_coefficients(parameters),
        random_factors=problem.random_factors(parameters),
        errors=errors,
        floors=parameters.floors,
        proportions=proportions,
        log_likelihood=best.log_likelihood + problem.change_of_units,
        history=best.history + problem.change_of_units,
        converged=best.converged,
        degenerate=best.degenerate,
        gate_separated=best.gate_separated,
        min_scales=parameters.min_scales * problem.unit,
        pilot_scale=problem.unit,
        starts=_start_records(options, problem, runs),
        thin=options.n_experts > 1 and any(best.rows_lacking),
        handicap=thin_penalty(best.rows_lacking, problem.rows.row_weight) * (options.n_experts > 1),
        fits_exactly=problem.fits_exactly or best.on_ties,
        on_point_mass=bool(best.point_masses),
    )


def _start_records(
    options: Options, problem: Problem, runs: Sequence[Run]
) -> tuple[dict[str, Any], ...]:
    """Return a row per start. A duplicate has the values of the run that went on for it."""

    counted: dict[int, int] = {}  # parameters, by the number of scales

    def outcome(run: Run) -> dict[str, Any]:
        if (n_scales := int(np.count_nonzero(run.parameters.scales))) not in counted:
            errors = problem.errors(options.family, run.parameters)
            counted[n_scales] = len(Layout(problem.columns, errors))
        values: dict[str, Any] = {
            "log_likelihood": run.log_likelihood + problem.change_of_units,
            "n_parameters": counted[n_scales],
            "entropy": run.entropy,
        }
        if not options.screen_starts:
            proportions, parameters = run.in_order()
            values["proportions"] = proportions.tolist()
            errors = problem.errors(options.family, parameters)
            values["coefficients"] = np.c_[problem.expert_coefficients(parameters, errors)].tolist()
        return values

    outcomes = {run: outcome(run) for run in runs if run.duplicate_of is None}
    return tuple(
        {"kind": run.kind, "status": run.status, "iterations": len(run.history) - 1}
        | outcomes[run.original]
        for run in runs
    )
