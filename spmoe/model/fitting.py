"""Fitting: from options and rows to a fitted value."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from spmoe import limits
from spmoe.model import validation
from spmoe.model.families import FAMILIES, ErrorDistribution, Family
from spmoe.model.fitted import Fitted, count_parameters
from spmoe.model.kernels.state import Parameters
from spmoe.model.observations import Columns, Observations
from spmoe.model.options import Options
from spmoe.model.problem import pilot
from spmoe.model.problem.standard_form import Problem, standardize
from spmoe.model.search.runs import Run, Stage
from spmoe.model.search.searching import Found, Search


def fit(options: Options, rows: Observations) -> Fitted:
    """Fit from several starts, and keep the best."""
    return solve(options, prepare(options, rows))


def prepare(options: Options, rows: Observations) -> Problem:
    """Put the rows in a standard form that serves up to `options.n_experts` experts."""
    limits.check_size(len(rows), rows.X.shape[1], options.n_experts)
    names = rows.names or validation.stand_in_names(rows.X.shape[1])
    columns = Columns(
        names,
        rows.names is not None,
        validation.column_positions(options.expert_features, names, "expert_features"),
        validation.column_positions(options.gate_features, names, "gate_features"),
    )
    limits.check_gate_size(len(columns.gate), options.n_experts)
    # A fixed fraction of the pilot, of NPMLE's usual size, needs a pilot that is not too large.
    close = (
        options.min_scale_fraction is not None
        and options.family.min_scale_fraction > pilot.LOOSE_FRACTION
    )
    return standardize(rows, columns, options.n_experts, close_pilot=close)


def solve(options: Options, problem: Problem) -> Fitted:
    """Search a prepared problem for its best optimum."""
    if options.min_scale == "auto":
        first = FAMILIES[options.family.starts_from or options.errors]
        min_scale = options.min_scale_fraction or first.min_scale_fraction
    else:
        min_scale = float(options.min_scale) / problem.unit
    if not 1e-30 < min_scale < 1e30:
        raise ValueError(
            f"A lower bound of {min_scale * problem.unit:g} on scales is out of all proportion "
            f"to errors of about {problem.unit:g}. Use min_scale='auto'."
        )
    adapt = options.min_scale == "auto" and options.min_scale_fraction is None
    search = Search(problem.rows, options, min_scale, adapt)
    return _fitted(options, problem, search.find(options.family, options.n_experts))


def refit(earlier: Fitted, rows: Observations, options: Options | None = None) -> Fitted:
    """Fit from the parameters of an earlier fit alone, with its bound on scales."""
    options = replace(
        options or earlier.options, n_experts=earlier.n_experts, errors=earlier.options.errors
    )
    problem = standardize(rows, earlier.columns, earlier.n_experts, earlier.pilot_scale)
    run = Run("earlier fit", problem.parameters_of(earlier))
    Stage.of(problem.rows, options, final=True).advance(run)
    return _fitted(options, problem, Found(run, [run], None))


def warm_up() -> None:
    """Compile the default fit's kernels, or load them from the cache, by making a small fit."""
    X, y = np.random.default_rng(0).standard_normal((2, 20))
    fit(Options(n_init=1, max_iter=1, random_state=0), Observations(X[:, None], y, np.ones(20)))


def _fitted(options: Options, problem: Problem, found: Found) -> Fitted:
    best, runs, confirmed = found
    proportions, parameters = best.in_order()
    return Fitted(
        options,
        problem.columns,
        *problem.expert_coefficients(parameters),
        *problem.gate_coefficients(parameters),
        errors=_errors(options.family, parameters, problem.unit),
        proportions=proportions,
        log_likelihood=best.log_likelihood + problem.change_of_units,
        history=best.history + problem.change_of_units,
        converged=best.converged,
        degenerate=best.degenerate,
        gate_separated=best.gate_separated,
        min_scales=parameters.min_scales * problem.unit,
        pilot_scale=problem.unit,
        starts=_start_records(options, problem, runs),
        confirmed=confirmed,
        thin=options.n_experts > 1 and bool(best.shortfalls.any()),
        fits_exactly=problem.fits_exactly or best.ties,
    )


def _errors(family: Family, parameters: Parameters, unit: float) -> tuple[ErrorDistribution, ...]:
    return tuple(
        family.distribution(unit * scales[scales > 0], shapes[shapes > 0])
        for scales, shapes in zip(parameters.scales, parameters.shapes, strict=True)
    )


def _start_records(
    options: Options, problem: Problem, runs: Sequence[Run]
) -> tuple[dict[str, Any], ...]:
    """Return a row per start. A duplicate has the values of the run that went on for it."""

    def outcome(run: Run) -> dict[str, Any]:
        errors = _errors(options.family, run.parameters, problem.unit)
        values: dict[str, Any] = {
            "log_likelihood": run.log_likelihood + problem.change_of_units,
            "n_parameters": count_parameters(problem.columns, errors),
            "entropy": run.entropy,
        }
        if not options.screen_starts:
            proportions, parameters = run.in_order()
            values["proportions"] = proportions.tolist()
            values["coefficients"] = np.c_[problem.expert_coefficients(parameters)].tolist()
        return values

    outcomes = {run: outcome(run) for run in runs if run.twin is None}
    return tuple(
        {"kind": run.kind, "status": run.status, "iterations": len(run.history) - 1}
        | outcomes[run.original]
        for run in runs
    )
