"""What an error family supplies."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from spmoe.model.kernels.state import Array, Rows, Settings


class ErrorDistribution(Protocol):
    """One expert's fitted errors, symmetric about zero, in the units of the response."""

    @property
    def scales(self) -> Array: ...

    @property
    def weights(self) -> Array: ...

    @property
    def shapes(self) -> Array: ...

    @property
    def n_parameters(self) -> int: ...

    def logpdf(self, residual: Array) -> Array: ...

    def cdf(self, residual: Array) -> Array: ...

    def sf(self, residual: Array) -> Array: ...

    def logsf(self, residual: Array) -> Array: ...

    def sample(self, rng: np.random.Generator, size: int) -> Array: ...


@dataclass(frozen=True)
class Family:
    """An error family: four compiled functions for the ECM loop, and what Python needs.

    The compiled functions see one expert's row of `Parameters.scales` and `Parameters.shapes`.
    """

    name: str
    log_density: Callable[[Array, Array, Array, Array], None]
    regression_weights: Callable[[Array, Array, Array, Array, Array], None]
    # Returns the largest directional derivative, or zero if the family has none.
    update: Callable[[Rows, Array, Array, Settings, Array], float]
    # Moves an extrapolated distribution back within its bounds.
    project: Callable[[Array, Array, Settings], None]
    distribution: Callable[[Array, Array], ErrorDistribution]
    # Scales and shapes to begin with, given a rough scale of the errors.
    initial: Callable[[float], tuple[list[float], list[float]]]
    min_scale_fraction: float
    # The family whose fit, and not the partition itself, is this one's start.
    starts_from: str | None = None
    # True if `update` climbs the mixture's likelihood, so that an E-step has to follow it.
    updates_whole_likelihood: bool = False
