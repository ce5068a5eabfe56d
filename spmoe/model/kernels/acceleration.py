"""Squared extrapolation (Varadhan and Roland, 2008) along three successive iterates."""

import math

from spmoe.model.arrays import Array
from spmoe.model.kernels.jit import kernel
from spmoe.model.kernels.linear_algebra import assign

Point = tuple[Array, Array, Array, Array]  # gate, coefficients, scales and shapes
Path = tuple[Point, Point, Point]

# A change in log-odds matters less to the likelihood than one of as many pilot scales in a mean.
_GATE_WEIGHT = 0.01
_MAX_LOG_CHANGE = 3.0


@kernel
def like(point: Point) -> Point:
    gate, coef, scales, shapes = point
    return gate.copy(), coef.copy(), scales.copy(), shapes.copy()


@kernel
def copy_into(target: Point, source: Point) -> None:
    for part in range(len(source)):
        for k in range(len(source[part])):
            assign(target[part][k], source[part][k])


@kernel
def _same_support(path: Path, k: int) -> bool:
    first, second, third = path[0][2][k], path[1][2][k], path[2][2][k]
    same = True
    for s in range(len(first)):
        same &= (first[s] > 0) == (second[s] > 0) == (third[s] > 0)
    return same


@kernel
def _differences(
    first: Array, second: Array, third: Array, k: int, j: int, logs: bool
) -> tuple[float, float]:
    """Return the first and second difference of one parameter; zeros for padding."""
    if not logs:
        early, late = second[k, j] - first[k, j], third[k, j] - second[k, j]
    elif third[k, j] > 0:
        early, late = math.log(second[k, j] / first[k, j]), math.log(third[k, j] / second[k, j])
    else:
        early = late = 0.0
    return early, late - early


@kernel
def step_length(path: Path) -> float:
    """Return how far to extrapolate; a length of one ends at the last iterate."""
    speed = bend = 0.0
    for part in range(3):  # shapes follow the other parameters, and some have little effect
        first, second, third = path[0][part], path[1][part], path[2][part]
        weight, logs = _GATE_WEIGHT if part == 0 else 1.0, part == 2
        for k in range(len(first)):
            if logs and not _same_support(path, k):
                continue
            for j in range(1 if logs else first.shape[1]):
                velocity, curvature = _differences(first, second, third, k, j, logs)
                speed += weight * velocity**2
                bend += weight * curvature**2
    return math.sqrt(speed / bend) if bend > 0 else 1.0


@kernel
def extrapolate(path: Path, length: float, point: Point) -> None:
    """Move `point` on from the last iterate. Scales and shapes move in logs."""
    for part in range(len(point)):
        first, second, third = path[0][part], path[1][part], path[2][part]
        values, logs = point[part], part >= 2
        for k in range(len(first)):
            if logs and not _same_support(path, k):
                continue
            for j in range(first.shape[1]):
                velocity, curvature = _differences(first, second, third, k, j, logs)
                change = 2 * (length - 1) * velocity + (length**2 - 1) * curvature
                if not logs:
                    values[k, j] += change
                elif change != 0:
                    values[k, j] *= math.exp(min(max(change, -_MAX_LOG_CHANGE), _MAX_LOG_CHANGE))
