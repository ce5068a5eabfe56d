"""Errors from any scale mixture of Normals. Scales ascend, and the shapes are their weights."""

from spmoe.model.arrays import Array
from spmoe.model.families.base import Family, GroupKernels
from spmoe.model.families.normal_mixture import NormalMixture
from spmoe.model.kernels.binning import binned_step
from spmoe.model.kernels.constrained_newton import (
    group_mixture_density,
    log_mixture_density,
    newton_step,
)
from spmoe.model.kernels.jit import kernel
from spmoe.model.kernels.linear_algebra import support_size, total
from spmoe.model.kernels.state import Errors
from spmoe.model.kernels.tails import normal_mixture_tails
from spmoe.model.kernels.vector_math import exp


@kernel
def precision(residual: Array, errors: Errors, out: Array, density: Array) -> None:
    """E(1 / sigma^2 | r) = sum_s tau_s / sigma_s^2, as in CM-step 3 of the paper's Section 3.2.

    tau_s is proportional to omega_s phi(r / sigma_s) / sigma_s, and is taken relative to the widest
    scale's term, which is the last to underflow. `density` (n,) is scratch.
    """
    last = support_size(errors.scales) - 1
    widest, factor = 1 / errors.scales[last] ** 2, errors.shapes[last] / errors.scales[last]
    for i in range(len(out)):
        density[i], out[i] = factor, factor * widest
    for s in range(last):
        own, factor = 1 / errors.scales[s] ** 2, errors.shapes[s] / errors.scales[s]
        excess = 0.5 * max(own - widest, 0.0)
        for i in range(len(out)):
            term = factor * exp(-excess * residual[i] * residual[i])
            density[i] += term
            out[i] += term * own
    for i in range(len(out)):
        out[i] /= density[i]


@kernel
def project(errors: Errors) -> None:
    """Make the scales ascend from their bound, and the weights sum to one."""
    floor, mass = errors.min_scale, total(errors.shapes)
    for s in range(support_size(errors.scales)):
        floor = errors.scales[s] = max(errors.scales[s], floor)
        errors.shapes[s] /= mass


FAMILY = Family(
    name="npmle",
    label="NPMLE",
    log_density=log_mixture_density,
    precision=precision,
    update=newton_step,
    project=project,
    distribution=NormalMixture,
    # The wide points keep the t fit's outliers from pulling on the first regression step.
    initial=lambda scale: ([scale, 3 * scale, 12 * scale], [0.8, 0.17, 0.03]),
    min_scale_fraction=0.4,
    # From a raw partition, a narrow scale can pin the coefficients to a few rows.
    starts_from="t",
    nested="normal",
    nonparametric=True,
    weighs_rows=True,
    update_on_many=binned_step,
    tails=normal_mixture_tails,
    of_groups=GroupKernels(group_mixture_density, newton_step),
)
