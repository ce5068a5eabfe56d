"""What an error family supplies."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spmoe.model.arrays import Array
from spmoe.model.kernels import plug_ins, tails, units
from spmoe.model.kernels.firth import penalty
from spmoe.model.kernels.state import Errors, Routines, Rows


class Derivatives(NamedTuple):
    """Of the log density at each residual: by the mean, in units of `scales[0]`, then the rest."""

    gradient: Array  # (n, 1 + n_parameters)
    hessian: Array  # (n, 1 + n_parameters, 1 + n_parameters)


@dataclass(frozen=True, eq=False)
class ErrorDistribution(ABC):
    """One expert's fitted errors, symmetric about zero, in the units of the response."""

    scales: Array
    shapes: Array

    @property
    def weights(self) -> Array:
        """The probability of each scale."""
        return np.ones(1)

    @property
    def named_shapes(self) -> dict[str, float]:
        """The shapes that a summary shows beside the scales."""
        return {}

    @property
    @abstractmethod
    def n_parameters(self) -> int: ...

    @abstractmethod
    def logpdf(self, residual: Array) -> Array: ...

    @abstractmethod
    def logsf(self, residual: Array) -> Array:
        """Return the log of the upper tail, accurate far into it."""

    @abstractmethod
    def sample(self, rng: np.random.Generator, size: int) -> Array: ...

    def cdf(self, residual: Array) -> Array:
        return np.exp(self.logsf(-np.asarray(residual)))

    def derivatives(self, residual: Array) -> Derivatives:
        """Without these, standard errors need the bootstrap."""
        raise NotImplementedError

    def tail_derivatives(self, residual: Array) -> Derivatives:
        """Return for `logsf` what `derivatives` returns for `logpdf`."""
        raise NotImplementedError

    def log_likelihood(self, residual: Array, censoring: NDArray[np.int8] | None = None) -> Array:
        """Return each row's log density, or the log of its tail if it is censored."""
        result = self.logpdf(residual)
        if censoring is not None:
            censored = censoring != 0
            result[censored] = self.logsf(censoring[censored] * residual[censored])
        return result

    def on_bounds(self, min_scale: float, min_df: float) -> dict[str, bool]:
        """Name each parameter, in the order of `derivatives`, and tell if it is on a bound."""
        return {"scale": is_near(self.scales[0], min_scale)}


def is_near(value: float, bound: float) -> bool:
    return bool(abs(value - bound) <= 1e-3 * bound)


@dataclass(frozen=True, eq=False)
class Family:
    """An error family: four kernels, described in `plug_ins`, and what Python needs."""

    name: str
    label: str
    log_density: Callable[[Array, Errors, Array], None]
    precision: Callable[[Array, Errors, Array, Array], None]
    update: Callable[[Rows, Errors, Array], float]
    project: Callable[[Errors], None]
    distribution: type[ErrorDistribution]
    # Scales and shapes to begin with, given a rough scale of the errors.
    initial: Callable[[float], tuple[list[float], list[float]]]
    min_scale_fraction: float = 0.05
    # The family whose fit, and not the partition itself, is this one's start.
    starts_from: str | None = None
    # True if `update` climbs the whole likelihood over a mixing distribution of Normal scales.
    nonparametric: bool = False
    # `update` for `MANY_ROWS` or more. It pools its sums, so that threads can share the rows.
    update_on_many: Callable[[Rows, Errors, Array], float] | None = None
    # A further kernel, without which censored rows are refused.
    tails: Callable[[Array, Array, Errors, Array], None] | None = None


@cache
def compiled(family: Family, many: bool, censored: bool, grouped: bool, firth: bool) -> Routines:
    """Compile, or load, only what such a fit needs."""
    routines = Routines(
        plug_ins.compile_log_density(family.log_density),
        plug_ins.compile_precision(family.precision),
        plug_ins.compile_update((many and family.update_on_many) or family.update),
        plug_ins.compile_project(family.project),
        family.nonparametric,
        firth=plug_ins.compile_firth(penalty) if firth else 0,
    )
    if censored:
        if family.tails is None:
            raise ValueError(f"errors={family.name!r} cannot fit censored rows. Choose another.")
        routines = routines._replace(tails=plug_ins.compile_tails(family.tails))
    if censored and family.nonparametric:
        address = plug_ins.compile_scale_tails(tails.normal_scale_tails)
        routines = routines._replace(scale_tails=address)
    if grouped and family.nonparametric:
        routines = routines._replace(group_gain=plug_ins.compile_group_gain(units.group_gain))
    return routines
