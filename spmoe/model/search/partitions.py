"""Random partitions of the rows, from which fits start. None sees true labels or parameters."""

import numpy as np
from numpy.typing import NDArray

from spmoe.model.arrays import Array
from spmoe.model.kernels.lines import fit_lines, nearest_centres
from spmoe.model.search import constants
from spmoe.model.search.rows import StandardRows

Labels = NDArray[np.int64]


class Partitioner:
    """Draws partitions of the rows as starts see them."""

    def __init__(self, rows: StandardRows, rng: np.random.Generator) -> None:
        self.rows = rows
        self.data = data = rows.clipped()
        self.units, self.rng = rows.units, rng
        self.n = len(data.response)
        design = data.gate_design if len(data.gate_design) > 1 else data.expert_design
        self._covariates = design[1:]
        coef = data.expert_design @ (data.weight * data.response) / data.weight.sum()
        residual = data.response - coef @ data.expert_design
        self._residual = residual / (np.sqrt(residual @ residual / self.n) + 1e-300)

    def by_whole_units(self, membership: Array) -> Array:
        """Give each group the membership of one of its rows, at random."""
        if self.units.of_row is None:
            return membership
        order = self.rng.permutation(self.n)
        chosen = np.empty(self.n, np.intp)
        chosen[self.units.of_row[order]] = order
        return membership.take(chosen[self.units.of_row], axis=1)

    def random(self, n_parts: int) -> Labels:
        """Deal the rows out evenly at random."""
        return self.rng.permutation(self.n) % n_parts

    def covariates(self, n_parts: int) -> Labels:
        """Cut the covariate space into cells around random rows."""
        if len(self._covariates) == 0:
            return self.residuals(n_parts)
        return self._cells(self._covariates, n_parts, iterations=2)

    def joint(self, n_parts: int) -> Labels:
        """Run k-means on the covariates and the least-squares residual together."""
        stretch = np.sqrt(max(len(self._covariates), 1))
        return self._cells(
            np.concatenate([self._covariates, [stretch * self._residual]]), n_parts, 3
        )

    def residuals(self, n_parts: int) -> Labels:
        """Cut the least-squares residuals into bands."""
        return self.bands(self._residual, n_parts)

    def one_covariate(self, n_parts: int) -> Labels:
        """Cut one covariate, adjusted for those before it, into bands."""
        if len(self._covariates) == 0:
            return self.spread(n_parts)
        return self.bands(self._covariates[self.rng.integers(len(self._covariates))], n_parts)

    def spread(self, n_parts: int) -> Labels:
        """Part the rows by the size of their least-squares residuals."""
        return self.bands(np.abs(self._residual), n_parts)

    def elemental(self, n_parts: int) -> Labels:
        """Give each part just enough rows to fix a line, and leave the others out."""
        shape = len(self.data.expert_design) + 1, n_parts
        labels = np.full(self.n, -1)
        labels[(self.n * self.rng.random(shape)).astype(int)] = np.arange(n_parts)
        return labels

    def lines(self, n_parts: int) -> Labels:
        """Assign each row to the nearest of several robustly fitted lines."""
        trials = np.array([self.elemental(n_parts) for _ in range(constants.LINE_TRIALS)])
        nearest = fit_lines(self.data, self.data.response, trials, n_parts, 1e-3, 4).nearest
        return nearest.astype(np.int64)

    def bands(self, values: Array, n_parts: int) -> Labels:
        values = values + constants.TIE_NOISE * self.rng.random(self.n)
        levels = (np.arange(1, n_parts) + self.rng.uniform(-0.5, 0.5, n_parts - 1)) / n_parts
        return np.sort(values)[(levels * self.n).astype(int)].searchsorted(values)

    def _cells(self, points: Array, n_parts: int, iterations: int) -> Labels:
        centres = points.T[(self.n * self.rng.random(n_parts)).astype(int)]
        centres = 0.5 * centres + 0.1 * self.rng.random(centres.shape) - 0.05
        labels = np.empty(self.n, np.int64)
        nearest_centres(np.ascontiguousarray(points), centres, iterations, labels)
        return labels
