"""`Parameters` as blocks that a kernel can loop over, and as one free vector theta.

theta has the gate's rows but the last, and then each expert's other blocks. The scales and shapes
enter it by the logarithm of their first number.
"""

import math

import numpy as np

from spmoe.model.arrays import Array, Positions
from spmoe.model.blocks import BLOCKS, GATE, LINE, SCALES, SHAPES, SKEWNESS, SPREAD, Link
from spmoe.model.kernels import response
from spmoe.model.kernels.ecm import errors_of
from spmoe.model.kernels.jit import inlined, kernel
from spmoe.model.kernels.linear_algebra import assign
from spmoe.model.kernels.state import Parameters, Routines, Settings
from spmoe.model.kernels.vector_math import exp

Point = tuple[Array, ...]  # a matrix for each of `BLOCKS`, with a row for each expert

GATE_BLOCK, LINE_BLOCK, SPREAD_BLOCK, SCALES_BLOCK, SHAPES_BLOCK, SKEWNESS_BLOCK = map(
    BLOCKS.index, (GATE, LINE, SPREAD, SCALES, SHAPES, SKEWNESS)
)
IN_LOGS = tuple(block.link is Link.LOG for block in BLOCKS)


@kernel
def point_of(parameters: Parameters) -> Point:
    """Return views, in the order of `BLOCKS`."""
    skewness = parameters.skewness.reshape((len(parameters.skewness), 1))
    return (
        parameters.gate,
        parameters.coef,
        parameters.spread,
        skewness,
        parameters.scales,
        parameters.shapes,
        parameters.random,
    )


@kernel
def widest(point: Point) -> int:
    width = 0
    for block in range(len(point)):
        width = max(width, point[block].shape[1])
    return width


@kernel
def is_free(block: int, routines: Routines) -> bool:
    """Quasi-Newton steps hold a block that they do not suit, and leave it to its CM-step."""
    if block in (SCALES_BLOCK, SHAPES_BLOCK):
        return not routines.nonparametric
    if block == GATE_BLOCK:
        return not routines.firth
    if block == LINE_BLOCK:
        return routines.smooth
    return block != SKEWNESS_BLOCK or routines.skewed


@kernel
def free_gate(parameters: Parameters) -> Array:
    """Return a flat view of the gate without its last row, which is how theta begins."""
    return parameters.gate.ravel()[: parameters.gate.size - parameters.gate.shape[1]]


@kernel
def width_in_theta(point: Point, block: int) -> int:
    return 1 if IN_LOGS[block] else int(point[block].shape[1])


@inlined
def positions_in_theta(parameters: Parameters, n_own: int) -> tuple[Positions, int]:
    """Return where number j of expert k's row of a block is, by [block, k, j], and theta's size.

    Beyond its first `n_own` coefficients, each line has the first expert's.
    """
    point, size = point_of(parameters), len(free_gate(parameters))
    positions = np.zeros((len(point), len(parameters.coef), widest(point)), np.intp)
    for k in range(len(parameters.coef)):
        for block in range(GATE_BLOCK + 1, len(point)):
            for j in range(width_in_theta(point, block)):
                if block == LINE_BLOCK and j >= n_own and k > 0:
                    positions[block, k, j] = positions[block, 0, j]
                else:
                    positions[block, k, j] = size
                    size += 1
    return positions, size


@inlined
def pack(parameters: Parameters, positions: Positions, theta: Array) -> None:
    point = point_of(parameters)
    assign(theta, free_gate(parameters))
    for k in range(len(parameters.coef)):
        for block in range(GATE_BLOCK + 1, len(point)):
            for j in range(width_in_theta(point, block)):
                value = point[block][k, j]
                theta[positions[block, k, j]] = math.log(value) if IN_LOGS[block] else value


@inlined
def unpack(
    theta: Array,
    positions: Positions,
    routines: Routines,
    settings: Settings,
    parameters: Parameters,
) -> None:
    assign(free_gate(parameters), theta[: len(free_gate(parameters))])
    for k in range(len(parameters.coef)):
        unpack_expert(theta, positions, routines, settings, parameters, k)


@kernel
def unpack_expert(
    theta: Array,
    positions: Positions,
    routines: Routines,
    settings: Settings,
    parameters: Parameters,
    k: int,
) -> None:
    """Beyond a bound the likelihood is taken to be that at the bound, which makes theta free."""
    point = point_of(parameters)
    for block in range(GATE_BLOCK + 1, len(point)):
        if is_free(block, routines):
            for j in range(width_in_theta(point, block)):
                value = theta[positions[block, k, j]]
                point[block][k, j] = exp(value) if IN_LOGS[block] else value
    response.project(routines, errors_of(k, parameters, settings))
