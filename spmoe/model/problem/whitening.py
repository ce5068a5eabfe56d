"""An orthonormal design, so that no fit depends on the origin or units of a covariate."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spmoe.model.arrays import Array, Positions

# The share of a column's spread left unexplained by earlier columns; R's lm() uses the same.
_COLLINEAR = 1e-7
_CHUNK = 8192


class Whitening(NamedTuple):
    """A design D with an intercept, such that the covariates are mean + D[1:].T @ factor."""

    design: Array
    mean: Array
    factor: Array
    inverse: Array

    def to_original(self, coef: Array) -> tuple[Array, Array]:
        """Return intercepts (K,) and slopes (K, p) for coefficients of the design."""
        slopes = coef[:, 1:] @ self.inverse.T
        return coef[:, 0] - slopes @ self.mean, slopes

    def from_original(self, intercept: Array, slopes: Array) -> Array:
        return np.column_stack([intercept + slopes @ self.mean, slopes @ self.factor.T])


def whiten(
    X: Array, rows: Positions, columns: Positions, weight: Array, names: Sequence[str]
) -> Whitening:
    """Whiten the chosen part of X, or raise ValueError for constant or collinear columns."""
    design = np.empty((len(columns) + 1, len(rows)))
    design[0] = 1.0
    if len(columns) == 0:
        return Whitening(design, np.zeros(0), np.zeros((0, 0)), np.zeros((0, 0)))
    covariates = design[1:]
    for covariate, column in zip(covariates, columns, strict=True):
        covariate[:] = X[rows, column]
    names = [names[column] for column in columns]

    low, high = covariates.min(axis=1), covariates.max(axis=1)
    reach = high / 2 - low / 2
    constant = reach <= 4 * np.finfo(float).eps * np.maximum(np.abs(low), np.abs(high))
    if constant.any():
        listed = ", ".join(repr(names[j]) for j in np.flatnonzero(constant))
        raise ValueError(
            f"Constant column among the covariates: {listed}. "
            "Remove it; the model has its own intercept."
        )
    share = weight / weight.sum()
    mean = covariates @ share
    covariates -= mean[:, None]
    covariates /= reach[:, None]

    chunks = [slice(start, start + _CHUNK) for start in range(0, len(rows), _CHUNK)]
    triangle = np.zeros((len(columns), len(columns)))
    for chunk in chunks:
        weighted = covariates[:, chunk] * np.sqrt(share[chunk])
        triangle = np.asarray(np.linalg.qr(np.vstack([triangle, weighted.T]), mode="r"))
    _refuse_collinear(triangle, names)
    triangle *= np.sign(triangle.diagonal())[:, None]
    inverse = np.linalg.inv(triangle)
    for chunk in chunks:
        covariates[:, chunk] = inverse.T @ covariates[:, chunk]
    return Whitening(design, mean, triangle * reach, inverse / reach[:, None])


def _refuse_collinear(triangle: Array, names: Sequence[str]) -> None:
    spread = np.sqrt((triangle**2).sum(axis=0))
    dependent = np.abs(triangle.diagonal()) <= _COLLINEAR * spread
    if not dependent.any():
        return
    j = int(dependent.argmax())
    shares = np.abs(np.linalg.solve(triangle[:j, :j], triangle[:j, j])) * spread[:j]
    others = [repr(names[m]) for m in np.flatnonzero(shares > 1e-4 * spread[j]).tolist()]
    raise ValueError(
        f"Collinear columns: {names[j]!r} is a linear function of "
        f"{', '.join(others) or 'the intercept'}. Remove one of them; of the 0/1 columns for a "
        "category, leave one level out."
    )
