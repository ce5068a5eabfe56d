"""Derivatives of the parametric log-densities, for the observed information.

Each function takes one expert's residuals and returns, for every row, the gradient (n, d) and
Hessian (n, d, d) in the expert's mean and then its log shape parameters, and for each shape
parameter its name and whether it lies on a bound. The mean is in units of the expert's scale.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spmoe.model.families.student import MAX_DF

Array = NDArray[np.float64]
Derivatives = tuple[Array, Array, dict[str, bool]]

_ON_BOUND = 1e-3


def _normal(model: Any, k: int, residuals: Array) -> Derivatives:
    scale = model.scales_[k][0]
    u = residuals / scale
    gradient = np.array([u, u**2 - 1])
    hessian = np.array([[-np.ones_like(u), -2 * u], [-2 * u, -2 * u**2]])
    return gradient.T, hessian.T, {"scale": _near(scale, model.min_scale_)}


def _student(model: Any, k: int, residuals: Array) -> Derivatives:
    from scipy.special import digamma, zeta

    scale, df = model.scales_[k][0], model.df_[k]
    u = residuals / scale
    spread = df + u**2
    weight = (df + 1) / spread
    weight_by_df = (u**2 - 1) / spread**2

    by_df = (digamma((df + 1) / 2) - digamma(df / 2) - np.log1p(u**2 / df) + 1 - weight) / 2
    trigamma_gap = zeta(2, (df + 1) / 2) - zeta(2, df / 2)
    by_df_twice = trigamma_gap / 4 + (u**2 / (df * spread) - weight_by_df) / 2

    mean_mean = -weight * (df - u**2) / spread
    mean_scale = -2 * weight * u * df / spread
    mean_df = df * u * weight_by_df
    gradient = np.array([weight * u, weight * u**2 - 1, df * by_df])
    hessian = np.array(
        [
            [mean_mean, mean_scale, mean_df],
            [mean_scale, u * mean_scale, u * mean_df],
            [mean_df, u * mean_df, df * by_df + df**2 * by_df_twice],
        ]
    )
    on_bound = {
        "scale": _near(scale, model.min_scale_),
        "degrees of freedom": _near(df, model.min_df) or _near(df, MAX_DF),
    }
    return gradient.T, hessian.T, on_bound


def _near(value: float, bound: float) -> bool:
    return bool(abs(value - bound) <= _ON_BOUND * bound)


# A family that is not listed here gets its intervals from the bootstrap.
DERIVATIVES: dict[str, Callable[[Any, int, Array], Derivatives]] = {
    "normal": _normal,
    "t": _student,
}
