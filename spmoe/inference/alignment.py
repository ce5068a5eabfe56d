"""Making one fit's coefficients mean what another's do, before the two are pooled or compared."""

from dataclasses import dataclass, replace

import numpy as np

from spmoe.model.arrays import Array, Positions
from spmoe.model.families import ErrorDistribution
from spmoe.model.families.two_piece import TwoPiece
from spmoe.model.fitted import Fitted
from spmoe.model.observations import Observations


@dataclass(frozen=True, eq=False)
class _Recentred(TwoPiece):
    """Skewed errors that are told whether their mean or their median is zero."""

    has_mean: bool = False


def matching_order(reference: Array, posterior: Array) -> Positions:
    """For each expert of `reference`, the expert of `posterior` that has the same rows.

    Both are (n, K). The order maximizes sum_i sum_k reference[i, k] posterior[i, order[k]].
    """
    from scipy.optimize import linear_sum_assignment

    return linear_sum_assignment(reference.T @ posterior, maximize=True)[1]


def matched(fitted: Fitted, reference: Fitted, rows: Observations) -> Fitted:
    """The fit, with its experts numbered like those of `reference` that claim the same rows."""
    shares = rows.weights[:, None] * reference.posterior(rows)
    return fitted.reordered(matching_order(shares, fitted.posterior(rows)))


def centred_like(fitted: Fitted, reference: Fitted) -> Fitted:
    """The same model, with each line through the mean or the median, as that of `reference` is.

    Raise ValueError if that asks for a mean which is infinite.
    """
    errors = tuple(
        centred(own, has_mean=other.has_mean)
        for own, other in zip(fitted.errors, reference.errors, strict=True)
    )
    shifts = np.subtract([each.mode for each in fitted.errors], [each.mode for each in errors])
    return replace(fitted, errors=errors, intercept=fitted.intercept + shifts)


def centred(errors: ErrorDistribution, *, has_mean: bool) -> ErrorDistribution:
    """The errors, moved to have mean zero, or else median zero."""
    if not isinstance(errors, TwoPiece) or errors.has_mean == has_mean:
        return errors
    if has_mean and not errors.symmetric.has_mean:
        raise ValueError("These errors have no mean. Model the logarithm of the response.")
    return _Recentred(errors.scales, errors.shapes, errors.kind, errors.skewness, has_mean)
