"""A finite scale mixture of centred Normal distributions."""

from dataclasses import dataclass

import numpy as np
import scipy  # its submodules load on first use

from spmoe.model.kernels.state import Array
from spmoe.model.kernels.vector_math import HALF_LOG_2PI


@dataclass(frozen=True)
class NormalScaleMixture:
    scales: Array
    weights: Array

    @property
    def shapes(self) -> Array:
        return self.weights

    @property
    def n_parameters(self) -> int:
        return 2 * len(self.scales) - 1

    def logpdf(self, residual: Array) -> Array:
        result = np.full(np.shape(residual), -np.inf)
        for scale, weight in zip(self.scales, self.weights, strict=True):
            # Clipped so that the square is finite for any finite residual.
            standard = np.minimum(np.abs(residual), 1e150 * scale) / scale
            result = np.logaddexp(result, np.log(weight / scale) - 0.5 * standard**2)
        return result - HALF_LOG_2PI

    def cdf(self, residual: Array) -> Array:
        return scipy.special.ndtr(np.divide.outer(residual, self.scales)) @ self.weights

    def sf(self, residual: Array) -> Array:
        return self.cdf(-np.asarray(residual))

    def logsf(self, residual: Array) -> Array:
        terms = scipy.special.log_ndtr(-np.divide.outer(residual, self.scales)) + np.log(
            self.weights
        )
        return np.logaddexp.reduce(terms, axis=-1)

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return rng.choice(self.scales, size, p=self.weights) * rng.standard_normal(size)
