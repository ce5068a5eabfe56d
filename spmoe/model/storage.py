"""A fitted model as plain data. Every version of this format must stay readable."""

import math
from typing import Any

import numpy as np

from spmoe.model.arrays import Array
from spmoe.model.blocks import COEFFICIENTS, OF_ERRORS
from spmoe.model.estimability import FreeDirections
from spmoe.model.fitted import Fitted
from spmoe.model.kernels.state import MAX_SUPPORT
from spmoe.model.observations import Columns
from spmoe.model.options import Options

FORMAT_VERSION = 4
_SCALARS: dict[str, type] = {
    "log_likelihood": float,
    "converged": bool,
    "degenerate": bool,
    "gate_separated": bool,
    "pilot_scale": float,
    "thin": bool,
    "handicap": float,
    "fits_exactly": bool,
    "trailing": bool,
    "on_point_mass": bool,
}


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple | set | range):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    # What is left and not plain is a random generator, whose state the fit has used up.
    return value if isinstance(value, str | int) else None


def to_dict(fitted: Fitted) -> dict[str, Any]:
    arrays = (
        *(name for block in COEFFICIENTS for name in block.fields),
        "proportions",
        "history",
        "floors",
        "random_factors",
    )
    others = ("objective", "n_iter", "min_scale", "min_scales", "confirmed", "point_masses")
    return _plain(
        {
            "version": FORMAT_VERSION,
            "parameters": vars(fitted.options),
            "columns": fitted.columns.names,
            "columns_are_named": fitted.columns.named,
            **{f"{block.name}_columns": fitted.columns.of(block) for block in COEFFICIENTS},
            "shared_columns": fitted.columns.shared,
            "random_columns": fitted.columns.random,
            **{b.name: [getattr(errors, b.name) for errors in fitted.errors] for b in OF_ERRORS},
            **{name: getattr(fitted, name) for name in (*_SCALARS, *others, *arrays)},
            "free_directions": fitted.free_directions.to_list(),
            "starts": fitted.starts,
        }
    )


def from_dict(stored: dict[str, Any]) -> Fitted:
    version = stored.get("version") if isinstance(stored, dict) else None
    if not isinstance(version, int):
        raise ValueError("This is not a stored spmoe model: it has no format version.")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"The model is stored in format {version}, and this spmoe reads up to format "
            f"{FORMAT_VERSION}. Upgrade spmoe."
        )
    try:
        for migrate in (_from_version_1, _from_version_2, _from_version_3)[max(version, 1) - 1 :]:
            stored = migrate(stored)
        return _restore(stored)
    except (KeyError, TypeError, ValueError, IndexError, AttributeError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)
        raise ValueError(
            f"The stored model is damaged ({cause}). Restore it from a copy, or fit it again."
        ) from error


def _from_version_1(stored: dict[str, Any]) -> dict[str, Any]:
    """One bound served all experts, and no search confirmed its optimum."""
    bounds = [stored["min_scale"]] * len(stored["scales"])
    flags = {"confirmed": None, "thin": False, "fits_exactly": False}
    return stored | flags | {"min_scales": bounds, "handicap": 0.0}


def _from_version_2(stored: dict[str, Any]) -> dict[str, Any]:
    """All errors were symmetric, and no fit was checked for point masses or free directions."""
    findings = {
        "trailing": False,
        "on_point_mass": False,
        "point_masses": [],
        "free_directions": [],
    }
    return stored | findings | {"skewness": [0.0] * len(stored["scales"])}


def _from_version_3(stored: dict[str, Any]) -> dict[str, Any]:
    """No expert had a spread, a shared coefficient, random effects or a floor."""
    zeros, no_slopes = [0.0] * len(stored["scales"]), np.zeros(np.shape(stored["coef"]))
    spread = {"spread_columns": [], "spread_intercept": zeros, "spread_coef": no_slopes}
    random: dict[str, Any] = {"random_columns": None, "random_factors": [[]] * len(zeros)}
    return stored | spread | random | {"shared_columns": [], "floors": zeros}


def _restore(stored: dict[str, Any]) -> Fitted:
    options = Options(**stored["parameters"])
    names = [str(name) for name in stored["columns"]]
    parts = ("expert", "gate", "spread", "shared")
    experts, gate, spread, shared = (np.arange(len(names))[stored[f"{p}_columns"]] for p in parts)
    slopes = stored["random_columns"]
    random = None if slopes is None else np.arange(len(names))[slopes]
    columns = Columns(
        names, bool(stored["columns_are_named"]), experts, gate, spread, shared, random
    )
    if random is not None and options.family.of_groups is None:
        raise ValueError(f"{options.errors} errors cannot have random effects")
    vector, matrix = (options.n_experts,), (options.n_experts, len(names))
    scales, shapes = (_positive_rows(stored, key, *vector) for key in ("scales", "shapes"))
    skewness = _numbers(stored, "skewness", vector)
    if np.abs(skewness).max() >= 1 or (skewness.any() and not options.family.skewed):
        raise ValueError(f"'skewness' is not one that {options.errors} errors can have")
    errors = tuple(map(options.family.make_errors, scales, shapes, skewness))
    if any(len(e.scales) != len(e.weights) or abs(e.weights.sum() - 1) > 1e-6 for e in errors):
        raise ValueError("an expert's weights are not a distribution on its scales")
    fields = {name: kind(stored[name]) for name, kind in _SCALARS.items()}
    for block in COEFFICIENTS:
        for name, shape in zip(block.fields, (vector, matrix), strict=True):
            fields[name] = _numbers(stored, name, shape)
    return Fitted(
        options=options,
        columns=columns,
        random_factors=_random_factors(stored, options.n_experts, len(columns.random_terms)),
        errors=errors,
        proportions=_numbers(stored, "proportions", vector),
        min_scales=_numbers(stored, "min_scales", vector),
        floors=_numbers(stored, "floors", vector),
        confirmed=None if stored["confirmed"] is None else bool(stored["confirmed"]),
        history=_numbers(stored, "history", (stored["n_iter"] + 1,)),
        starts=tuple(
            {key: math.nan if value is None else value for key, value in start.items()}
            for start in stored["starts"]
        ),
        point_masses=tuple((float(value), int(count)) for value, count in stored["point_masses"]),
        free_directions=FreeDirections.from_list(
            stored["free_directions"], (options.n_experts, 1 + len(names))
        ),
        **fields,
    )


def _numbers(stored: dict[str, Any], key: str, shape: tuple[int, ...]) -> Array:
    values = np.array(stored[key], dtype=float)
    if values.shape != shape or not np.isfinite(values).all():
        raise ValueError(f"{key!r} is not an array of finite numbers with shape {shape}")
    return values


def _random_factors(stored: dict[str, Any], n_experts: int, q: int) -> Array:
    shape = n_experts, q, q
    return _numbers(stored, "random_factors", shape) if q else np.zeros(shape)


def _positive_rows(stored: dict[str, Any], key: str, n_experts: int) -> list[Array]:
    rows = [np.array(row, dtype=float) for row in stored[key]]
    if len(rows) != n_experts or not all(
        row.ndim == 1 and 0 < len(row) <= MAX_SUPPORT and np.isfinite(row).all() and row.min() > 0
        for row in rows
    ):
        raise ValueError(f"{key!r} is not a list of positive numbers for each expert")
    return rows
