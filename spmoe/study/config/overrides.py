"""Laying a user's settings over the config, so that each takes effect or is refused by name."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml

from spmoe.study.config.settings import Config, true_experts, without_drawn_cases

Key = tuple[str, ...]

# The mappings whose keys are names that the user chooses. Null removes an entry.
_NAMED_ENTRIES = (
    *(("cases",), ("further_cases",), ("surveys",), ("competitors",)),
    *(("sensitivity", "variants"), ("other_methods", "skewed_cases")),
)


class ConfigError(ValueError):
    """A config that cannot run, with a sentence for each fault."""

    def __init__(self, *faults: str) -> None:
        super().__init__("\n  ".join(["The config cannot be used:", *faults]))


def read_layer(path: Path) -> Config:
    """The settings in a YAML file."""
    loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    text = path.read_text(encoding="utf-8-sig")
    try:
        repeated = list(_repeated_keys(yaml.compose(text, loader), ()))
        layer = yaml.load(text, loader) or {}
    except yaml.YAMLError as error:
        raise ConfigError(f"{path} is not valid YAML: {error}") from None
    if repeated:
        raise ConfigError(*(f"{path} sets {'.'.join(key)} twice. Keep one." for key in repeated))
    if not isinstance(layer, dict):
        raise ConfigError(f"{path} must hold keys with values, such as `replications: 20`.")
    return layer


def _repeated_keys(node: yaml.Node | None, key: Key) -> Iterator[Key]:
    """YAML would keep the last of them without a word."""
    if isinstance(node, yaml.MappingNode):
        names = [str(name.value) for name, _ in node.value]
        yield from ((*key, name) for name in dict.fromkeys(names) if names.count(name) > 1)
        for name, (_, child) in zip(names, node.value, strict=True):
            yield from _repeated_keys(child, (*key, name))
    elif isinstance(node, yaml.SequenceNode):
        for child in node.value:
            yield from _repeated_keys(child, key)


def laid_over(config: Mapping[str, Any], layer: Mapping[Any, Any], key: Key = ()) -> Config:
    """`config` changed by `layer`: mappings are merged, and other values replaced."""
    changes = {str(name): value for name, value in layer.items()}
    if key in _NAMED_ENTRIES and (faults := list(_idle_removals(config, changes, ".".join(key)))):
        raise ConfigError(*faults)
    if key[:-1] == ("cases",) and not _is_null(changes.get("errors")):
        config = {}  # Errors for all experts take the place of each expert's earlier ones.
    elif key[:-1] == ("cases",) and "draw" in changes and "draw" not in config:
        config = {}  # And so does a generator.
    result = dict(config)
    for name, value in changes.items():
        if isinstance(value, Mapping):
            earlier = result.get(name)
            if key == ("competitors",) and isinstance(earlier, str):
                earlier = {"file": earlier}
            value = laid_over(earlier if isinstance(earlier, Mapping) else {}, value, (*key, name))
        result[name] = value
    return result


def _is_null(value: Any) -> bool:
    return str(value).lower() in ("none", "null", "~")  # --config leaves nested values as text


def _idle_removals(entries: Mapping[str, Any], changes: Config, key: str) -> Iterator[str]:
    if entries and not changes:
        yield f"{key} is merged with the default, so {{}} removes nothing. Set entries to null."
    for name, value in changes.items():
        if _is_null(value) and name not in entries:
            known = f"only {', '.join(entries)}" if entries else "none"
            yield f"{key}.{name} cannot be removed: there are {known}."


def idle_changes(config: Config, packaged: Sequence[Config]) -> Iterator[str]:
    """A sentence for each setting that nothing would read, unless a packaged file has it so."""
    for key, reason in _unread(config, known_cases={*packaged[0]["cases"], *config["cases"]}):
        value = _value_at(config, key)
        if value is not None and all(value != _value_at(file, key) for file in packaged):
            yield f"{'.'.join(key)} would have no effect: {reason}."


def _value_at(config: Any, key: Key) -> Any:
    for name in key:
        config = config.get(name) if isinstance(config, Mapping) else None
    return config


def _unread(config: Config, known_cases: set[str]) -> Iterator[tuple[Key, str]]:
    """The keys that other settings leave without a use, and why."""
    if not without_drawn_cases(config)["cases"]:
        for name in ("covariate_sd", "gate_coefficients", "expert_coefficients", "test_errors"):
            yield ("simulation", name), "every case has a generator of its own"
    for name, case in config["cases"].items():
        if all(case.get(f"expert{k + 1}") for k in range(true_experts(config))):
            yield ("cases", name, "errors"), "every expert has errors of its own"
    for name, survey in config["surveys"].items():
        if survey["files"]:
            yield ("surveys", name, "synthetic_rows"), "the survey has files"
        else:
            yield ("surveys", name, "read"), "the survey has no files"
    for data, reported in config["tone"]["reported_experts"].items():
        for method in reported.keys() - config["methods"]:
            yield ("tone", "reported_experts", data, method), f"{method} is not in methods"
    if "npmle" not in config["methods"]:
        yield ("criteria", "npmle_parameters"), "npmle is not in methods"
        yield ("tone", "scale_bounds"), "npmle is not in methods"
    for target, settings in config.items():
        for case in _value_at(settings, ("cases",)) or []:
            if (target,) not in _NAMED_ENTRIES and case not in known_cases:
                yield (target, "cases"), f"there is no case {case}"
            elif (target,) not in _NAMED_ENTRIES and "draw" in config["cases"].get(case, {}):
                yield (target, "cases"), f"{case} has a generator, which {target} cannot use"
    if not any(procedure["bootstrap"] for procedure in config["extensions"]["procedures"]):
        yield ("extensions", "n_bootstrap"), "no procedure uses the bootstrap"
