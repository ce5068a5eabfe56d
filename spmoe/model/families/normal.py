"""Normal errors."""

import math

import numpy as np

from spmoe.model.families.base import Family
from spmoe.model.families.scale_mixture import NormalScaleMixture
from spmoe.model.kernels.jit import kernel
from spmoe.model.kernels.state import Array, Rows, Settings
from spmoe.model.kernels.vector_math import HALF_LOG_2PI


@kernel
def log_density(residual: Array, scales: Array, shapes: Array, out: Array) -> None:
    precision, offset = 0.5 / scales[0] ** 2, math.log(scales[0]) + HALF_LOG_2PI
    for i in range(len(out)):
        out[i] = -offset - precision * residual[i] * residual[i]


@kernel
def regression_weights(
    residual: Array, scales: Array, shapes: Array, out: Array, scratch: Array
) -> None:
    for i in range(len(out)):
        out[i] = 1.0


@kernel
def update(rows: Rows, scales: Array, shapes: Array, settings: Settings, scratch: Array) -> float:
    mass = squares = 0.0
    for i in range(len(rows.residual)):
        share = rows.weight[i] * rows.posterior[i]
        mass += share
        squares += share * rows.residual[i] ** 2
    if mass > 0:
        scales[0] = max(math.sqrt(squares / mass), settings.min_scale)
    return 0.0


@kernel
def project(scales: Array, shapes: Array, settings: Settings) -> None:
    scales[0] = max(scales[0], settings.min_scale)


NORMAL = Family(
    name="normal",
    log_density=log_density,
    regression_weights=regression_weights,
    update=update,
    project=project,
    distribution=lambda scales, shapes: NormalScaleMixture(scales, np.ones(1)),
    initial=lambda scale: ([scale], [1.0]),
    min_scale_fraction=0.05,
)
