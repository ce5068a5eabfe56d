"""Skewed errors in the two-piece form, made from any symmetric distribution.

With r the distance from the mode, c = 1 + gamma sign(r) and u = r / c, the density is f(u). So the
right half of f is stretched by 1 + gamma, and the left half by 1 - gamma.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy  # its submodules load on first use

from spmoe.model.arrays import Array
from spmoe.model.blocks import SKEWNESS, Block
from spmoe.model.cautions import Caution
from spmoe.model.families.distribution import Bounds, Derivatives, ErrorDistribution, is_near
from spmoe.model.kernels.state import MAX_SKEWNESS

# The far tail is what lies beyond the 95th percentile of |u|. If capping |u| there takes more than
# a third off its mean, a few rows set that mean. For t, that is below about 1.4 degrees of freedom.
_FAR_TAIL, _MOST_FROM_FAR_TAIL = 0.05, 1 / 3


@dataclass(frozen=True, eq=False)
class TwoPiece(ErrorDistribution):
    """Errors with mean zero, or with median zero where `has_mean` is False."""

    kind: type[ErrorDistribution]  # of the symmetric distribution, which has the scales and shapes
    skewness: float = 0.0

    @cached_property
    def symmetric(self) -> ErrorDistribution:
        return self.kind(self.scales, self.shapes)

    @property
    def weights(self) -> Array:
        return self.symmetric.weights

    @property
    def named_shapes(self) -> dict[str, float]:
        return self.symmetric.named_shapes

    @property
    def reported(self) -> dict[Block, float]:
        return {SKEWNESS: self.skewness}

    @property
    def n_parameters(self) -> int:
        return self.symmetric.n_parameters + 1

    @property
    def remote_share(self) -> float:
        return self.symmetric.remote_share

    @cached_property
    def has_mean(self) -> bool:
        if not self.symmetric.has_mean or self.remote_share > _FAR_TAIL:
            return False
        mean, _ = self.symmetric.mean_absolute()
        u = np.append(0.0, np.geomspace(self.scales[0] / 100, 20 * self.scales[-1], 500))
        above = 2 * self.symmetric.cdf(-u)
        capped_mean = np.trapezoid(np.where(above > _FAR_TAIL, above, 0.0), u)
        return bool(capped_mean >= (1 - _MOST_FROM_FAR_TAIL) * mean)

    @cached_property
    def mode(self) -> float:
        """The mean is 2 gamma E|u| from the mode. The median is c u, where c P(U > u) = 1/2."""
        if self.has_mean:
            return -2 * self.skewness * self.symmetric.mean_absolute()[0]
        c, unit = 1 + abs(self.skewness), self.scales[0]

        def excess(u: float) -> float:
            return float(c * self.symmetric.cdf(np.array([-u * unit]))[0] - 0.5)

        if not excess(0.0) > 0:
            return 0.0
        end = 1.0
        while excess(end) > 0:
            end *= 2
        return -float(np.sign(self.skewness) * c * unit * scipy.optimize.brentq(excess, 0.0, end))

    @property
    def mode_gradient(self) -> Array:
        if self.has_mean:
            mean, gradient = self.symmetric.mean_absolute()
            return -2 * np.append(self.skewness * gradient, mean)
        # The mode moves so that the tail beyond the median stays a half.
        of_tail = self.tail_derivatives(np.zeros(1)).gradient[0]
        return -self.scales[0] * of_tail[1:] / of_tail[0]

    def logpdf(self, residual: Array) -> Array:
        u, _, _ = self._pieces(residual)
        return self.symmetric.logpdf(u)

    def logsf(self, residual: Array) -> Array:
        return self.log_tail(residual, 1)

    def logcdf(self, residual: Array) -> Array:
        return self.log_tail(residual, -1)

    def log_tail(self, residual: Array, side: Any) -> Array:
        """The tail away from the mode is c P(U > |u|), and the other is its complement."""
        u, c, sign = self._pieces(residual)
        log_outer = np.log(c) + self.symmetric.logsf(np.abs(u))
        return np.where(sign == side, log_outer, np.log1p(-np.exp(log_outer)))

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        sign = np.where(rng.random(size) < (1 + self.skewness) / 2, 1.0, -1.0)
        return self.mode + (sign + self.skewness) * np.abs(self.symmetric.sample(rng, size))

    def derivatives(self, residual: Array) -> Derivatives:
        """By the line, the symmetric distribution's parameters, and gamma."""
        u, c, sign = self._pieces(residual)
        return self._through_u(self.symmetric.derivatives(u), u, c, sign)

    def tail_derivatives(self, residual: Array, side: Any = 1) -> Derivatives:
        u, c, sign = self._pieces(residual)
        gradient, hessian = self._through_u(self.symmetric.tail_derivatives(u, sign), u, c, sign)
        gradient[:, -1] += sign / c  # the outer tail's factor c
        hessian[:, -1, -1] -= 1 / c**2

        # For an outer tail S with odds o = S / (1 - S), and g and H the derivatives of log S,
        # those of log(1 - S) are -o g and -o (H + (1 + o) g g').
        inner = sign != side
        outer_tail = np.exp(self.log_tail(residual[inner], sign[inner]))
        odds, g = (outer_tail / (1 - outer_tail))[:, None], gradient[inner]
        squares = ((1 + odds) * g)[:, :, None] * g[:, None, :]
        gradient[inner], hessian[inner] = -odds * g, -odds[:, :, None] * (hessian[inner] + squares)
        return Derivatives(gradient, hessian)

    def on_bounds(self, bounds: Bounds) -> dict[str, bool]:
        return self.symmetric.on_bounds(bounds) | {
            "skewness": is_near(abs(self.skewness), bounds.max_skewness)
        }

    def _pieces(self, residual: Array) -> tuple[Array, Array, Array]:
        """Return u, c and the sign of r."""
        r = np.asarray(residual) - self.mode
        sign = np.where(r > 0, 1.0, -1.0)
        c = 1 + self.skewness * sign
        return r / c, c, sign

    def _through_u(self, of_u: Derivatives, u: Array, c: Array, sign: Array) -> Derivatives:
        """Apply the chain rule to derivatives whose first variable is m = -u / scales[0].

        By the line, dm = 1 / c. By gamma, dm = |u| / (c scales[0]).
        """
        n, size = of_u.gradient.shape
        by_skewness = np.abs(u) / (c * self.scales[0])
        jacobian = np.tile(np.eye(size, size + 1), (n, 1, 1))
        jacobian[:, 0, 0], jacobian[:, 0, -1] = 1 / c, by_skewness
        gradient = np.einsum("np,npq->nq", of_u.gradient, jacobian)
        hessian = jacobian.transpose(0, 2, 1) @ of_u.hessian @ jacobian

        # The second derivatives of m: by gamma, each factor 1 / c gives -sign / c.
        slope = of_u.gradient[:, 0] * sign / c
        hessian[:, 0, -1] -= slope / c
        hessian[:, -1, 0] -= slope / c
        hessian[:, -1, -1] -= 2 * slope * by_skewness
        return Derivatives(gradient, hessian)


def skewness_is_at_bound(errors: ErrorDistribution) -> bool:
    return is_near(abs(errors.skewness), MAX_SKEWNESS)


def cautions(errors: Sequence[ErrorDistribution]) -> Iterator[Caution]:
    """Yield what must be said of the experts' skewed errors."""

    def experts(chosen: list[int]) -> str:
        return f"expert{'s' if len(chosen) > 1 else ''} {' and '.join(map(str, chosen))}"

    skewed = {k: each for k, each in enumerate(errors, 1) if isinstance(each, TwoPiece)}
    if without_mean := [k for k, each in skewed.items() if not each.has_mean]:
        yield Caution(
            "no_mean",
            f"The errors of {experts(without_mean)} have tails so heavy that the data do not "
            "determine a mean. The intercept and the predictions there are those of the median.",
            "Look for miscoded responses. If the response is positive, try its logarithm.",
        )
    if remote := [k for k, each in skewed.items() if each.has_mean and each.remote_share]:
        shares = " and ".join(f"{100 * skewed[k].remote_share:.2g}%" for k in remote)
        yield Caution(
            "remote_scale",
            f"The mean of {experts(remote)} leaves out {shares} of the errors, whose scale is as "
            "good as infinite. Censored rows or a miscoded response can give such a scale.",
        )
    if at_bound := [k for k, each in skewed.items() if skewness_is_at_bound(each)]:
        yield Caution(
            "skewness_at_bound",
            f"The skewness of {experts(at_bound)} is held at its bound, {MAX_SKEWNESS} in size: "
            "the errors stop abruptly on one side.",
            "If the response has a floor or a ceiling, consider a transform or censoring.",
        )
