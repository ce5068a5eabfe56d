"""Normal errors."""

import math

import numpy as np

from spmoe.model.arrays import Array
from spmoe.model.families.base import Family, GroupKernels
from spmoe.model.families.distribution import Derivatives
from spmoe.model.families.normal_mixture import NormalMixture
from spmoe.model.kernels.constrained_newton import group_mixture_density
from spmoe.model.kernels.jit import kernel
from spmoe.model.kernels.response import count_exact, size_of, tail_sums
from spmoe.model.kernels.state import Errors, Rows
from spmoe.model.kernels.tails import normal_mixture_tails
from spmoe.model.kernels.team import team_sum
from spmoe.model.kernels.vector_math import HALF_LOG_2PI


@kernel
def log_density(residual: Array, errors: Errors, out: Array) -> None:
    """log f(r) = -log(sigma) - log(2 pi) / 2 - r^2 / (2 sigma^2)."""
    half_precision, offset = 0.5 / errors.scales[0] ** 2, math.log(errors.scales[0]) + HALF_LOG_2PI
    for i in range(len(out)):
        out[i] = -offset - half_precision * residual[i] * residual[i]


@kernel
def precision(residual: Array, errors: Errors, out: Array, scratch: Array) -> None:
    """Every row's precision is 1 / sigma^2."""
    value = 1 / errors.scales[0] ** 2
    for i in range(len(out)):
        out[i] = value


@kernel
def update(rows: Rows, errors: Errors, scratch: Array) -> float:
    """Set sigma^2 = sum_i w_i z_i r_i^2 / sum_i w_i z_i.

    A censored row counts with its expected square, sigma^2 (1 + d log(tail) / d log(sigma)).
    """
    mass = squares = 0.0
    for i in range(count_exact(rows)):
        share = rows.weight[i] * rows.posterior[i] * size_of(rows.sizes, i)
        mass += share
        squares += share * rows.residual[i] ** 2
    censored = tail_sums(rows, errors)
    expected = errors.scales[0] ** 2 * (censored.mass + censored.by_log_scale)
    mass, squares = (
        team_sum(rows.team, mass) + censored.mass,
        team_sum(rows.team, squares) + expected,
    )
    if mass > 0:
        errors.scales[0] = max(math.sqrt(squares / mass), errors.min_scale)
    return 0.0


@kernel
def project(errors: Errors) -> None:
    errors.scales[0] = max(errors.scales[0], errors.min_scale)
    errors.shapes[0] = 1.0  # the one scale's weight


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
    of_groups=GroupKernels(group_mixture_density, update),
)
