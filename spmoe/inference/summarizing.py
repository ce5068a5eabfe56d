"""Choosing how to measure the coefficients' uncertainty, and saying what the reader must know."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from numbers import Integral

import numpy as np
import pandas as pd

from spmoe.inference import description
from spmoe.inference.bootstrap import bootstrap, leverage_cautions
from spmoe.inference.checks import check_level, check_resamples
from spmoe.inference.coordinates import Coordinates, rebase
from spmoe.inference.linearization import independent_units, linearized_covariance
from spmoe.inference.summary import Summary
from spmoe.inference.survey import SurveyDesign, scale_weights
from spmoe.inference.wald import wald_columns
from spmoe.model import validation
from spmoe.model.arrays import Array
from spmoe.model.cautions import Caution
from spmoe.model.fitted import Fitted
from spmoe.model.observations import Observations

_NEEDS_BOOTSTRAP = Caution(
    "needs_bootstrap",
    "Standard errors and intervals for this error family need the bootstrap:",
    "summary(n_bootstrap=500) in Python, or --bootstrap 500 with spmoe fit.",
)
_UNDETERMINED = Caution(
    "undetermined",
    "A coefficient without a standard error is one whose size the data leave free, as when a "
    "category never occurs in an expert.",
)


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
    robust: bool = False,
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
    coordinates, rebased = Coordinates.of(fitted, rows, reference), rebase(fitted, reference)

    n_failed = 0
    if n_bootstrap is None:
        method, held, cautions = _without_resampling(fitted, rows, coordinates, design, robust)
    else:
        count = check_resamples(n_bootstrap)
        resamples = bootstrap(
            fitted, rows, design, count, random_state=random_state, n_jobs=n_jobs, progress=progress
        )
        method, n_failed, (held, cautions) = "bootstrap", resamples.n_failed, resamples.covariance()
        held = rebased @ held @ rebased.T * (design.inflation if design else 1)
    if robust or design or n_bootstrap:
        cautions += leverage_cautions(fitted, rows, coordinates.expert_design)
    if not coordinates.determined.all():
        cautions.append(_UNDETERMINED)
    covariance = np.where(np.outer(coordinates.determined, coordinates.determined), held, np.nan)

    criteria, df = description.criteria(fitted, rows), design.df if design else None
    weight_facts, weight_cautions = _about_weights(rows, design)
    facts = description.facts(fitted, rows, criteria) | weight_facts | {"Standard errors": method}
    if n_bootstrap is not None:
        facts["Resamples"] = f"{n_bootstrap:,} ({n_failed:,} failed)"
    columns = wald_columns(rebased @ fitted.coefficients(), np.diag(covariance), level, df)
    return Summary(
        frame=_terms(fitted, reference).assign(**columns),
        covariance=covariance,
        held_covariance=held,
        level=level,
        method=method,
        df=df,
        reference=reference,
        criteria=criteria,
        classification=description.classification(fitted, rows),
        n_failed=n_failed,
        cautions=(*fitted.cautions(), *cautions, *weight_cautions),
        _facts=facts,
        _experts=tuple(description.describe_expert(fitted, k) for k in range(fitted.n_experts)),
        _labels=dict(labels or {}),
    )


def _without_resampling(
    fitted: Fitted,
    rows: Observations,
    coordinates: Coordinates,
    design: SurveyDesign | None,
    robust: bool,
) -> tuple[str, Array, list[Caution]]:
    method, variance_of_total = "observed information", None
    if design is not None:
        method, variance_of_total = "survey design", design.variance_of_total
    elif robust:
        method, variance_of_total = "sandwich", independent_units
    try:
        return method, *linearized_covariance(fitted, rows, coordinates, variance_of_total)
    except NotImplementedError:
        return "none", np.full((fitted.n_coefficients,) * 2, np.nan), [_NEEDS_BOOTSTRAP]


def _terms(fitted: Fitted, reference: int) -> pd.DataFrame:
    frame = pd.DataFrame(fitted.coefficient_labels(), columns=["part", "expert", "term"])
    frame["expert"] += (frame["part"] == "gate") & (frame["expert"] >= reference)
    return frame


def _about_weights(
    rows: Observations, design: SurveyDesign | None
) -> tuple[dict[str, str], list[Caution]]:
    total = f"{rows.units.first(rows.weights).sum():,.6g}"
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


def _check_robust(robust: bool, n_bootstrap: int | None) -> None:
    validation.require_choice("robust", robust, (True, False))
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
