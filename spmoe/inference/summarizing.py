"""Choosing how to measure the coefficients' uncertainty, and saying what the reader must know."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from numbers import Integral
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spmoe.inference import description
from spmoe.inference.checks import check_level, check_resamples
from spmoe.inference.covariance import clustered, empty_categories
from spmoe.inference.covariance.bootstrap import Resamples, bootstrap, leverage_cautions
from spmoe.inference.covariance.coordinates import Coordinates
from spmoe.inference.covariance.linearization import (
    VarianceOfTotal,
    independent_units,
    linearized_covariance,
    on_bounds,
)
from spmoe.inference.covariance.small_samples import (
    degrees_of_freedom,
    dispersion,
    rounding_covariance,
)
from spmoe.inference.covariance.survey import SurveyDesign, scale_weights
from spmoe.inference.estimates import ParameterEstimates, Sampling
from spmoe.inference.mean_check import mean_cautions
from spmoe.inference.random_effects import variation_table
from spmoe.inference.shares import estimate_shares
from spmoe.inference.summary import Summary
from spmoe.model import validation
from spmoe.model.arrays import Array
from spmoe.model.blocks import LINE
from spmoe.model.cautions import Caution
from spmoe.model.families.two_piece import skewness_is_at_bound
from spmoe.model.fitted import Fitted
from spmoe.model.identification import with_free_directions
from spmoe.model.layout import Layout
from spmoe.model.observations import Observations

_UNDETERMINED = Caution(
    "undetermined",
    "A coefficient without a standard error is one whose size the data do not "
    "determine, as when a category never occurs in an expert.",
)


class _Uncertainty(NamedTuple):
    """What one method finds."""

    method: str
    covariance: Array  # of the reported parameters
    sampling: Sampling
    cautions: list[Caution]
    df: int | None
    n_failed: int = 0


def summarize(
    fitted: Fitted,
    rows: Observations,
    *,
    level: float = 0.95,
    n_bootstrap: int | None = None,
    random_state: int | None = None,
    n_jobs: int | None = None,
    progress: Callable[[int], object] | None = None,
    design: SurveyDesign | None = None,
    robust: bool | None = None,
    reference: int | None = None,
    labels: Mapping[str, str] | None = None,
) -> Summary:
    """Build the summary of a fit to these rows; see `MixtureOfExperts.summary`.

    With a `design`, the rows' weights are survey weights. `labels` go beside the terms they name.
    """
    level, reference = check_level(level), _check_reference(reference, fitted.n_experts)
    _check_robust(robust, n_bootstrap)
    design = None if design is None else design.for_units(rows)
    rows = rows.of_positive_weight()
    _require_fitted_to(fitted, rows)
    if design is not None:
        rows = replace(rows, weights=scale_weights(rows.weights, rows.groups))
    fitted = with_free_directions(fitted, rows)  # an earlier release did not store them
    layout = Layout(fitted.columns, fitted.errors, reference - 1)
    coordinates = Coordinates.of(fitted, rows, layout)

    if n_bootstrap is None:
        found = _linearized(fitted, rows, coordinates, design, robust)
    else:
        count = check_resamples(n_bootstrap)
        resamples = bootstrap(
            fitted,
            rows,
            layout,
            design,
            count,
            random_state=random_state,
            n_jobs=n_jobs,
            progress=progress,
        )
        found = _resampled(resamples, design)

    absences = empty_categories.possible_absences(fitted, rows)
    held = on_bounds(fitted)[: layout.n_reported] | empty_categories.affected(fitted, absences)
    held[: layout.n_coefficients] |= ~coordinates.determined
    free = np.pad(coordinates.free, (0, layout.n_reported - layout.n_coefficients))
    values = fitted.estimates(layout)
    if found.df is None:
        df, inflation = degrees_of_freedom(fitted, rows)
        overall_df = max(rows.weights.sum() - len(np.unique(layout.of(LINE))), 1.0)
        if fitted.has_random_effects:
            overall_df = max(sum(df[layout.of(LINE, k)[0]] for k in range(fitted.n_experts)), 1.0)
    else:  # a design, or a sandwich by group, has its own
        df, inflation, overall_df = np.full(len(layout), found.df), np.ones(len(layout)), found.df
    if found.method == "observed information":
        inflation = inflation * dispersion(fitted, rows)
    found = _adjusted(found, inflation, rounding_covariance(fitted, rows, coordinates))
    variation = variation_table(fitted, found.sampling, level, df)
    df = df[: layout.n_reported]
    estimates = ParameterEstimates(layout, values, found.covariance, free, held, df, overall_df)
    variance_of_total = _variance_of_total(rows, design)
    criteria = description.criteria(fitted, rows)
    weight_facts, weight_cautions = _about_weights(rows, design)
    facts = description.facts(fitted, rows, criteria) | weight_facts
    by_group = rows.groups is not None and found.method in ("sandwich", "bootstrap") and not design
    facts["Standard errors"] = found.method + " by group" * by_group
    if found.df is None:
        of_experts = (df[layout.of(LINE, k)[0]] for k in range(fitted.n_experts))
        facts["Df between groups" if fitted.has_random_effects else "Residual df"] = ", ".join(
            f"{each:.0f}" for each in of_experts
        )
    if n_bootstrap is not None:
        facts["Resamples"] = f"{n_bootstrap:,} ({found.n_failed:,} failed)"
    return Summary(
        level=level,
        method=found.method,
        df=found.df,
        reference=reference,
        criteria=criteria,
        classification=description.classification(fitted, rows),
        random_effects=variation,
        n_failed=found.n_failed,
        cautions=(
            *fitted.cautions(),
            *mean_cautions(fitted, rows, coordinates, variance_of_total),
            *empty_categories.absence_cautions(absences, fitted.columns.names),
            *clustered.correlation_cautions(fitted, rows),
            *found.cautions,
            *_limits_of(found.method, fitted, rows, coordinates),
            *weight_cautions,
        ),
        sampling=found.sampling,
        estimates=estimates,
        share_estimates=estimate_shares(fitted, rows, estimates, found.sampling, variance_of_total),
        mean_row=rows.weights @ rows.X / rows.weights.sum(),
        _facts=facts,
        _experts=description.describe_experts(fitted, rows),
        _labels=dict(labels or {}),
    )


def _adjusted(found: _Uncertainty, inflation: Array, added: Array) -> _Uncertainty:
    """Multiply the standard errors by `inflation`, (D,), and add to the covariance, (M, M)."""

    def adjust(covariance: Array) -> Array:
        own = inflation[: len(covariance)]
        return covariance * np.outer(own, own) + np.pad(added, (0, len(own) - len(added)))

    of_all = found.sampling.covariance
    sampling = replace(found.sampling, covariance=None if of_all is None else adjust(of_all))
    return found._replace(covariance=adjust(found.covariance), sampling=sampling)


def _variance_of_total(rows: Observations, design: SurveyDesign | None) -> VarianceOfTotal:
    if design is not None:
        return design.variance_of_total
    return independent_units if rows.groups is None else clustered.variance_between_groups


def _linearized(
    fitted: Fitted,
    rows: Observations,
    coordinates: Coordinates,
    design: SurveyDesign | None,
    robust: bool | None,
) -> _Uncertainty:
    if robust is None:
        # At a kink the information is the errors' density there, which must not be assumed.
        ignores_groups = rows.groups is not None and not fitted.has_random_effects
        robust = ignores_groups or not fitted.family.distribution.smooth
    by_group = design is None and rows.groups is not None and robust
    variance_of_total: VarianceOfTotal | None = None
    method, df = "observed information", None
    if design is not None:
        method, variance_of_total, df = "survey design", design.variance_of_total, design.df
    elif robust:
        method, variance_of_total = "sandwich", _variance_of_total(rows, None)
        df = max(round(rows.size) - 1, 1) if by_group else None
    covariance, cautions = linearized_covariance(fitted, rows, coordinates, variance_of_total)
    few = by_group and clustered.rests_on_few_groups(fitted, rows, coordinates)
    # Where a few groups decide a coefficient, or the few rows at a skewed expert's steep side, the
    # fit follows them so closely that the sandwich can be far too small, or zero.
    at = np.flatnonzero(few | _rests_on_steep_side(fitted))
    if variance_of_total is not None and len(at):
        trusted = linearized_covariance(fitted, rows, coordinates)[0].diagonal()
        if df is not None:  # the others are inflated later
            trusted = trusted * degrees_of_freedom(fitted, rows).inflation ** 2
        covariance[at, at] = np.fmax(covariance[at, at], trusted[at])
    of_reported = covariance[: fitted.layout.n_reported, : fitted.layout.n_reported]
    return _Uncertainty(method, of_reported, Sampling(covariance), cautions, df)


def _rests_on_steep_side(fitted: Fitted) -> NDArray[np.bool_]:
    """Tell which of all D parameters set the line of an expert at the greatest skewness."""
    result = np.zeros(fitted.n_parameters, bool)
    for k, errors in enumerate(fitted.errors):
        result[fitted.layout.of(LINE, k)] = skewness_is_at_bound(errors)
    return result


def _resampled(resamples: Resamples, design: SurveyDesign | None) -> _Uncertainty:
    covariance, cautions = resamples.covariance()
    inflation, df = (design.inflation, design.df) if design else (1.0, None)
    usable = resamples.refits if np.isfinite(covariance).all() else ()
    sampling = Sampling(refits=usable, inflation=inflation)
    covariance = inflation * covariance
    return _Uncertainty("bootstrap", covariance, sampling, cautions, df, resamples.n_failed)


def _limits_of(
    method: str, fitted: Fitted, rows: Observations, coordinates: Coordinates
) -> Iterator[Caution]:
    """Yield what the reader must know of the standard errors that `method` gives."""
    if method != "observed information":
        yield from leverage_cautions(fitted, rows, coordinates)
        if (
            rows.groups is not None
            and clustered.rests_on_few_groups(fitted, rows, coordinates).any()
        ):
            yield clustered.FEW_GROUPS
    if not (coordinates.determined | coordinates.free).all():
        yield _UNDETERMINED


def _about_weights(
    rows: Observations, design: SurveyDesign | None
) -> tuple[dict[str, str], list[Caution]]:
    total = f"{rows.size:,.6g}"
    if design is not None:
        facts = {
            "Strata": f"{len(design.sizes):,}",
            "PSUs": f"{len(design.stratum):,}",
            "Design df": f"{design.df:,}",
        }
        if n_lonely := np.sum(design.sizes == 1):
            facts["Lonely PSUs"] = f"{n_lonely:,} ({design.lonely_psu})"
        finding = (
            "The log-likelihood and the criteria are weighted, with an effective sample size of "
            f"{total}. Unlike the standard errors, they do not allow for strata or PSUs."
        )
        return facts, [Caution("pseudo_likelihood", finding)]
    if np.all(rows.weights == 1):
        return {}, []
    finding = (
        f"A weight counts {'rows' if rows.groups is None else 'groups'}, so the sample size is "
        f"taken as {total}. These are not survey-design standard errors."
    )
    return {"Sum of weights": total}, [Caution("frequency_weights", finding)]


def _check_reference(reference: int | None, n_experts: int) -> int:
    if reference is None:
        return n_experts
    if (
        isinstance(reference, bool)
        or not isinstance(reference, Integral)
        or not 1 <= reference <= n_experts
    ):
        raise ValueError(
            f"reference must be the number of an expert, from 1 to {n_experts}, not {reference!r}."
        )
    return int(reference)


def _check_robust(robust: bool | None, n_bootstrap: int | None) -> None:
    validation.require_choice("robust", robust, (True, False, None))
    if robust and n_bootstrap is not None:
        raise ValueError(
            "robust and the bootstrap are two ways to the same standard errors. Ask for one."
        )


def _require_fitted_to(fitted: Fitted, rows: Observations) -> None:
    # Standard errors are valid only at the maximum, so other data would give nonsense silently.
    found, expected = rows.weights @ fitted.log_density(rows), fitted.log_likelihood
    if not np.isclose(found, expected, rtol=1e-5, atol=1e-5 * rows.weights.sum()):
        raise ValueError(
            f"These data have log-likelihood {found:.6g}, but the fit has {expected:.6g}. "
            "Give summary the X, y, weights, censoring and groups that fit had."
        )
