"""Squared extrapolation, SQUAREM (Varadhan and Roland, 2008), along three successive iterates.

For iterates t1, t2 and t3, let d1 = t2 - t1 and d2 = (t3 - t2) - d1. The next point is

    t1 + 2 a d1 + a^2 d2  =  t3 + 2 (a - 1) d1 + (a^2 - 1) d2,   where a = |d1| / |d2|.

Scales and shapes move in logs, and only while an expert keeps its number of support points.
"""

import math

from spmoe.model.arrays import Array
from spmoe.model.blocks import BLOCKS, GATE, LINE, RANDOM, SCALES
from spmoe.model.kernels.jit import inlined, kernel
from spmoe.model.kernels.linear_algebra import assign, zeros
from spmoe.model.kernels.packing import IN_LOGS, SCALES_BLOCK, Point, widest, width_in_theta

# What each block counts for in a step's length. A change in log-odds matters less to the
# likelihood than one of as many pilot scales in a mean. Of the errors only the narrowest scale
# counts: the rest follow it, and some have little effect.
_WEIGHTS = tuple(
    {GATE: 0.01, LINE: 1.0, SCALES: 1.0, RANDOM: 1.0}.get(block, 0.0) for block in BLOCKS
)
_MAX_LOG_CHANGE = 3.0


@inlined
def empty_path(point: Point) -> Array:
    """Return room for three iterates, by [iterate, block, k, j]."""
    n_blocks, n_experts, width = len(point), len(point[0]), widest(point)
    return zeros(3 * n_blocks * n_experts * width).reshape((3, n_blocks, n_experts, width))


@kernel
def record(point: Point, iterate: Array) -> None:
    for block in range(len(point)):
        for k in range(len(point[block])):
            assign(iterate[block, k], point[block][k])


@kernel
def restore(point: Point, iterate: Array) -> None:
    for block in range(len(point)):
        for k in range(len(point[block])):
            assign(point[block][k], iterate[block, k, : point[block].shape[1]])


@kernel
def _moves(path: Array, block: int, k: int) -> bool:
    same = True
    for s in range(path.shape[3] if IN_LOGS[block] else 0):
        first, second = path[0, SCALES_BLOCK, k, s], path[1, SCALES_BLOCK, k, s]
        same &= (first > 0) == (second > 0) == (path[2, SCALES_BLOCK, k, s] > 0)
    return same


@kernel
def _differences(path: Array, block: int, k: int, j: int) -> tuple[float, float]:
    """Return d1 and d2 for one number, or zeros if it is padding."""
    first, second, third = path[0, block, k, j], path[1, block, k, j], path[2, block, k, j]
    if not IN_LOGS[block]:
        early, late = second - first, third - second
    elif third > 0:
        early, late = math.log(second / first), math.log(third / second)
    else:
        early = late = 0.0
    return early, late - early


@kernel
def step_length(path: Array, point: Point) -> float:
    """Return a = |d1| / |d2|. A length of one ends at the last iterate."""
    d1_squared = d2_squared = 0.0
    for block in range(len(point)):
        for k in range(len(point[block])):
            if _WEIGHTS[block] > 0 and _moves(path, block, k):
                for j in range(width_in_theta(point, block)):
                    d1, d2 = _differences(path, block, k, j)
                    d1_squared += _WEIGHTS[block] * d1**2
                    d2_squared += _WEIGHTS[block] * d2**2
    return math.sqrt(d1_squared / d2_squared) if d2_squared > 0 else 1.0


@kernel
def extrapolate(path: Array, length: float, point: Point) -> None:
    """Move `point`, which is at the last iterate, on by 2 (a - 1) d1 + (a^2 - 1) d2."""
    for block in range(len(point)):
        values = point[block]
        for k in range(len(values)):
            for j in range(values.shape[1] if _moves(path, block, k) else 0):
                d1, d2 = _differences(path, block, k, j)
                change = 2 * (length - 1) * d1 + (length**2 - 1) * d2
                if not IN_LOGS[block]:
                    values[k, j] += change
                elif change != 0:
                    values[k, j] *= math.exp(min(max(change, -_MAX_LOG_CHANGE), _MAX_LOG_CHANGE))
