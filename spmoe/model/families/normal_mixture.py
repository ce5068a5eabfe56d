"""A finite scale mixture of centred Normal distributions."""

import numpy as np
import scipy  # its submodules load on first use

from spmoe.model.arrays import Array
from spmoe.model.families.base import ErrorDistribution
from spmoe.model.kernels.vector_math import HALF_LOG_2PI


class NormalMixture(ErrorDistribution):
    """The scales ascend, and the shapes are their weights."""

    @property
    def weights(self) -> Array:
        return self.shapes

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

    def logsf(self, residual: Array) -> Array:
        tails = scipy.special.log_ndtr(-np.divide.outer(residual, self.scales))
        return np.logaddexp.reduce(tails + np.log(self.weights), axis=-1)

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return rng.choice(self.scales, size, p=self.weights) * rng.standard_normal(size)
