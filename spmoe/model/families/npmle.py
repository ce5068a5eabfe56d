"""Errors from any scale mixture of Normals. Scales ascend, and the shapes are their weights."""

from spmoe.model.arrays import Array
from spmoe.model.families.base import Family
from spmoe.model.families.normal_mixture import NormalMixture
from spmoe.model.kernels.binning import binned_step
from spmoe.model.kernels.constrained_newton import log_mixture_density, newton_step
from spmoe.model.kernels.jit import kernel
from spmoe.model.kernels.linear_algebra import support_size, total
from spmoe.model.kernels.state import Errors
from spmoe.model.kernels.tails import normal_mixture_tails
from spmoe.model.kernels.vector_math import exp


@kernel
def precision(residual: Array, errors: Errors, out: Array, density: Array) -> None:
    """Give each row's expected precision: the sum over scales of tau / sigma^2."""
    last = support_size(errors.scales) - 1
    widest, height = 1 / errors.scales[last] ** 2, errors.shapes[last] / errors.scales[last]
    for i in range(len(out)):
        density[i], out[i] = height, height * widest
    for s in range(last):
        own, height = 1 / errors.scales[s] ** 2, errors.shapes[s] / errors.scales[s]
        excess = 0.5 * max(own - widest, 0.0)
        for i in range(len(out)):
            term = height * exp(-excess * residual[i] * residual[i])
            density[i] += term
            out[i] += term * own
    for i in range(len(out)):
        out[i] /= density[i]


@kernel
def project(errors: Errors) -> None:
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
    nonparametric=True,
    update_on_many=binned_step,
    tails=normal_mixture_tails,
)
