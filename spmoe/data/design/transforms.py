"""The functions that learn from the fitted rows, and treat new rows by what they learned."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

# What one transform has learned, as JSON data.
Learned = dict[str, Any]

_MAX_BASIS_SIZE = 50
_CUBIC = 3


class Transform(NamedTuple):
    """`compute(x, learned, **settings)` fills in `learned` if it is empty.

    `settings` gives each one's type, in positional order; a list holds numbers. A `basis` has
    several columns, so that nothing more can be computed from it.
    """

    compute: Callable[..., np.ndarray]
    settings: dict[str, type]
    basis: bool = True


def _scale(x: np.ndarray, learned: Learned, center: bool = True, scale: bool = True) -> np.ndarray:
    from formulaic.transforms import scale as standardize

    return standardize(x, center=center, scale=scale, _state=learned)


def _poly(x: np.ndarray, learned: Learned, degree: int = 1, raw: bool = False) -> np.ndarray:
    from formulaic.transforms import poly

    _require_size("degree", degree)
    if not (learned or raw) and len(np.unique(x)) <= degree:
        raise ValueError(f"there are only {len(np.unique(x))} distinct values. Lower the degree")
    return np.asarray(poly(x, degree=degree, raw=raw, _state=learned))


def _bs(x: np.ndarray, learned: Learned, degree: int = _CUBIC, **placing: Any) -> np.ndarray:
    _require_size("degree", degree)
    _place_knots(x, learned, degree, degree, **placing)
    return _b_splines(x, learned["knots"], degree)[:, 1:]


def _ns(x: np.ndarray, learned: Learned, **placing: Any) -> np.ndarray:
    """Cubic splines without curvature at the boundary knots, and straight beyond them."""
    from scipy.interpolate import BSpline

    _place_knots(x, learned, _CUBIC, 1, **placing)
    knots = np.array(learned["knots"])
    low, high = knots[[0, -1]]
    splines = np.eye(len(knots) - _CUBIC - 1)[:, 1:]
    curvature = BSpline(knots, splines, _CUBIC)([low, high], nu=2)
    natural = BSpline(knots, splines @ np.linalg.qr(curvature.T, "complete").Q[:, 2:], _CUBIC)
    within = x.clip(low, high)
    values, beyond = natural(within), x != within
    values[beyond] += (x - within)[beyond, None] * natural(within[beyond], nu=1)
    return values


def _b_splines(x: np.ndarray, knots: list[float], degree: int) -> np.ndarray:
    from scipy.interpolate import BSpline

    return BSpline(knots, np.eye(len(knots) - degree - 1), degree)(x)


def _place_knots(
    x: np.ndarray,
    learned: Learned,
    degree: int,
    least_df: int,
    *,
    df: int | None = None,
    knots: list[float] | None = None,
    Boundary_knots: list[float] | None = None,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
) -> None:
    if learned:
        return
    low = x.min() if lower_bound is None else lower_bound
    high = x.max() if upper_bound is None else upper_bound
    if Boundary_knots is not None:
        if len(Boundary_knots) != 2 or (lower_bound, upper_bound) != (None, None):
            raise ValueError("give its bounds once, as in Boundary.knots=c(0, 10)")
        low, high = sorted(Boundary_knots)
    inside = x[(x >= low) & (x <= high)]
    if low >= high or len(inside) == 0:
        raise ValueError(f"it has no range from {low:g} to {high:g}. Change the formula")
    if df is not None:
        _require_size("df", df, least_df)
        if knots is not None:
            raise ValueError("give df or knots, not both")
        knots = np.quantile(inside, np.linspace(0, 1, df - least_df + 2)[1:-1]).tolist()
    inner = sorted(knots or [])
    if inner and (inner[0] <= low or inner[-1] >= high):
        raise ValueError(
            f"its knots, from {inner[0]:g} to {inner[-1]:g}, must lie strictly between {low:g} and "
            f"{high:g}. Lower df, or choose the knots, as in knots=c(1, 2)"
        )
    padded = np.pad([low, *inner, high], degree, mode="edge").tolist()
    learned.update(lower_bound=low, upper_bound=high, knots=padded)


def _require_size(name: str, size: int, least: int = 1) -> None:
    if not least <= size <= _MAX_BASIS_SIZE:
        raise ValueError(f"{name} must be a whole number from {least} to {_MAX_BASIS_SIZE}")


_KNOTS: dict[str, type] = {"knots": list, "Boundary.knots": list}
TRANSFORMS = {
    "center": Transform(lambda x, learned: _scale(x, learned, scale=False), {}, basis=False),
    "scale": Transform(_scale, {"center": bool, "scale": bool}, basis=False),
    "poly": Transform(_poly, {"degree": int, "raw": bool}),
    "bs": Transform(
        _bs, {"df": int, "degree": int, "lower_bound": float, "upper_bound": float, **_KNOTS}
    ),
    "ns": Transform(_ns, {"df": int, **_KNOTS}),
}
