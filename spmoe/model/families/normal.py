"""Normal errors."""

import math

import numpy as np

from spmoe.model.arrays import Array
from spmoe.model.families.base import Derivatives, Family
from spmoe.model.families.normal_mixture import NormalMixture
from spmoe.model.kernels.jit import kernel
from spmoe.model.kernels.response import count_exact, tail_sums
from spmoe.model.kernels.state import Errors, Rows
from spmoe.model.kernels.tails import normal_mixture_tails
from spmoe.model.kernels.team import pooled
from spmoe.model.kernels.vector_math import HALF_LOG_2PI


@kernel
def log_density(residual: Array, errors: Errors, out: Array) -> None:
    steepness, offset = 0.5 / errors.scales[0] ** 2, math.log(errors.scales[0]) + HALF_LOG_2PI
    for i in range(len(out)):
        out[i] = -offset - steepness * residual[i] * residual[i]


@kernel
def precision(residual: Array, errors: Errors, out: Array, scratch: Array) -> None:
    value = 1 / errors.scales[0] ** 2
    for i in range(len(out)):
        out[i] = value


@kernel
def update(rows: Rows, errors: Errors, scratch: Array) -> float:
    mass = squares = 0.0
    for i in range(count_exact(rows)):
        share = rows.weight[i] * rows.posterior[i]
        mass += share
        squares += share * rows.residual[i] ** 2
    censored = tail_sums(rows, errors)  # such a row counts with its expected square
    expected = errors.scales[0] ** 2 * (censored.mass + censored.by_log_scale)
    mass, squares = pooled(rows.team, mass) + censored.mass, pooled(rows.team, squares) + expected
    if mass > 0:
        errors.scales[0] = max(math.sqrt(squares / mass), errors.min_scale)
    return 0.0


@kernel
def project(errors: Errors) -> None:
    errors.scales[0] = max(errors.scales[0], errors.min_scale)


class Normal(NormalMixture):
    def derivatives(self, residual: Array) -> Derivatives:
        u = residual / self.scales[0]
        gradient = np.array([u, u**2 - 1])
        hessian = np.array([[-np.ones_like(u), -2 * u], [-2 * u, -2 * u**2]])
        return Derivatives(gradient.T, hessian.T)


FAMILY = Family(
    name="normal",
    label="Normal",
    log_density=log_density,
    precision=precision,
    update=update,
    project=project,
    distribution=Normal,
    initial=lambda scale: ([scale], [1.0]),
    update_on_many=update,
    tails=normal_mixture_tails,
)
