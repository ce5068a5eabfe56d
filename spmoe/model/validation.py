"""Checks of the user's data and parameters, with errors that name the cause and the remedy."""

import math
import numbers
import sys
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spmoe.model.arrays import Array, Positions


def column_names(X: Any) -> list[str] | None:
    """Return the names of a data frame's columns, if they are text."""
    names = list(getattr(X, "columns", []))
    return names if names and all(isinstance(name, str) for name in names) else None


def _as_floats(values: Any, name: str) -> Array:
    if values is None:
        raise ValueError(
            f"This method requires {name} to be passed, but the target {name} is None."
        )
    sparse = sys.modules.get("scipy.sparse")
    if sparse is not None and sparse.issparse(values):
        raise ValueError(f"{name} is sparse, which is not supported. Pass {name}.toarray().")
    if np.ma.isMaskedArray(values):
        values = np.ma.filled(values.astype(float), np.nan)
    try:
        array = np.asarray(values)
        if array.dtype == object and hasattr(values, "isna"):
            array = np.where(np.asarray(values.isna()), np.nan, array)
        if array.dtype.kind == "c":
            raise ValueError("Complex data not supported")
        if array.dtype.kind in "mM":
            raise ValueError("it holds dates or durations")
        return array.astype(np.float64, copy=False)
    except (TypeError, ValueError) as error:
        kinds = getattr(values, "dtypes", None) if hasattr(values, "columns") else None
        others = [] if kinds is None else [c for c, t in kinds.items() if t.kind not in "biuf"]
        detail = f"columns {', '.join(map(repr, others))}" if others else str(error)
        raise ValueError(
            f"{name} must hold numbers only ({detail}). Code categories as 0/1 columns, as "
            "pandas.get_dummies(drop_first=True) does."
        ) from error


def _require_finite(values: Array, name: str) -> None:
    bad = np.flatnonzero(~np.isfinite(values))
    if len(bad):
        kind = "NaN (a missing value)" if np.isnan(values[bad[0]]) else "infinity"
        raise ValueError(
            f"{name} contains {kind} at position {bad[0]}; {len(bad):,} of its {len(values):,} "
            "values are not finite. Drop those rows or fill them in."
        )


def as_matrix(X: ArrayLike) -> Array:
    matrix = _as_floats(X, "X")
    if matrix.ndim != 2:
        raise ValueError(
            f"X must have two dimensions, rows by covariates, and has {matrix.ndim}. "
            "Reshape your data: a single covariate is X.reshape(-1, 1)."
        )
    if not np.isfinite(matrix).all():
        names = column_names(X) or stand_in_names(matrix.shape[1])
        for name, column in zip(names, matrix.T, strict=True):
            _require_finite(column, f"Column {name!r} of X")
    return matrix


def stand_in_names(n_columns: int) -> list[str]:
    return [f"x{j}" for j in range(n_columns)]


def as_vector(values: ArrayLike, name: str, n_rows: int | None = None) -> Array:
    vector = _as_floats(values, name)
    if vector.ndim == 2 and vector.shape[1] == 1:
        vector = vector[:, 0]
    if vector.ndim != 1:
        raise ValueError(f"{name} must be one value per row, and has shape {vector.shape}.")
    if n_rows is not None and len(vector) != n_rows:
        raise ValueError(
            f"The lengths differ: {name} has {len(vector):,} values for {n_rows:,} rows. "
            "Give one value per row."
        )
    _require_finite(vector, name)
    return vector


def as_weights(values: ArrayLike | None, n_rows: int, name: str = "sample_weight") -> Array:
    if values is None:
        return np.ones(n_rows)
    weights = as_vector(values, name, n_rows)
    if (weights < 0).any():
        first = int(np.argmax(weights < 0))
        raise ValueError(
            f"{name} is negative ({weights[first]:g}) at position {first}. "
            "Use zero to leave a row out."
        )
    if n_rows and not weights.any():
        raise ValueError(f"All values of {name} are zero. Give some rows a positive weight.")
    if n_rows and not 1e-30 < weights.max() < 1e30:
        raise ValueError(f"The largest value of {name} is {weights.max():g}. Rescale the weights.")
    return weights


def column_positions(chosen: Any, names: Sequence[str], parameter: str) -> Positions:
    """Resolve a list of column names or positions; None means all."""
    if chosen is None:
        return np.arange(len(names))
    if isinstance(chosen, str) or not isinstance(chosen, Collection):
        raise ValueError(f"{parameter} must be a list of column names or positions, or None.")
    positions = set()
    for column in chosen:
        if isinstance(column, str) and column in names:
            positions.add(names.index(column))
        elif _is_integer(column) and 0 <= column < len(names):
            positions.add(int(column))
        else:
            raise ValueError(
                f"{parameter} has {column!r}, which is neither a column of X ({', '.join(names)}) "
                f"nor a position from 0 to {len(names) - 1}."
            )
    return np.array(sorted(positions), dtype=np.intp)


def _is_integer(value: Any) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)


def require_count(name: str, value: Any, minimum: int = 1) -> None:
    if not _is_integer(value) or value < minimum:
        raise ValueError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")


def require_number(
    name: str, value: Any, high: float = math.inf, *, zero: bool = False, other: str = ""
) -> None:
    """Require a finite number above zero (or equal to it, if `zero`) and at most `high`."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and math.isfinite(value) and 0 <= value <= high and (value != 0 or zero)):
        kind = "a number from 0" if zero else "a positive number"
        limit = f" up to {high:g}" if high < math.inf else ""
        raise ValueError(f"{name} must be {other}{kind}{limit}, not {value!r}.")


def require_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    if not (value is None or isinstance(value, str | bool | np.bool_)) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")


def as_generator(random_state: Any) -> np.random.Generator:
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31, size=4))
    try:
        return np.random.default_rng(random_state)
    except (TypeError, ValueError) as error:
        raise ValueError(
            "random_state must be None, a whole number of at least 0 or a NumPy generator, "
            f"not {random_state!r}."
        ) from error


def require_jobs(n_jobs: Any) -> None:
    if n_jobs is not None and (not _is_integer(n_jobs) or n_jobs == 0):
        raise ValueError(f"n_jobs must be None, a number of threads or -1 for all, not {n_jobs!r}.")
