"""What the jobs read from a checked config. Loading and checking one is `loading`'s job."""

from collections.abc import Mapping
from typing import Any

Config = dict[str, Any]

_SIMULATION_KEYS = ("seed", "methods", "estimator", "criteria", "simulation")


def merged(config: Mapping[str, Any], changes: Mapping[str, Any]) -> Config:
    """`config` with `changes` laid over it: mappings are merged, other values replaced."""
    result = dict(config)
    for key, value in changes.items():
        both = isinstance(value, Mapping) and isinstance(result.get(key), Mapping)
        result[key] = merged(result[key], value) if both else value
    return result


def true_experts(config: Config) -> int:
    return len(config["simulation"]["expert_coefficients"])


def case_errors(config: Config, case: str) -> list[list[Config]]:
    """For each true expert, the components of its error distribution."""
    entry = config["cases"][case]
    return [entry.get(f"expert{k + 1}") or entry.get("errors") for k in range(true_experts(config))]


def fitted_experts(simulation: Config, n: int) -> list[int]:
    """The numbers of experts that are fitted at sample size `n`."""
    if n == simulation["selection_size"]:
        return sorted(simulation["experts"])
    return [len(simulation["expert_coefficients"])]


def case_settings(config: Config, case: str) -> Config:
    """The part of the config that one case's rows depend on."""
    return {key: config[key] for key in _SIMULATION_KEYS} | {"cases": {case: config["cases"][case]}}


def study_settings(config: Config) -> Config:
    """The part of the config that Tables 1-3 depend on."""
    keys = (*_SIMULATION_KEYS, "cases", "replications", "ami_normalization")
    return {key: config[key] for key in keys}
