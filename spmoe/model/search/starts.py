"""Starting values, of several kinds because each kind finds optima that the others miss."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from spmoe.model.arrays import Array
from spmoe.model.families import Family
from spmoe.model.kernels.lines import fit_to_membership
from spmoe.model.kernels.state import MAX_SUPPORT, Parameters
from spmoe.model.search import constants
from spmoe.model.search.partitions import Labels, Partitioner
from spmoe.model.search.runs import Run

_FRESH_KINDS = ("joint", "lines", "spread", "covariates", "residuals", "one_covariate", "random")
SPLIT_KINDS = ("spread", "covariates", "residuals")
_SCALE_PER_MEAN_ABSOLUTE = 1.25  # about sqrt(pi / 2), as for Normal errors


class Start(NamedTuple):
    """A gate, lines and rough scales, from which any family can begin."""

    kind: str
    gate: Array  # (K, g)
    coef: Array  # (K, d)
    scales: Array  # (K,)
    spread: Array  # (K, q)
    random: Array  # as in `Parameters`
    skewness: Array | float = 0.0  # (K,), if it comes from a skewed fit

    def run(self, family: Family, min_scales: Array | float, floors: Array | float = 0.0) -> Run:
        bounds = np.zeros(len(self.coef)) + min_scales
        scales, shapes = np.zeros((2, len(bounds), MAX_SUPPORT))
        for k, scale in enumerate(np.maximum(self.scales, bounds).tolist()):
            own_scales, own_shapes = family.initial(scale)
            scales[k, : len(own_scales)], shapes[k, : len(own_shapes)] = own_scales, own_shapes
        skewness, floors = np.zeros(len(bounds)) + self.skewness, np.zeros(len(bounds)) + floors
        gate, coef, spread = self.gate.copy(), self.coef.copy(), self.spread.copy()
        blocks = gate, coef, scales, shapes, bounds, skewness, spread, floors, self.random.copy()
        return Run(self.kind, Parameters(*blocks))


def from_membership(kind: str, partitioner: Partitioner, membership: np.ndarray) -> Start:
    """Fit the gate and the experts to a membership matrix, as an M-step would."""
    if len(membership) > 1:
        membership = partitioner.by_whole_units(membership)
    least = constants.LEAST_MEMBERSHIP
    softened = (1 - least) * membership + least / len(membership)
    count, data = len(membership), partitioner.data
    gate, coef = (np.zeros((count, len(part))) for part in (data.gate_design, data.expert_design))
    mean_absolute = np.zeros(count)
    fit_to_membership(data, softened, gate, coef, mean_absolute)
    if n_shared := partitioner.rows.n_shared:
        coef[:, -n_shared:] = np.average(
            coef[:, -n_shared:], axis=0, weights=softened @ data.weight
        )
    spread = np.zeros((count, len(partitioner.rows.spread_design)))
    scales, q = _SCALE_PER_MEAN_ABSOLUTE * mean_absolute, partitioner.rows.n_random
    if not q:
        return Start(kind, gate, coef, scales, spread, np.zeros((count, 0)))
    # Errors have about the pilot scale of one, and the random effects share the rest equally.
    pooled = np.average(scales**2, weights=softened @ data.weight)
    variance = max(pooled - 1, constants.LEAST_FIRST_VARIANCE)
    random = np.tile(np.sqrt(variance / q) * np.eye(q).ravel(), (count, 1))
    return Start(kind, gate, coef, scales / np.sqrt(1 + variance), spread, random)


def from_labels(kind: str, partitioner: Partitioner, labels: Labels, n_experts: int) -> Start:
    return from_membership(kind, partitioner, labels == np.arange(n_experts)[:, None])


def from_run(run: Run) -> Start:
    parameters = run.parameters
    return Start(
        run.kind,
        parameters.gate,
        parameters.coef,
        parameters.scales[:, 0],
        parameters.spread,
        parameters.random,
        parameters.skewness,
    )


def random_starts(partitioner: Partitioner, n_experts: int) -> Iterator[Start]:
    while True:
        yield from_labels("random", partitioner, partitioner.random(n_experts), n_experts)


def fresh_starts(partitioner: Partitioner, n_experts: int) -> Iterator[Start]:
    """Take the kinds of partition in turn."""
    if n_experts == 1:
        yield from_membership("all rows", partitioner, np.ones((1, partitioner.n)))
        while True:
            yield from_labels("subset", partitioner, partitioner.elemental(1), 1)
    for kind in itertools.cycle(_FRESH_KINDS):
        labels = getattr(partitioner, kind)(n_experts)
        yield from_labels(kind.replace("_", " "), partitioner, labels, n_experts)


def split_starts(partitioner: Partitioner, coef: Array, posterior: Array) -> Iterator[Start]:
    """Cut in two each expert, in turn, of a fit with one fewer."""
    for kind in itertools.cycle(SPLIT_KINDS):
        for k in np.argsort(-posterior @ partitioner.data.weight, kind="stable"):
            membership = split(partitioner, posterior, k, coef[k], kind)
            yield from_membership(f"split by {kind}", partitioner, membership)


def split(partitioner: Partitioner, posterior: Array, k: int, line: Array, kind: str) -> Array:
    """Return the membership in which a new, last expert has some of expert k's rows."""
    data, rng = partitioner.data, partitioner.rng
    if kind == "covariates" and len(data.gate_design) > 1:
        values = rng.standard_normal(len(data.gate_design) - 1) @ data.gate_design[1:]
    else:
        values = data.response - line @ data.expert_design
        values = np.abs(values) if kind == "spread" else values
    order = np.argsort(values + constants.TIE_NOISE * rng.random(partitioner.n))
    share = np.cumsum(posterior[k, order] * data.weight[order])
    moved = order[share > rng.uniform(*constants.SPLIT_SHARES) * share[-1]]
    membership = np.vstack([posterior, np.zeros(partitioner.n)])
    membership[-1, moved], membership[k, moved] = posterior[k, moved], 0.0
    return membership
