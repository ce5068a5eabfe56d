"""A finite scale mixture of centred Normal distributions."""

import numpy as np
import scipy  # its submodules load on first use
from numpy.typing import NDArray

from spmoe.model.arrays import Array, log_sum, normalize_logs
from spmoe.model.families.distribution import Bounds, Derivatives, ErrorDistribution, is_near
from spmoe.model.kernels.vector_math import HALF_LOG_2PI

# A few censored rows far beyond their limits give NPMLE a scale that stands for infinity, and so
# does a miscoded response. It is remote if it is this many times the next narrower one.
_REMOTE_RATIO = 1e3


class NormalMixture(ErrorDistribution):
    """The scales ascend, and the shapes are their weights."""

    @property
    def weights(self) -> Array:
        return self.shapes

    @property
    def n_parameters(self) -> int:
        return 2 * len(self.scales) - 1

    @property
    def remote_share(self) -> float:
        return float(self.weights[self._is_remote()].sum())

    def mean_absolute(self) -> tuple[float, Array]:
        """E|error| = sqrt(2 / pi) sum_s omega_s sigma_s, over the scales that are not remote."""
        weights = np.where(self._is_remote(), 0.0, self.weights) / (1 - self.remote_share)
        terms = np.sqrt(2 / np.pi) * weights * self.scales
        by_odds = np.delete(terms - weights * terms.sum(), self.weights.argmax())
        return float(terms.sum()), np.concatenate([terms, by_odds])

    def logpdf(self, residual: Array) -> Array:
        size = np.abs(residual)
        # Clipped so that the square is finite for any finite residual.
        return log_sum(
            np.log(weight / scale)
            - HALF_LOG_2PI
            - 0.5 * (np.minimum(size, 1e150 * scale) / scale) ** 2
            for scale, weight in zip(self.scales, self.weights, strict=True)
        )

    def cdf(self, residual: Array) -> Array:
        return scipy.special.ndtr(np.divide.outer(residual, self.scales)) @ self.weights

    def logsf(self, residual: Array) -> Array:
        tails = scipy.special.log_ndtr(-np.divide.outer(residual, self.scales))
        return np.logaddexp.reduce(tails + np.log(self.weights), axis=-1)

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return rng.choice(self.scales, size, p=self.weights) * rng.standard_normal(size)

    def derivatives(self, residual: Array) -> Derivatives:
        """By the mean, each log(scale), and the log-odds of each weight against the largest."""
        u = np.divide.outer(residual, self.scales)
        return self.mixed_derivatives(
            log_parts=-0.5 * u**2 - np.log(self.scales),
            first=(u, u**2 - 1),
            second=(-np.ones_like(u), -2 * u, -2 * u**2),
        )

    def upper_tail_derivatives(self, residual: Array) -> Derivatives:
        u = np.divide.outer(residual, self.scales)
        hazard = np.sqrt(2 / np.pi) / scipy.special.erfcx(u / np.sqrt(2))
        mean_mean = hazard * (u - hazard)
        mean_scale = u * mean_mean - hazard
        return self.mixed_derivatives(
            log_parts=scipy.special.log_ndtr(-u),
            first=(hazard, u * hazard),
            second=(mean_mean, mean_scale, u * mean_scale),
        )

    def on_bounds(self, bounds: Bounds) -> dict[str, bool]:
        others = range(2, len(self.scales) + 1)
        return (
            {"narrowest scale" if others else "scale": is_near(self.scales[0], bounds.min_scale)}
            | {f"scale {s}": is_near(self.scales[s - 1], bounds.min_scale) for s in others}
            | {f"weight {s}": False for s in others}
        )

    def _is_remote(self) -> NDArray[np.bool_]:
        after_gap = np.append(False, self.scales[1:] > _REMOTE_RATIO * self.scales[:-1])
        return np.logical_or.accumulate(after_gap)

    def mixed_derivatives(
        self, log_parts: Array, first: tuple[Array, Array], second: tuple[Array, Array, Array]
    ) -> Derivatives:
        """Differentiate log(sum of weight * part), given the derivatives of each part's log.

        Those are by the mean in units of the part's own scale, and by the log of that scale.
        Each array has a column per part.
        """
        n, n_parts = log_parts.shape
        shares = np.exp(normalize_logs(log_parts + np.log(self.weights))[0])
        unit = self.scales[0] / self.scales
        by_mean, by_scale = first[0] * unit, first[1]
        mean_mean, mean_scale, scale_scale = second[0] * unit**2, second[1] * unit, second[2]
        by_odds = np.delete(np.eye(n_parts) - self.weights, self.weights.argmax(), axis=1)
        scale, odds = 1 + np.arange(n_parts), slice(1 + n_parts, None)

        scores = np.zeros((n, n_parts, 2 * n_parts))
        scores[:, :, 0], scores[:, scale - 1, scale], scores[:, :, odds] = (
            by_mean,
            by_scale,
            by_odds,
        )
        gradient = np.einsum("ns,nsp->np", shares, scores)
        scores -= gradient[:, None, :]

        # The variance of the parts' scores, plus the mean of their Hessians.
        hessian = (shares[:, :, None] * scores).transpose(0, 2, 1) @ scores
        hessian[:, 0, 0] += (shares * mean_mean).sum(axis=1)
        hessian[:, 0, scale] += shares * mean_scale
        hessian[:, scale, 0] += shares * mean_scale
        hessian[:, scale, scale] += shares * scale_scale
        hessian[:, odds, odds] -= by_odds.T @ (self.weights[:, None] * by_odds)
        return Derivatives(gradient, hessian)
