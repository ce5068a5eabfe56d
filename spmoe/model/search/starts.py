"""Starting values, of several kinds because each kind finds optima that the others miss."""

import itertools
from collections.abc import Iterator

import numpy as np

from spmoe.model.arrays import Array
from spmoe.model.families import Family
from spmoe.model.kernels.lines import fit_to_membership
from spmoe.model.kernels.state import Data, Parameters, padded
from spmoe.model.search.partitions import Partitioner

_FRESH_KINDS = ("joint", "lines", "spread", "covariates", "residuals", "one_covariate", "random")
_SPLIT_KINDS = ("spread", "covariates", "residuals")
# Every row keeps this share in every expert, so that a small or empty part still fixes a line.
_LEAK = 1e-4


def random_starts(draw: Partitioner, n_experts: int) -> Iterator[tuple[str, Array]]:
    """Yield kinds and memberships, each from an even random partition."""
    while True:
        yield "random", membership_of(draw.random(n_experts), n_experts)


def fresh_starts(draw: Partitioner, n_experts: int) -> Iterator[tuple[str, Array]]:
    """Yield kinds and memberships, taking the kinds of partition in turn."""
    if n_experts == 1:
        yield "all rows", np.ones((1, draw.n))
        while True:
            yield "subset", membership_of(draw.elemental(1), 1)
    for kind in itertools.cycle(_FRESH_KINDS):
        yield kind.replace("_", " "), membership_of(getattr(draw, kind)(n_experts), n_experts)


def split_starts(
    draw: Partitioner, smaller: Parameters, posterior: Array
) -> Iterator[tuple[str, Array]]:
    """Yield kinds and memberships made by cutting in two an expert of a fit with one fewer."""
    data, rng = draw.data, draw.rng
    for kind in itertools.cycle(_SPLIT_KINDS):
        for k in np.argsort(-posterior @ data.weight, kind="stable"):
            if kind == "covariates" and len(data.gate_design) > 1:
                values = rng.standard_normal(len(data.gate_design) - 1) @ data.gate_design[1:]
            else:
                values = data.response - smaller.coef[k] @ data.expert_design
                values = np.abs(values) if kind == "spread" else values
            order = np.argsort(values + 1e-3 * rng.random(draw.n))
            share = np.cumsum(posterior[k, order] * data.weight[order])
            moved = order[share > rng.uniform(0.15, 0.9) * share[-1]]
            membership = np.vstack([posterior, np.zeros(draw.n)])
            membership[-1, moved], membership[k, moved] = posterior[k, moved], 0.0
            yield f"split by {kind}", _leaked(membership)


def membership_of(labels: np.ndarray, n_experts: int) -> Array:
    return _leaked(labels == np.arange(n_experts)[:, None])


def _leaked(membership: np.ndarray) -> Array:
    return (1 - _LEAK) * membership + _LEAK / len(membership)


def from_membership(data: Data, membership: Array, family: Family, min_scale: float) -> Parameters:
    """Fit the gate and the experts to a membership matrix, as an M-step would."""
    gate, coef, mean_absolute = fit_to_membership(data, membership)
    return with_errors(gate, coef, np.maximum(1.25 * mean_absolute, min_scale), family, min_scale)


def with_errors(
    gate: Array, coef: Array, rough_scales: Array, family: Family, min_scale: float
) -> Parameters:
    scales, shapes = zip(*map(family.initial, rough_scales), strict=True)
    return Parameters(gate, coef, padded(scales), padded(shapes), np.full(len(coef), min_scale))
