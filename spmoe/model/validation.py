"""Checks of the user's data and parameters, with errors that name the cause and the remedy."""

import math
import numbers
import sys
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spmoe import limits
from spmoe.model.arrays import Array, Positions

# Types of column whose values may pass for numbers, as pandas, polars and Arrow print them.
_NOT_NUMBERS = ("categor", "enum", "dictionary", "str", "large_str", "date", "duration", "time")
_USE_A_FORMULA = "spmoe.fit codes categories by a formula; or code them as 0/1 columns yourself."


class TooFewRowsError(ValueError):
    """The data cannot support so many experts with so many covariates."""


def column_labels(X: Any) -> list[str]:
    """Return the labels of a pandas, polars or Arrow frame's columns, as text."""
    labels = X.column_names if hasattr(type(X), "column_names") else getattr(X, "columns", [])
    return [str(label) for label in labels]


def column_names(X: Any) -> list[str] | None:
    """Return the labels of a frame's columns, unless they are just the positions 0, 1, ..."""
    labels = column_labels(X)
    positional = all(isinstance(label, numbers.Integral) for label in getattr(X, "columns", []))
    return None if positional and labels == [str(j) for j in range(len(labels))] else labels


def _require_number_columns(X: Any) -> None:
    if not (labels := column_labels(X)):
        return
    types = X.schema.types if hasattr(type(X), "column_names") else getattr(X, "dtypes", [])
    others = [
        repr(labels[j])
        for j, kind in enumerate(map(str, types))
        if kind.lower().startswith(_NOT_NUMBERS)
        or (kind == "object" and any(isinstance(value, str) for value in X.iloc[:, j]))
    ]
    if others:
        raise ValueError(
            f"X must hold numbers only (columns {', '.join(others)}). {_USE_A_FORMULA}"
        )


def _as_floats(values: Any, name: str) -> Array:
    if values is None:
        raise ValueError(
            f"This method requires {name} to be passed, but the target {name} is None."
        )
    sparse = sys.modules.get("scipy.sparse")
    if sparse is not None and sparse.issparse(values):
        n_rows, n_columns = (*values.shape, 1)[:2]
        limits.check_size(n_rows, n_columns, 1)
        values = values.toarray()  # as a default OneHotEncoder gives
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
        remedy = _USE_A_FORMULA if name == "X" else "Convert it first."
        raise ValueError(f"{name} must hold numbers only ({error}). {remedy}") from error


def _require_finite(values: Array, name: str) -> None:
    bad = np.flatnonzero(~np.isfinite(values))
    if len(bad):
        kind = "NaN (a missing value)" if np.isnan(values[bad[0]]) else "infinity"
        raise ValueError(
            f"{name} contains {kind} at position {bad[0]}; {len(bad):,} of its {len(values):,} "
            "values are not finite. Drop those rows or fill them in."
        )


def as_matrix(X: ArrayLike) -> Array:
    _require_number_columns(X)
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
    vector = _one_per_row(_as_floats(values, name), name, n_rows)
    _require_finite(vector, name)
    return vector


def _one_per_row(vector: NDArray[Any], name: str, n_rows: int | None) -> NDArray[Any]:
    if vector.ndim == 2 and vector.shape[1] == 1:
        vector = vector[:, 0]
    if vector.ndim != 1:
        raise ValueError(f"{name} must be one value per row, and has shape {vector.shape}.")
    if n_rows is not None and len(vector) != n_rows:
        raise ValueError(
            f"The lengths differ: {name} has {len(vector):,} values for {n_rows:,} rows. "
            "Give one value per row."
        )
    return vector


def as_weights(values: ArrayLike | None, n_rows: int, name: str = "sample_weight") -> Array:
    if values is None:
        return np.broadcast_to(1.0, n_rows)  # which takes no memory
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


def as_censoring(values: ArrayLike, n_rows: int) -> NDArray[np.int8]:
    meaning = "-1 where the response is at most y, 1 where it is at least y, and 0 where it is y"
    kind = np.asarray(values).dtype.kind
    # True means an observed event in survival analysis, and does not tell the side.
    if kind in "bUS" or (kind == "O" and any(isinstance(v, bool | str) for v in np.ravel(values))):
        raise ValueError(f"censoring must hold numbers, not text or True and False: {meaning}.")
    sides = as_vector(values, "censoring", n_rows)
    if len(bad := np.flatnonzero(sides != np.sign(sides))):
        raise ValueError(f"censoring is {sides[bad[0]]:g} at position {bad[0]}. Use {meaning}.")
    return sides.astype(np.int8)


def as_groups(values: ArrayLike, n_rows: int) -> tuple[Positions, NDArray[Any]]:
    """Return each row's position among the distinct labels, and those in order of appearance."""
    import pandas as pd  # slow to import, and only groups need it

    if np.ma.isMaskedArray(values):
        values = np.where(np.ma.getmaskarray(values), np.array(None), values)
    # As an array of text, a list would have NaN as "nan", and 1 the same as "1".
    labels = np.asarray(values, dtype=None if hasattr(values, "__array__") else object)
    try:
        codes, distinct = pd.factorize(_one_per_row(labels, "groups", n_rows))
    except TypeError as error:
        raise ValueError(f"groups must hold one number or text per row ({error}).") from error
    if len(missing := np.flatnonzero(codes < 0)):
        raise ValueError(
            f"groups has no label at position {missing[0]}; {len(missing):,} of its {n_rows:,} "
            "labels are missing. Drop those rows, or give each a label of its own."
        )
    return codes, np.asarray(distinct)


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


def is_auto(value: Any) -> bool:
    return isinstance(value, str) and value == "auto"


def require_count(
    name: str, value: Any, minimum: int = 1, maximum: int | None = None, *, other: str = ""
) -> None:
    if not _is_integer(value) or value < minimum or (maximum is not None and value > maximum):
        limits = f"of at least {minimum}" if maximum is None else f"from {minimum} to {maximum:,}"
        raise ValueError(f"{name} must be {other}a whole number {limits}, not {value!r}.")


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


def require_jobs(n_jobs: Any, name: str = "n_jobs") -> None:
    if n_jobs is not None and (not _is_integer(n_jobs) or n_jobs == 0):
        raise ValueError(f"{name} must be a number of cores, or -1 for all, not {n_jobs!r}.")
