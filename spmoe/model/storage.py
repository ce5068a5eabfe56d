"""A fitted model as plain data. Every version of this format must stay readable."""

import math
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from spmoe.model.kernels.state import MAX_SUPPORT, Array
from spmoe.model.problem import Estimates

if TYPE_CHECKING:
    from spmoe.model.core import MixtureModel

Model = TypeVar("Model", bound="MixtureModel")

FORMAT_VERSION = 1
_SCALARS = {
    "log_likelihood": float,
    "objective": float,
    "n_iter": int,
    "converged": bool,
    "degenerate": bool,
    "gate_separated": bool,
    "min_scale": float,
    "pilot_scale": float,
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


def to_dict(model: "MixtureModel") -> dict[str, Any]:
    return _plain(
        {
            "version": FORMAT_VERSION,
            "parameters": model.get_params(),
            "columns": model._column_names,
            "columns_are_named": hasattr(model, "feature_names_in_"),
            "expert_columns": model._expert_columns,
            "gate_columns": model._gate_columns,
            **model._estimates._asdict(),
            **{name: getattr(model, f"{name}_") for name in _SCALARS},
            "proportions": model.proportions_,
            "history": model.history_,
            "starts": model._starts,
        }
    )


def from_dict(model_class: type[Model], stored: dict[str, Any]) -> Model:
    version = stored.get("version") if isinstance(stored, dict) else None
    if not isinstance(version, int):
        raise ValueError("This is not a stored spmoe model: it has no format version.")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"The model is stored in format {version}, and this spmoe reads up to format "
            f"{FORMAT_VERSION}. Upgrade spmoe."
        )
    try:
        return _restore(model_class(**stored["parameters"]), stored)
    except (KeyError, TypeError, ValueError, IndexError, AttributeError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)
        raise ValueError(
            f"The stored model is damaged ({cause}). Restore it from a copy, or fit it again."
        ) from error


def _restore(model: Model, stored: dict[str, Any]) -> Model:
    model._check_parameters()
    names = [str(name) for name in stored["columns"]]
    vector, matrix = (model.n_experts,), (model.n_experts, len(names))
    estimates = Estimates(
        _numbers(stored, "intercept", vector),
        _numbers(stored, "coef", matrix),
        _numbers(stored, "gate_intercept", vector),
        _numbers(stored, "gate_coef", matrix),
        _positive_rows(stored, "scales", model.n_experts),
        _positive_rows(stored, "shapes", model.n_experts),
    )
    experts, gate = (np.arange(len(names))[stored[f"{p}_columns"]] for p in ("expert", "gate"))
    model._set_estimates(estimates, names, bool(stored["columns_are_named"]), experts, gate)
    for scales, weights in zip(model.scales_, model.scale_weights_, strict=True):
        if len(scales) != len(weights) or abs(weights.sum() - 1) > 1e-6:
            raise ValueError("an expert's weights are not a distribution on its scales")
    for name, kind in _SCALARS.items():
        setattr(model, f"{name}_", kind(stored[name]))
    model.proportions_ = _numbers(stored, "proportions", vector)
    model.history_ = _numbers(stored, "history", (model.n_iter_ + 1,))
    model._starts = [
        {key: math.nan if value is None else value for key, value in start.items()}
        for start in stored["starts"]
    ]
    return model


def _numbers(stored: dict[str, Any], key: str, shape: tuple[int, ...]) -> Array:
    values = np.array(stored[key], dtype=float)
    if values.shape != shape or not np.isfinite(values).all():
        raise ValueError(f"{key!r} is not an array of finite numbers with shape {shape}")
    return values


def _positive_rows(stored: dict[str, Any], key: str, n_experts: int) -> list[Array]:
    rows = [np.array(row, dtype=float) for row in stored[key]]
    if len(rows) != n_experts or not all(
        row.ndim == 1 and 0 < len(row) <= MAX_SUPPORT and np.isfinite(row).all() and row.min() > 0
        for row in rows
    ):
        raise ValueError(f"{key!r} is not a list of positive numbers for each expert")
    return rows
