"""With random effects, an expert's errors are the distribution of a group's scale u.

Given u, the m responses of a group are Normal, and bear on u through their squared distance delta,
which is u^2 times a chi-squared on m degrees of freedom. Each method takes `distance` and `size`,
delta and m, with one shape. `kernels/random_effects.py` has the model.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import scipy  # its submodules load on first use

from spmoe.model.arrays import Array, log_sum
from spmoe.model.families.distribution import Derivatives, ErrorDistribution
from spmoe.model.families.normal_mixture import NormalMixture
from spmoe.model.families.student import StudentT
from spmoe.model.kernels.vector_math import HALF_LOG_2PI


class GroupScale(ABC):
    @abstractmethod
    def logpdf(self, distance: Array, size: Array) -> Array:
        """Return the log density of a group's responses, less its Jacobian."""

    @abstractmethod
    def derivatives(self, distance: Array, size: Array) -> Derivatives:
        """Differentiate `logpdf` by delta / (2 scales[0]^2), then by the errors' parameters."""

    @abstractmethod
    def log_beyond(self, distance: Array, size: Array) -> Array:
        """Return the log probability of a greater distance."""

    @abstractmethod
    def logsf_given(self, residual: Array, distance: Array, size: Array) -> Array:
        """Return the log of the upper tail of one more error, u N(0, 1), of such a group."""

    @abstractmethod
    def log_typical(self) -> tuple[float, Array]:
        """Return E log u, and its derivatives by the errors' parameters."""


def group_scale(errors: ErrorDistribution) -> GroupScale:
    if isinstance(errors, StudentT):
        return _InverseGamma(float(errors.scales[0]), float(errors.shapes[0]))
    assert isinstance(errors, NormalMixture)
    return _Discrete(errors)


@dataclass(frozen=True)
class _Discrete(GroupScale):
    """u is one of a few scales, as under Normal and NPMLE errors."""

    errors: NormalMixture

    def logpdf(self, distance: Array, size: Array) -> Array:
        return log_sum(self._log_parts(distance, size))

    def derivatives(self, distance: Array, size: Array) -> Derivatives:
        scales = self.errors.scales
        squares, m = distance[:, None] / scales**2, size[:, None]
        unit = np.broadcast_to(scales[0] / scales, squares.shape)
        return self.errors.mixed_derivatives(
            log_parts=-0.5 * squares - m * np.log(scales),
            first=(-unit, squares - m),
            second=(0 * unit, 2 * unit, -2 * squares),
        )

    def log_beyond(self, distance: Array, size: Array) -> Array:
        parts = []
        for scale, weight in zip(self.errors.scales, self.errors.weights, strict=True):
            a, x = size / 2, distance / (2 * scale**2)
            tail = scipy.special.gammaincc(a, x)
            # Where it underflows, the first term of its continued fraction serves.
            far = scipy.special.xlogy(a, x) - x - scipy.special.gammaln(a) - np.log1p(abs(x - a))
            log_tail = np.where(tail > 1e-300, np.log(np.maximum(tail, 1e-300)), far)
            parts.append(np.log(weight) + log_tail)
        return log_sum(parts)

    def logsf_given(self, residual: Array, distance: Array, size: Array) -> Array:
        parts = self._log_parts(distance, size)
        tails = (scipy.special.log_ndtr(-residual / scale) for scale in self.errors.scales)
        total = log_sum(parts)
        return log_sum(part - total + tail for part, tail in zip(parts, tails, strict=True))

    def log_typical(self) -> tuple[float, Array]:
        logs, weights = np.log(self.errors.scales), self.errors.weights
        mean = float(weights @ logs)
        return mean, np.append(weights, np.delete(weights * (logs - mean), weights.argmax()))

    def _log_parts(self, distance: Array, size: Array) -> list[Array]:
        return [
            np.log(weight) - size * (np.log(scale) + HALF_LOG_2PI) - distance / (2 * scale**2)
            for scale, weight in zip(self.errors.scales, self.errors.weights, strict=True)
        ]


@dataclass(frozen=True)
class _InverseGamma(GroupScale):
    """df scale^2 / u^2 is chi-squared on df degrees of freedom, as under t errors."""

    scale: float
    df: float

    def logpdf(self, distance: Array, size: Array) -> Array:
        df, squared_width, gammaln = self.df, self.df * self.scale**2, scipy.special.gammaln
        constant = gammaln((df + size) / 2) - gammaln(df / 2)
        constant = constant - size / 2 * np.log(np.pi * squared_width)
        return constant - (df + size) / 2 * np.log1p(distance / squared_width)

    def derivatives(self, distance: Array, size: Array) -> Derivatives:
        digamma, zeta = scipy.special.digamma, scipy.special.zeta
        df, square = self.df, distance / self.scale**2
        spread, half = df + square, (df + size) / 2
        weight, weight_by_df = (df + size) / spread, (square - size) / spread**2
        by_df = (digamma(half) - digamma(df / 2) - np.log1p(square / df) + 1 - weight) / 2
        trigamma_gap = zeta(2, half) - zeta(2, df / 2)
        by_df_twice = trigamma_gap / 4 + (square / (df * spread) - weight_by_df) / 2

        distance_scale, distance_df = 2 * weight * df / spread, -df * weight_by_df
        gradient = np.array([-weight, weight * square - size, df * by_df])
        hessian = np.array(
            [
                [2 * weight / spread, distance_scale, distance_df],
                [distance_scale, -square * distance_scale, -square * distance_df],
                [distance_df, -square * distance_df, df * by_df + df**2 * by_df_twice],
            ]
        )
        return Derivatives(gradient.T, hessian.T)

    def log_beyond(self, distance: Array, size: Array) -> Array:
        tail = scipy.special.fdtrc(size, self.df, distance / (size * self.scale**2))
        return np.log(np.maximum(tail, 1e-300))

    def logsf_given(self, residual: Array, distance: Array, size: Array) -> Array:
        """That error is t again, with m more degrees of freedom."""
        df = self.df + size
        scale = np.sqrt((self.df * self.scale**2 + distance) / df)
        return np.log(np.maximum(scipy.special.stdtr(df, -residual / scale), 1e-300))

    def log_typical(self) -> tuple[float, Array]:
        half = self.df / 2
        mean = np.log(self.scale) + (np.log(half) - scipy.special.digamma(half)) / 2
        return float(mean), np.array([1.0, (1 - half * scipy.special.zeta(2, half)) / 2])
