"""Starting values, of several kinds because each kind finds optima that the others miss."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from spmoe.model.arrays import Array
from spmoe.model.families import Family
from spmoe.model.kernels.lines import fit_to_membership
from spmoe.model.kernels.state import MAX_SUPPORT, Parameters
from spmoe.model.search.partitions import Labels, Partitioner
from spmoe.model.search.runs import Run

_FRESH_KINDS = ("joint", "lines", "spread", "covariates", "residuals", "one_covariate", "random")
SPLIT_KINDS = ("spread", "covariates", "residuals")
# Every row keeps this share in every expert, so that a small or empty part still fixes a line.
_LEAK = 1e-4


class Start(NamedTuple):
    """A gate, lines and rough scales, from which any family can begin."""

    kind: str
    gate: Array
    coef: Array
    scales: Array

    def run(self, family: Family, min_scales: Array | float) -> Run:
        bounds = np.zeros(len(self.coef)) + min_scales
        scales, shapes = np.zeros((2, len(bounds), MAX_SUPPORT))
        for k, scale in enumerate(np.maximum(self.scales, bounds).tolist()):
            own_scales, own_shapes = family.initial(scale)
            scales[k, : len(own_scales)], shapes[k, : len(own_shapes)] = own_scales, own_shapes
        return Run(
            self.kind, Parameters(self.gate.copy(), self.coef.copy(), scales, shapes, bounds)
        )


def from_membership(kind: str, draw: Partitioner, membership: np.ndarray) -> Start:
    """Fit the gate and the experts to a membership matrix, as an M-step would."""
    if len(membership) > 1:
        membership = draw.by_whole_units(membership)
    leaked = (1 - _LEAK) * membership + _LEAK / len(membership)
    count, data = len(membership), draw.data
    gate, coef = (np.zeros((count, len(part))) for part in (data.gate_design, data.expert_design))
    mean_absolute = np.zeros(count)
    fit_to_membership(data, leaked, gate, coef, mean_absolute)
    return Start(kind, gate, coef, 1.25 * mean_absolute)


def from_labels(kind: str, draw: Partitioner, labels: Labels, n_experts: int) -> Start:
    return from_membership(kind, draw, labels == np.arange(n_experts)[:, None])


def from_run(run: Run) -> Start:
    gate, coef, scales, *_ = run.parameters
    return Start(run.kind, gate, coef, scales[:, 0])


def random_starts(draw: Partitioner, n_experts: int) -> Iterator[Start]:
    while True:
        yield from_labels("random", draw, draw.random(n_experts), n_experts)


def fresh_starts(draw: Partitioner, n_experts: int) -> Iterator[Start]:
    """Take the kinds of partition in turn."""
    if n_experts == 1:
        yield from_membership("all rows", draw, np.ones((1, draw.n)))
        while True:
            yield from_labels("subset", draw, draw.elemental(1), 1)
    for kind in itertools.cycle(_FRESH_KINDS):
        labels = getattr(draw, kind)(n_experts)
        yield from_labels(kind.replace("_", " "), draw, labels, n_experts)


def split_starts(draw: Partitioner, coef: Array, posterior: Array) -> Iterator[Start]:
    """Cut in two each expert, in turn, of a fit with one fewer."""
    for kind in itertools.cycle(SPLIT_KINDS):
        for k in np.argsort(-posterior @ draw.data.weight, kind="stable"):
            membership = split(draw, posterior, k, coef[k], kind)
            yield from_membership(f"split by {kind}", draw, membership)


def split(draw: Partitioner, posterior: Array, k: int, line: Array, kind: str) -> Array:
    """Return the membership in which a new, last expert has some of expert k's rows."""
    data, rng = draw.data, draw.rng
    if kind == "covariates" and len(data.gate_design) > 1:
        values = rng.standard_normal(len(data.gate_design) - 1) @ data.gate_design[1:]
    else:
        values = data.response - line @ data.expert_design
        values = np.abs(values) if kind == "spread" else values
    order = np.argsort(values + 1e-3 * rng.random(draw.n))
    share = np.cumsum(posterior[k, order] * data.weight[order])
    moved = order[share > rng.uniform(0.15, 0.9) * share[-1]]
    membership = np.vstack([posterior, np.zeros(draw.n)])
    membership[-1, moved], membership[k, moved] = posterior[k, moved], 0.0
    return membership
