"""An orthonormal design, so that no fit depends on the origin or units of a covariate."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spmoe.model.arrays import Array, Positions
from spmoe.model.threads import in_threads

# The share of a column's spread left unexplained by earlier columns; R's lm() uses the same.
_COLLINEAR = 1e-7
_CHUNK = 4096


class RedundantColumnsError(ValueError):
    """Some of `columns` are constant, or linear functions of earlier ones. `kept` are the rest."""

    def __init__(self, columns: Positions, redundant: Sequence[int], names: Sequence[str]) -> None:
        listed = ", ".join(repr(names[columns[j]]) for j in redundant)
        super().__init__(f"Constant or collinear columns in these rows: {listed}. Remove them.")
        self.columns, self.kept = columns, np.delete(columns, redundant)


class Whitening(NamedTuple):
    """A design D with an intercept, such that the covariates are mean + D[1:].T @ factor."""

    design: Array
    mean: Array
    factor: Array
    inverse: Array
    columns: Positions  # of X, in the order of the design

    @property
    def to_user(self) -> Array:
        """The matrix that takes coefficients of the design to an intercept and slopes."""
        return np.column_stack(self.to_original(np.eye(len(self.design)))).T

    def to_original(self, coef: Array) -> tuple[Array, Array]:
        """Return intercepts (K,) and slopes (K, p) for coefficients of the design."""
        slopes = coef[:, 1:] @ self.inverse.T
        return coef[:, 0] - slopes @ self.mean, slopes

    def from_original(self, intercept: Array, slopes: Array) -> Array:
        return np.column_stack([intercept + slopes @ self.mean, slopes @ self.factor.T])


def whiten(
    X: Array,
    rows: Positions,
    columns: Positions,
    weight: Array,
    names: Sequence[str],
    threads: int = 1,
) -> Whitening:
    """Whiten the chosen part of X, or raise `RedundantColumnsError`."""
    design = np.empty((len(columns) + 1, len(rows)))
    design[0] = 1.0
    if len(columns) == 0:
        return Whitening(design, np.zeros(0), np.zeros((0, 0)), np.zeros((0, 0)), columns)
    covariates, total = design[1:], weight.sum()
    length = max(_CHUNK, 32 * len(columns))
    chunks = [slice(start, start + length) for start in range(0, len(rows), length)]

    def gather(chunk: slice) -> tuple[Array, Array, Array]:
        part = covariates[:, chunk]
        part[:] = X[rows[chunk]].T[columns]
        return part.min(axis=1), part.max(axis=1), part @ (weight[chunk] / total)

    lows, highs, means = zip(*in_threads(gather, chunks, threads), strict=True)
    low, high, mean = np.min(lows, axis=0), np.max(highs, axis=0), np.sum(means, axis=0)
    half_range = high / 2 - low / 2
    constant = half_range <= 4 * np.finfo(float).eps * np.maximum(np.abs(low), np.abs(high))
    if constant.any():
        raise RedundantColumnsError(columns, np.flatnonzero(constant).tolist(), names)

    def factor(chunk: slice) -> Array:
        part = covariates[:, chunk]
        part -= mean[:, None]
        part /= half_range[:, None]
        return _triangle((part * np.sqrt(weight[chunk] / total)).T)

    triangle = _triangle(np.vstack([*in_threads(factor, chunks, threads), np.diag(0 * mean)]))
    if collinear := _collinear(triangle):
        raise RedundantColumnsError(columns, collinear, names)
    triangle *= np.sign(triangle.diagonal())[:, None]
    inverse = np.linalg.inv(triangle)

    def rotate(chunk: slice) -> None:
        covariates[:, chunk] = inverse.T @ covariates[:, chunk]

    in_threads(rotate, chunks, threads)
    return Whitening(design, mean, triangle * half_range, inverse / half_range[:, None], columns)


def _triangle(matrix: Array) -> Array:
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def _collinear(triangle: Array) -> list[int]:
    """The columns that earlier ones explain, found from their QR factor."""
    left, found = list(range(len(triangle))), list[int]()
    while (explained := abs(triangle.diagonal()) <= _COLLINEAR * np.hypot.reduce(triangle)).any():
        # Past such a column the diagonal means nothing, until the rest are factored without it.
        first = int(explained.argmax())
        found.append(left.pop(first))
        triangle = _triangle(np.delete(triangle, first, axis=1))
    return found
