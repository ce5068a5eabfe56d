"""What the jobs read from a checked config. Loading and checking one is `loading`'s job."""

from collections.abc import Mapping, Sequence
from typing import Any

Config = dict[str, Any]

PAPER_METHODS = ("normal", "t", "npmle")


def merged(config: Mapping[str, Any], changes: Mapping[str, Any]) -> Config:
    """`config` with `changes` laid over it: mappings are merged, other values replaced."""
    result = dict(config)
    for key, value in changes.items():
        both = isinstance(value, Mapping) and isinstance(result.get(key), Mapping)
        result[key] = merged(result[key], value) if both else value
    return result


def true_experts(config: Config) -> int:
    return len(config["simulation"]["expert_coefficients"])


def is_drawn(config: Config, case: str) -> bool:
    """Whether the case comes from a user's generator, and not from the model under `simulation`."""
    return "draw" in config["cases"][case]


def without_drawn_cases(config: Config) -> Config:
    """`config` for the analyses that need to know the model: all but the simulations themselves."""
    cases = {name: entry for name, entry in config["cases"].items() if not is_drawn(config, name)}
    return config | {"cases": cases}


def case_errors(config: Config, case: str) -> list[list[Config]]:
    """For each true expert, the components of its error distribution."""
    entry = config["cases"][case]
    return [entry.get(f"expert{k + 1}") or entry.get("errors") for k in range(true_experts(config))]


def fitted_experts(simulation: Config, n: int, true: int | None = None) -> list[int]:
    """The numbers of experts that are fitted at sample size `n`, where the true one is `true`."""
    true = true or len(simulation["expert_coefficients"])
    return sorted({*simulation["experts"], true}) if n == simulation["selection_size"] else [true]


def competitor_entry(config: Config, name: str) -> Config:
    """A competitor's `file` and its arguments `with`, whichever form the config has."""
    entry = config["competitors"][name]
    return {"with": {}} | (entry if isinstance(entry, dict) else {"file": entry})


def all_methods(config: Config) -> list[str]:
    """The rows of Tables 1-3: our own families, then the competitors."""
    return [*config["methods"], *config.get("competitors", {})]


def paper_methods(config: Config) -> list[str]:
    """Those of the paper's methods that the config has, or all three if it has none."""
    return [name for name in config["methods"] if name in PAPER_METHODS] or list(PAPER_METHODS)


def with_only(config: Config, names: Sequence[str]) -> Config:
    """`config` with these families and competitors alone, and no setting of an added one."""
    competitors = config.get("competitors", {})
    result = config | {"methods": [name for name in names if name not in competitors]}
    for key in config.keys() & {"competitors", "competitor_checksums"}:
        result[key] = {name: config[key][name] for name in names if name in competitors}
    if "estimator" in config:
        bounds = config["estimator"]["min_scale_fraction"]
        kept = {name: bounds[name] for name in bounds if name in (*PAPER_METHODS, *names)}
        result["estimator"] = config["estimator"] | {"min_scale_fraction": kept}
    return result


def simulation_settings(config: Config) -> Config:
    """The part of the config that the fits of every case depend on."""
    keys = [
        "seed",
        "methods",
        *(["estimator"] if config["methods"] else []),
        "criteria",
        "simulation",
    ]
    if config.get("competitors"):
        keys += ["competitors", "competitor_checksums", "competitor_time_limit"]
    return {key: config[key] for key in keys}


def case_settings(config: Config, case: str) -> Config:
    """The part of the config that one case's rows depend on."""
    return simulation_settings(config) | {"cases": {case: config["cases"][case]}}


def study_settings(config: Config) -> Config:
    """The part of the config that Tables 1-3 depend on."""
    keys = ("cases", "replications", "ami_normalization")
    return simulation_settings(config) | {key: config[key] for key in keys}
