"""Chains that alternate between the missing values and the parameters."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from spmoe.imputation.completion import Completion
from spmoe.inference.alignment import centred, centred_like, matched
from spmoe.inference.covariance.survey import SurveyDesign
from spmoe.model.arrays import Array
from spmoe.model.blocks import COEFFICIENTS
from spmoe.model.families import ErrorDistribution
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
    position: dict[str, Array]  # see `Completion.position`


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
    medians = replace(reference, errors=tuple(centred(e, has_mean=False) for e in reference.errors))
    for done in range(1, count + 1):
        for _ in range(spacing):
            rows = completion.rows
            weights = _random_weights(rows, design, rng)
            completion.fit_covariate_models(weights, rng)
            again = _quick_refit(reference, replace(rows, weights=weights))
            # A resample that loses an expert or a category draws nothing, as in the bootstrap.
            if again is not reference and (reference.degenerate or not again.degenerate):
                drawn = matched(again, reference, rows)
            trace.append(centred_like(drawn, medians).estimates()[: drawn.n_coefficients])
            completion.sweep(drawn, rng)
        rows = completion.rows
        fitted = matched(refit(reference, rows), reference, rows)
        imputations.append(Imputation(completion.imputed, fitted, completion.position))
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


def persistence(start: Array, positions: Array) -> float:
    """How little a column's unknown values move, from 0 to 1. `positions` is (M, S, any).

    It is their correlation between successive imputations. Values that never move have none to
    measure, but keep one with the random `start`, (S, any), beyond the 2 / sqrt(S) of chance.
    """

    def cosine(a: Array, b: Array) -> float:
        return float(np.sum(a * b) / (np.linalg.norm(a) * np.linalg.norm(b) + 1e-12))

    moves = positions - positions.mean(axis=0)
    memory = cosine(start - start.mean(axis=0), positions[0] - positions[0].mean(axis=0))
    return max(cosine(moves[1:], moves[:-1]), memory - 2 / np.sqrt(len(start)), 0.0)


def averaged(
    fits: Sequence[Fitted],
    completed: Callable[[int], Observations],
    compared: Fitted | None = None,
) -> Fitted:
    """One model for matched fits: their mean coefficients, with errors that suit all their rows.

    Error distributions cannot be averaged, so they are fitted to the completed data sets stacked.
    If NPMLE then has other scales than the model that was `compared`, it takes that model's.
    """
    last = completed(len(fits) - 1)
    count = int(np.clip(_MOST_STACKED_ROWS // len(last), 1, len(fits)))
    rows = _stacked([*map(completed, range(len(fits) - count, len(fits) - 1)), last])
    together = source = matched(_quick_refit(fits[-1], rows), fits[-1], last)
    if compared is not None and compared.n_parameters != together.n_parameters:
        source = matched(compared, fits[-1], last)
    of_experts = zip(*(each.errors for each in fits), strict=True)
    pooled = replace(
        fits[-1],
        proportions=np.mean([each.proportions for each in fits], axis=0),
        errors=tuple(map(_with_common_centre, source.errors, of_experts)),
        min_scales=source.min_scales,
        free_directions=together.free_directions,
    )
    alike = [centred_like(each, pooled) for each in fits]
    return pooled.with_coefficients(
        {b: np.mean([each.coefficients(b) for each in alike], axis=0) for b in COEFFICIENTS}
    )


def _with_common_centre(
    errors: ErrorDistribution, of_fits: Sequence[ErrorDistribution]
) -> ErrorDistribution:
    """If any fit has no mean, all lines go through medians, and so the errors must have none.

    A saved model tells which it is from the errors alone. They are then the nearest such fit's.
    """
    without_mean = [each for each in of_fits if each.skewness and not each.has_mean]
    if not (errors.has_mean and without_mean):
        return errors
    mode = centred(errors, has_mean=False).mode
    return min(
        without_mean, key=lambda e: (e.n_parameters != errors.n_parameters, abs(e.mode - mode))
    )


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
