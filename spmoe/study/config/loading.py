"""Loading the study's config, and refusing one that cannot run."""

import os
from collections import Counter
from collections.abc import Iterator, Mapping
from functools import cache, reduce
from pathlib import Path
from typing import Any

from spmoe.model.families import FAMILIES
from spmoe.study.config.grid import expanded, read_arguments
from spmoe.study.config.mixtures import mixture_conflicts
from spmoe.study.config.overrides import ConfigError, idle_changes, laid_over, read_layer
from spmoe.study.config.schema import coerced, problems
from spmoe.study.config.settings import (
    PAPER_METHODS,
    Config,
    case_errors,
    is_drawn,
    true_experts,
    without_drawn_cases,
)
from spmoe.study.running.source import workflow_root
from spmoe.study.simulation.block_plan import method_folder, slug

# A survey's name is its folder under results/, so it must not be one of the workflow's own.
_RESERVED_FOLDERS = {
    *("audit", "datasets", "extensions", "figures", "logs", "quick", "reference", "replications"),
    *("sensitivity", "simulation", "tables", "theory", "timings", "tone", "knhanes_synthetic"),
    *("plain_em", "precise", "other_methods", "compare", "details", "batches"),
}


def load_config(*paths: str | os.PathLike[str], **overrides: Any) -> Config:
    """The default config, changed by each file in turn and then by `overrides`, and checked."""
    layers = [_packaged("config"), *(read_layer(Path(path)) for path in paths), overrides]
    return checked(reduce(laid_over, layers, {}))


def checked(config: Mapping[str, Any]) -> Config:
    """A copy of `config` with types coerced and defaults filled in.

    Raises
    ------
    ValueError
        Naming every key that is unknown, of the wrong type, at odds with another or of no effect.
    """
    result = coerced(config, config_schema())
    found = problems(result, config_schema())
    if not found:
        for group in ("cases", "further_cases", "surveys", "competitors"):
            result[group] = {name: v for name, v in result[group].items() if v is not None}
        result["cases"] = expanded(result["cases"])
        for entry in result["competitors"].values():
            if isinstance(entry, dict):
                entry["with"] = read_arguments(entry.get("with", {}))
        methods = result["methods"]
        for reported in result["tone"]["reported_experts"].values():
            reported |= {method: 2 for method in methods if method not in reported}
        for name, spec in result["surveys"].items():
            spec.setdefault("title", name)
            spec.setdefault("cluster_method", "npmle" if "npmle" in methods else methods[-1])
            _complete_survey(spec)
        packaged = [coerced(_packaged(name), config_schema()) for name in ("config", "quick")]
        found = [*_conflicts(result), *idle_changes(result, packaged)]
    if found:
        raise ConfigError(*found)
    return result


@cache
def config_schema() -> Config:
    """One schema from all the files in workflow/schemas, and the registry of families."""
    files = sorted((workflow_root() / "workflow" / "schemas").glob("*.schema.yaml"))
    properties = {key: v for file in files for key, v in read_layer(file)["properties"].items()}
    schema = {"type": "object", "properties": properties, "additionalProperties": False}
    return schema | {"$defs": {"family": {"enum": list(FAMILIES)}}}


def survey_folders(config: Config) -> dict[str, Config]:
    """Each survey's entry by the name of its output folder, with `synthetic` added."""
    return {
        name if spec["files"] else f"{name}_synthetic": spec | {"synthetic": not spec["files"]}
        for name, spec in config["surveys"].items()
    }


@cache
def _packaged(name: str) -> Config:
    return read_layer(workflow_root() / "config" / f"{name}.yaml")


def _complete_survey(spec: Config) -> None:
    if not spec["files"]:
        spec.setdefault("synthetic_rows", 2200)
    spec["response"].setdefault("label", spec["response"]["column"])
    for covariate in spec["covariates"]:
        covariate.setdefault("name", covariate["column"])
        covariate.setdefault("label", covariate["name"])
        for level in covariate.get("levels", []):
            level.setdefault("name", f"{covariate['name']}_{level['code']}")
            level.setdefault("label", str(level["code"]))
    numeric, categorical = _covariate_names(spec)
    spec.setdefault("box_plots", numeric[:6])
    spec.setdefault("bar_plots", categorical[:3])


def _covariate_names(spec: Config) -> tuple[list[str], list[str]]:
    numeric = [entry["name"] for entry in spec["covariates"] if "levels" not in entry]
    return numeric, [entry["name"] for entry in spec["covariates"] if "levels" in entry]


def _conflicts(config: Config) -> Iterator[str]:
    """What a schema cannot say: the rules that tie one key to another."""
    if Path(config["results"]).resolve().parts[-2:] == ("results", "reference"):
        yield "results cannot be results/reference, which only the target `reference` writes."
    yield from _simulation_conflicts(config)
    yield from _case_conflicts(config)
    yield from _competitor_conflicts(config)
    for name, components in config["further_cases"].items():
        yield from mixture_conflicts(f"further_cases.{name}", components)
    for name, components in config["other_methods"]["skewed_cases"].items():
        if components is not None:
            yield from mixture_conflicts(f"other_methods.skewed_cases.{name}", components)
            if name in config["cases"]:
                yield f"other_methods.skewed_cases.{name} has the name of a case. Rename one."
    for data, reported in config["tone"]["reported_experts"].items():
        for method in config["methods"]:
            if reported[method] not in config["tone"]["experts"]:
                yield f"tone.reported_experts.{data}.{method} must be one of tone.experts."
    for name, spec in config["surveys"].items():
        yield from _survey_conflicts(name, spec, config["methods"])


def _simulation_conflicts(config: Config) -> Iterator[str]:
    simulation = config["simulation"]
    gate, experts = simulation["gate_coefficients"], simulation["expert_coefficients"]
    if len(gate) != len(experts) - 1:
        yield "simulation.gate_coefficients needs a row for each expert but the last."
    if len({len(row) for row in gate + experts}) > 1:
        yield "simulation.gate_coefficients and expert_coefficients need rows of one length."
    if simulation["selection_size"] not in simulation["sample_sizes"]:
        yield "simulation.selection_size must be one of simulation.sample_sizes."
    if without_drawn_cases(config)["cases"] and len(experts) not in simulation["experts"]:
        yield f"simulation.experts must include the true number of experts, {len(experts)}."
    yield from mixture_conflicts("simulation.test_errors", simulation["test_errors"])


def _case_conflicts(config: Config) -> Iterator[str]:
    n_experts = true_experts(config)
    if not config["cases"]:
        yield "cases is empty. Keep at least one."
    folders = Counter(slug(name).lower() for name in config["cases"])
    for name, entry in config["cases"].items():
        if folders[slug(name).lower()] > 1:
            yield f"cases.{name} differs from another case by letter case alone. Rename one."
        if name in ("tone", "tone_outliers", *config["surveys"]):
            yield f"cases.{name} has the name of a real data set. Rename it."
        if is_drawn(config, name):
            continue
        if "with" in entry:
            yield f"cases.{name}.with holds a generator's arguments. Name its file under `draw`."
            continue
        if not all(case_errors(config, name)):
            yield f"cases.{name} needs `errors`, or each of expert1 to expert{n_experts}."
        for key, components in entry.items():
            if key != "errors" and int(key.removeprefix("expert")) > n_experts:
                yield f"cases.{name}.{key} is past the model's {n_experts} experts."
            if components:
                yield from mixture_conflicts(f"cases.{name}.{key}", components)


def _competitor_conflicts(config: Config) -> Iterator[str]:
    """Two methods cannot share a heading in the tables, nor a folder on any file system."""
    families = [FAMILIES[name] for name in (*PAPER_METHODS, *config["methods"])]
    taken = {word.lower() for family in families for word in (family.name, family.label)}
    for name in config["competitors"]:
        own = {name.lower(), method_folder(name).lower()}
        if own & taken:
            yield f"competitors.{name} has the name of another method. Rename it."
        taken |= own


def _survey_conflicts(name: str, spec: Config, methods: list[str]) -> Iterator[str]:
    key = f"surveys.{name}"
    if name.lower() in _RESERVED_FOLDERS:
        yield f"{key} would share its folder with other results. Rename it."
    if not spec["files"] and name != "knhanes":
        yield f"{key}.files is empty. List the survey's file."
    if spec["reported_experts"] not in spec["experts"]:
        yield f"{key}.reported_experts must be one of {key}.experts."
    if spec["cluster_method"] not in methods:
        yield f"{key}.cluster_method must be one of methods: {', '.join(methods)}."
    numeric, categorical = _covariate_names(spec)
    levels = [level["name"] for entry in spec["covariates"] for level in entry.get("levels", [])]
    taken = {"response", "intercept", "proportion", "cluster", *(f"cluster_{m}" for m in methods)}
    for clash in sorted(taken.intersection(numeric + categorical + levels)):
        yield f"{key}.covariates: the result files use the name {clash!r}. Give another `name`."
    named: dict[str, tuple[list[Any], list[Any]]] = {
        "box_plots": (spec["box_plots"], numeric),
        "bar_plots": (spec["bar_plots"], categorical),
        "order_clusters_by": ([spec["order_clusters_by"]], [None, *numeric, *categorical]),
    }
    for setting, (given, allowed) in named.items():
        for value in given:
            if value not in allowed:
                choices = ", ".join(filter(None, allowed)) or "none"
                yield f"{key}.{setting} cannot name {value!r}. Covariates that fit: {choices}."
