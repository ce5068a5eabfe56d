"""Chains that alternate between the missing values and the parameters."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from spmoe.imputation.completion import Completion
from spmoe.inference.covariance.bootstrap import matching_order
from spmoe.inference.covariance.survey import SurveyDesign
from spmoe.model.arrays import Array
from spmoe.model.blocks import COEFFICIENTS
from spmoe.model.fitted import Fitted
from spmoe.model.fitting import refit
from spmoe.model.observations import Observations

# A refit within a chain stops at this gain in log-likelihood, which is worth a few hundredths of
# a standard error, or after this many iterations.
_ENOUGH = 1e-3
_MOST_ITERATIONS = 300
_MOST_STACKED_ROWS = 200_000


class Imputation(NamedTuple):
    """Each incomplete column's values in the rows that lack it, and the fit that they give."""

    values: dict[str, Any]
    fitted: Fitted


def climb(
    completion: Completion,
    fitted: Fitted,
    rng: np.random.Generator,
    *,
    with_covariates: bool = False,
) -> Fitted:
    """Take a step of stochastic EM, towards the maximum of the observed data's likelihood."""
    completion.sweep(fitted, rng)
    if with_covariates:
        completion.fit_covariate_models(completion.rows.weights, rng)
    return _quick_refit(fitted, completion.rows)


def draw_imputations(
    completion: Completion,
    reference: Fitted,
    design: SurveyDesign | None,
    count: int,
    spacing: int,
    rng: np.random.Generator,
    step: Callable[[int], object] | None,
) -> tuple[list[Imputation], Array]:
    """Return `count` imputations, `spacing` cycles apart, and each cycle's coefficients.

    A cycle draws the parameters given the completed rows, then the missing values given the
    parameters. The parameters are drawn by refitting under the bootstrap's random weights, which
    serves every family and design alike. Each refit starts from `reference`, and takes its labels.
    """
    imputations, trace, drawn = [], [], reference
    for done in range(1, count + 1):
        for _ in range(spacing):
            rows = completion.rows
            weights = _random_weights(rows, design, rng)
            completion.fit_covariate_models(weights, rng)
            again = _quick_refit(reference, replace(rows, weights=weights))
            # A resample that loses an expert or a category draws nothing, as in the bootstrap.
            if again is not reference and (reference.degenerate or not again.degenerate):
                drawn = matched(again, reference, rows)
            trace.append(drawn.estimates()[: drawn.n_coefficients])
            completion.sweep(drawn, rng)
        rows = completion.rows
        fitted = matched(refit(reference, rows), reference, rows)
        imputations.append(Imputation(completion.imputed, fitted))
        if step is not None:
            step(done)
    return imputations, np.array(trace)


def autocorrelation(trace: Array, lag: int) -> float:
    """The largest among the coefficients. A drift raises it, as slow mixing does."""
    centred = trace - trace.mean(axis=0)
    variances = np.mean(centred**2, axis=0)
    covariances = np.mean(centred[lag:] * centred[:-lag], axis=0)
    varies = variances > 1e-20 * np.mean(trace**2, axis=0)
    return float(np.max(covariances[varies] / variances[varies], initial=0.0))


def averaged(fits: Sequence[Fitted], completed: Callable[[int], Observations]) -> Fitted:
    """One model for matched fits: their mean coefficients, with errors that suit all their rows.

    Error distributions cannot be averaged, so they are fitted to the completed data sets stacked.
    """
    last = completed(len(fits) - 1)
    count = int(np.clip(_MOST_STACKED_ROWS // len(last), 1, len(fits)))
    rows = _stacked([*map(completed, range(len(fits) - count, len(fits) - 1)), last])
    together = matched(_quick_refit(fits[-1], rows), fits[-1], last)
    return fits[-1].with_coefficients(
        {b: np.mean([each.coefficients(b) for each in fits], axis=0) for b in COEFFICIENTS},
        proportions=np.mean([each.proportions for each in fits], axis=0),
        errors=together.errors,
        min_scales=together.min_scales,
        free_directions=together.free_directions,
    )


def matched(fitted: Fitted, reference: Fitted, rows: Observations) -> Fitted:
    """The fit, with its experts numbered like those of `reference` that claim the same rows."""
    shares = rows.weights[:, None] * reference.posterior(rows)
    return fitted.reordered(matching_order(shares, fitted.posterior(rows)))


def _quick_refit(earlier: Fitted, rows: Observations) -> Fitted:
    """Refit to a loose tolerance. If these rows cannot be fitted, return `earlier` itself."""
    options = earlier.options
    tol = max(options.tol, _ENOUGH / max(rows.weights.sum(), len(rows)))
    quick = replace(options, tol=tol, max_iter=min(options.max_iter, _MOST_ITERATIONS))
    try:
        return replace(refit(earlier, rows, quick), options=options)
    except (ValueError, ArithmeticError):
        return earlier


def _random_weights(
    rows: Observations, design: SurveyDesign | None, rng: np.random.Generator
) -> Array:
    weights = rows.units.first(rows.weights)
    while True:
        drawn = design.resample(weights, rng) if design else rng.standard_gamma(weights)
        if drawn.any():
            return rows.units.repeat(drawn * (weights.sum() / drawn.sum()))


def _stacked(completed: Sequence[Observations]) -> Observations:
    first, count = completed[0], len(completed)
    groups = first.groups
    if groups is not None:
        groups = np.concatenate([groups + m * (groups.max() + 1) for m in range(count)])
    return replace(
        first,
        X=np.concatenate([rows.X for rows in completed]),
        y=np.concatenate([rows.y for rows in completed]),
        weights=np.tile(first.weights / count, count),
        censoring=None if first.censoring is None else np.tile(first.censoring, count),
        groups=groups,
        group_labels=None,
    )
