"""Finding the design columns that earlier ones determine, to which R's lm gives NA."""

from collections.abc import Iterator

import numpy as np

# The share of a column's spread that earlier columns leave unexplained, as in lm.
TOLERANCE = 1e-7
# Cross-products are quick but square the condition number, so they only rule aliasing out.
_CLEARLY_INDEPENDENT = 1e-9
_CHUNK = 8192


def find_aliased(X: np.ndarray, columns: list[int]) -> dict[int, tuple[float, dict[int, float]]]:
    """Each of the columns that is a constant plus multiples of earlier ones, with those numbers."""
    low, high, mean = (reduce(X, axis=0)[columns] for reduce in (np.min, np.max, np.mean))
    reach = high / 2 - low / 2
    constant = reach <= 4 * np.finfo(float).eps * np.maximum(np.abs(low), np.abs(high))
    reach[constant] = np.inf

    def chunks() -> Iterator[np.ndarray]:
        for start in range(0, len(X), _CHUNK):
            yield (X[start : start + _CHUNK, columns] - mean) / reach

    if not constant.any():
        products = sum((chunk.T @ chunk for chunk in chunks()), np.zeros((len(columns),) * 2))
        spread = np.sqrt(products.diagonal())
        if (np.linalg.eigvalsh(products / np.outer(spread, spread)) > _CLEARLY_INDEPENDENT).all():
            return {}
    triangle = np.zeros((0, len(columns)))
    for chunk in chunks():
        triangle = np.asarray(np.linalg.qr(np.vstack([triangle, chunk]), mode="r"))

    kept = _independent(triangle)
    dropped = sorted(set(range(len(columns))) - set(kept))
    if len(kept) + 1 >= len(X):
        return {}  # the rows are too few to tell, and fitting will say so
    solutions = np.linalg.lstsq(triangle[:, kept], triangle[:, dropped], rcond=None)[0]
    aliased = {}
    for j, solution in zip(dropped, solutions.T, strict=True):
        multiples = {
            k: share * reach[j] / reach[k]
            for k, share in zip(kept, solution, strict=True)
            if abs(share) > TOLERANCE
        }
        intercept = mean[j] - sum(multiple * mean[k] for k, multiple in multiples.items())
        aliased[columns[j]] = float(intercept), {columns[k]: float(m) for k, m in multiples.items()}
    return aliased


def _independent(matrix: np.ndarray) -> list[int]:
    """The columns that add a direction to those before them."""
    kept: list[int] = []
    basis = np.empty((matrix.shape[1], len(matrix)))
    for j, column in enumerate(matrix.T):
        found, rest = basis[: len(kept)], column
        for _ in range(2):  # one pass of Gram-Schmidt loses orthogonality
            rest = rest - (found @ rest) @ found
        if np.linalg.norm(rest) > TOLERANCE * np.linalg.norm(column):
            basis[len(kept)] = rest / np.linalg.norm(rest)
            kept.append(j)
    return kept
