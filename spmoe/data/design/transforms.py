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
    """(x - shift) / divisor. As in R, the divisor of an uncentred x is its root mean square."""
    if not learned:
        shift = float(x.mean()) if center else 0.0
        divisor = float(np.sqrt(np.sum((x - shift) ** 2) / max(len(x) - 1, 1))) if scale else 1.0
        if divisor == 0:
            raise ValueError(f"every row has the value {x[0]:g}. Take it out of the formula")
        learned.update(shift=shift, divisor=divisor)
    return (x - learned["shift"]) / learned["divisor"]


def _poly(x: np.ndarray, learned: Learned, degree: int = 1, raw: bool = False) -> np.ndarray:
    """The powers of x, or polynomials that are orthonormal over the fitted rows: (n, degree).

    From p[0] = 1, they follow p[j + 1] = (x - c[j]) p[j] - (s[j] / s[j - 1]) p[j - 1], where
    s[j] = sum(p[j]^2) and c[j] = sum(x p[j]^2) / s[j]. Column j is p[j] / sqrt(s[j]).
    """
    _require_size("degree", degree)
    if raw:
        return np.column_stack([x**power for power in range(1, degree + 1)])
    is_learning = not learned
    if is_learning:
        if (n_distinct := len(np.unique(x))) <= degree:
            raise ValueError(f"there are only {n_distinct} distinct values. Lower the degree")
        learned.update(centres=[], sums_of_squares=[float(len(x))])
    centres, squares = learned["centres"], learned["sums_of_squares"]
    p = [np.ones(len(x))]
    for j in range(degree):
        if is_learning:
            centres.append(float(np.sum(x * p[j] ** 2) / np.sum(p[j] ** 2)))
        below = np.divide(squares[j], squares[j - 1]) * p[j - 1] if j else 0.0
        p.append((x - centres[j]) * p[j] - below)
        if is_learning:
            squares.append(float(np.sum(p[j + 1] ** 2)))
    return np.column_stack(p[1:]) / np.sqrt(squares[1:])


def upgraded(learned: Learned) -> Learned:
    """A stored state in today's terms. Model files up to version 2 may have other keys."""
    if "ddof" in learned:
        shift, divisor = learned["center"], learned["scale"]
        return {"shift": shift or 0.0, "divisor": 1.0 if divisor is None else divisor}
    if "norms2" in learned:
        return {"centres": learned["alpha"], "sums_of_squares": learned["norms2"]}
    return learned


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
    learned.update(lower_bound=float(low), upper_bound=float(high), knots=padded)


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
