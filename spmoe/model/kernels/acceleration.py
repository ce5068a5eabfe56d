"""Squared extrapolation, SQUAREM (Varadhan and Roland, 2008), along three successive iterates.

For iterates t1, t2 and t3, let d1 = t2 - t1 and d2 = (t3 - t2) - d1. The next point is

    t1 + 2 a d1 + a^2 d2  =  t3 + 2 (a - 1) d1 + (a^2 - 1) d2,   where a = |d1| / |d2|.

Scales and shapes move in logs, and only while an expert keeps its number of support points.
"""

import math
from typing import NamedTuple

from spmoe.model.arrays import Array
from spmoe.model.kernels.jit import kernel
from spmoe.model.kernels.linear_algebra import assign

# A change in log-odds matters less to the likelihood than one of as many pilot scales in a mean.
_GATE_WEIGHT = 0.01
_MAX_LOG_CHANGE = 3.0


class Point(NamedTuple):
    """The blocks of `Parameters` that move, each with a row for every expert."""

    gate: Array
    coef: Array
    scales: Array
    shapes: Array
    skewness: Array  # (K, 1)


_GATE, _SCALES, _SHAPES = map(Point._fields.index, ("gate", "scales", "shapes"))


class Path(NamedTuple):
    """Three successive iterates."""

    first: Point
    second: Point
    third: Point


@kernel
def copy_of(point: Point) -> Point:
    return Point(
        point.gate.copy(),
        point.coef.copy(),
        point.scales.copy(),
        point.shapes.copy(),
        point.skewness.copy(),
    )


@kernel
def copy_into(target: Point, source: Point) -> None:
    for block in range(len(source)):
        for k in range(len(source.coef)):
            assign(target[block][k], source[block][k])


@kernel
def _same_support(path: Path, k: int) -> bool:
    first, second, third = path.first.scales[k], path.second.scales[k], path.third.scales[k]
    same = True
    for s in range(len(first)):
        same &= (first[s] > 0) == (second[s] > 0) == (third[s] > 0)
    return same


@kernel
def _differences(
    first: Array, second: Array, third: Array, k: int, j: int, logs: bool
) -> tuple[float, float]:
    """Return d1 and d2 for entry (k, j) of a block, or zeros if it is padding."""
    if not logs:
        early, late = second[k, j] - first[k, j], third[k, j] - second[k, j]
    elif third[k, j] > 0:
        early, late = math.log(second[k, j] / first[k, j]), math.log(third[k, j] / second[k, j])
    else:
        early = late = 0.0
    return early, late - early


@kernel
def step_length(path: Path) -> float:
    """Return a = |d1| / |d2|. A length of one ends at the last iterate.

    Of the errors only the narrowest scale counts. The rest follow it, and some have little effect.
    """
    d1_squared = d2_squared = 0.0
    for block in range(_SCALES + 1):
        first, second, third = path.first[block], path.second[block], path.third[block]
        weight, logs = _GATE_WEIGHT if block == _GATE else 1.0, block == _SCALES
        for k in range(len(first)):
            if logs and not _same_support(path, k):
                continue
            for j in range(1 if logs else first.shape[1]):
                d1, d2 = _differences(first, second, third, k, j, logs)
                d1_squared += weight * d1**2
                d2_squared += weight * d2**2
    return math.sqrt(d1_squared / d2_squared) if d2_squared > 0 else 1.0


@kernel
def extrapolate(path: Path, length: float, point: Point) -> None:
    """Move `point`, which is at the last iterate, on by 2 (a - 1) d1 + (a^2 - 1) d2."""
    for block in range(len(point)):
        first, second, third = path.first[block], path.second[block], path.third[block]
        values, logs = point[block], _SCALES <= block <= _SHAPES
        for k in range(len(first)):
            if logs and not _same_support(path, k):
                continue
            for j in range(first.shape[1]):
                d1, d2 = _differences(first, second, third, k, j, logs)
                change = 2 * (length - 1) * d1 + (length**2 - 1) * d2
                if not logs:
                    values[k, j] += change
                elif change != 0:
                    values[k, j] *= math.exp(min(max(change, -_MAX_LOG_CHANGE), _MAX_LOG_CHANGE))
