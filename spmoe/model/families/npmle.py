"""Errors from any scale mixture of Normals. Scales ascend, and the shapes are their weights."""

from spmoe.model.families.base import Family
from spmoe.model.families.scale_mixture import NormalScaleMixture
from spmoe.model.kernels.constrained_newton import log_mixture_density, newton_step, support_size
from spmoe.model.kernels.jit import kernel
from spmoe.model.kernels.linear_algebra import total
from spmoe.model.kernels.state import Array, Settings
from spmoe.model.kernels.vector_math import exp


@kernel
def regression_weights(
    residual: Array, scales: Array, shapes: Array, out: Array, density: Array
) -> None:
    """Give each row's expected precision: the sum over scales of tau / sigma^2."""
    last = support_size(scales) - 1
    widest, height = 1 / scales[last] ** 2, shapes[last] / scales[last]
    for i in range(len(out)):
        density[i], out[i] = height, height * widest
    for s in range(last):
        precision, height = 1 / scales[s] ** 2, shapes[s] / scales[s]
        excess = 0.5 * max(precision - widest, 0.0)
        for i in range(len(out)):
            term = height * exp(-excess * residual[i] * residual[i])
            density[i] += term
            out[i] += term * precision
    for i in range(len(out)):
        out[i] /= density[i]


@kernel
def project(scales: Array, shapes: Array, settings: Settings) -> None:
    floor, mass = settings.min_scale, total(shapes)
    for s in range(support_size(scales)):
        floor = scales[s] = max(scales[s], floor)
        shapes[s] /= mass


NPMLE = Family(
    name="npmle",
    log_density=log_mixture_density,
    regression_weights=regression_weights,
    update=newton_step,
    project=project,
    distribution=NormalScaleMixture,
    # The wide points keep the t fit's outliers from pulling on the first regression step.
    initial=lambda scale: ([scale, 3 * scale, 12 * scale], [0.8, 0.17, 0.03]),
    min_scale_fraction=0.4,
    # From a raw partition, a narrow scale can pin the coefficients to a few rows.
    starts_from="t",
    updates_whole_likelihood=True,
)
