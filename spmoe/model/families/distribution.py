"""One expert's fitted errors, as inference, predictions and plots use them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spmoe.model.arrays import Array
from spmoe.model.blocks import Block


class Derivatives(NamedTuple):
    """Of each row's log-likelihood: by the line, in units of `scales[0]`, then by the parameters.

    The parameters are those that `on_bounds` names. As they change, the mode stays in place.
    """

    gradient: Array  # (n, 1 + n_parameters)
    hessian: Array  # (n, 1 + n_parameters, 1 + n_parameters)


class Bounds(NamedTuple):
    min_scale: float
    min_df: float
    max_skewness: float


@dataclass(frozen=True, eq=False)
class ErrorDistribution(ABC):
    """The distribution of the residuals from an expert's line, in the units of the response.

    The methods given here are those of errors symmetric about zero. `TwoPiece` skews any such.
    """

    scales: Array
    shapes: Array

    skewness = 0.0
    smooth = True  # False if the log density has a kink at the mode

    @property
    def weights(self) -> Array:
        """The probability of each scale."""
        return np.ones(1)

    @property
    def named_shapes(self) -> dict[str, float]:
        """The shapes that a summary shows beside the scales."""
        return {}

    @property
    def reported(self) -> dict[Block, float]:
        """The parameters that get a row in a summary. They are the last of `derivatives`."""
        return {}

    @property
    @abstractmethod
    def n_parameters(self) -> int: ...

    @property
    def symmetric(self) -> "ErrorDistribution":
        """The distribution of (residual - mode) / stretch."""
        return self

    @property
    def mode(self) -> float:
        """The residual at which the density peaks."""
        return 0.0

    @property
    def mode_gradient(self) -> Array:
        """The derivatives of `mode` by the parameters, with shape (n_parameters,)."""
        return np.zeros(self.n_parameters)

    @property
    def has_mean(self) -> bool:
        """Whether the line is the response's mean. If not, it is the median."""
        return True

    @property
    def remote_share(self) -> float:
        """The share of the errors whose scale is as good as infinite. Means leave them out."""
        return 0.0

    def stretch(self, residual: Array) -> Array:
        """Return the factor by which skewness widens the side that each residual is on."""
        return 1 + self.skewness * np.where(np.greater(residual, self.mode), 1.0, -1.0)

    def mean_absolute(self) -> tuple[float, Array]:
        """Return E|error| and its derivatives by the parameters. A skewed form needs them."""
        raise NotImplementedError

    @abstractmethod
    def logpdf(self, residual: Array) -> Array: ...

    @abstractmethod
    def logsf(self, residual: Array) -> Array:
        """Return the log of the upper tail, accurate far into it."""

    @abstractmethod
    def sample(self, rng: np.random.Generator, size: int) -> Array: ...

    def logcdf(self, residual: Array) -> Array:
        """Return the log of the lower tail, accurate far into it."""
        return self.logsf(-np.asarray(residual))

    def cdf(self, residual: Array) -> Array:
        return np.exp(self.logcdf(residual))

    def log_tail(self, residual: Array, side: Any) -> Array:
        """Return `logsf` where `side` is 1, and `logcdf` where it is -1."""
        return self.logsf(side * residual)

    def log_likelihood(self, residual: Array, censoring: NDArray[np.int8] | None = None) -> Array:
        """Return each row's log density, or the log of its tail if it is censored."""
        result = self.logpdf(residual)
        if censoring is not None:
            censored = censoring != 0
            result[censored] = self.log_tail(residual[censored], censoring[censored])
        return result

    @abstractmethod
    def derivatives(self, residual: Array) -> Derivatives:
        """Differentiate `logpdf`."""

    def upper_tail_derivatives(self, residual: Array) -> Derivatives:
        """Differentiate `logsf`."""
        raise NotImplementedError

    def tail_derivatives(self, residual: Array, side: Any = 1) -> Derivatives:
        """Differentiate `log_tail`."""
        upper = self.upper_tail_derivatives(side * residual)
        # A lower tail is the mirror image of an upper one, so the line acts the other way.
        signs = np.ones_like(upper.gradient)
        signs[:, 0] = side
        return Derivatives(
            signs * upper.gradient, signs[:, :, None] * upper.hessian * signs[:, None, :]
        )

    def on_bounds(self, bounds: Bounds) -> dict[str, bool]:
        """Name each parameter, in the order of `derivatives`, and tell if it is on a bound."""
        return {"scale": is_near(self.scales[0], bounds.min_scale)}


def is_near(value: float, bound: float) -> bool:
    return bool(abs(value - bound) <= 1e-3 * bound)
