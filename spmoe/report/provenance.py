"""What made a results folder: code, settings, software, machine, time and checksums."""

import json
import os
import platform
import re
import subprocess
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path, PurePath, PureWindowsPath
from typing import Any

import numpy as np
import pandas as pd
import psutil

from spmoe._version import __version__
from spmoe.report.tables import read_facts
from spmoe.study.running.source import PACKAGE, sha256
from spmoe.study.simulation.blocks import read_study

_VERSION = 1
_PACKAGED_INPUTS = ("data/tone.csv", "report/paper_values.csv")


def describe_run(
    results: Path, config: Mapping[str, Any], surveys: Iterable[str], cores: int | None
) -> dict[str, Any]:
    """Everything in provenance.json but the outputs' checksums."""
    inputs = {f"spmoe/{name}": sha256(PACKAGE / name) for name in _PACKAGED_INPUTS}
    for survey in surveys:
        files = read_facts(results / survey)["files"]
        inputs |= {f"{survey}/{file['name']}": file["sha256"] for file in files}
    study = read_study(results)
    competitors = study["config"].get("competitor_checksums", {})
    inputs |= {f"competitors/{name}": checksum for name, checksum in competitors.items()}
    for entry in study["config"]["cases"].values():
        if "draw" in entry:
            inputs[f"generators/{entry['grid']}"] = entry["checksum"]
    return {
        "version": _VERSION,
        "created": datetime.now(UTC).strftime("%Y-%m-%d %H:%M UTC"),
        **_commit(),
        "code_hash": study["code_hash"],
        "seeds": {
            "master": config["seed"],
            "replication": "derived from the master seed, the case, n and the replication's number",
        },
        "config": _without_folders(config),
        "python": platform.python_version(),
        "packages": _packages(),
        "machine": {
            "system": f"{platform.system()} {platform.machine()}",
            "cpu": _cpu(),
            "cores_available": os.cpu_count(),
            "cores_requested": cores,
            "memory_gb": round(psutil.virtual_memory().total / 2**30, 1),
            "blas": _blas(),
        },
        "stages": _stages(results / "timings"),
        "inputs": inputs,
    }


def checksums(results: Path, paths: Iterable[Path]) -> dict[str, str]:
    return {path.relative_to(results).as_posix(): sha256(path) for path in sorted(set(paths))}


def _commit() -> dict[str, Any]:
    """The checkout's commit, and whether tracked files other than results differ from it."""

    def git(*arguments: str) -> str:
        command = ["git", "--no-optional-locks", "-C", str(PACKAGE), *arguments]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()

    try:
        # An installed copy may sit inside someone else's repository.
        git("ls-files", "--error-unmatch", "__init__.py")
        changes = git("status", "--porcelain", "--untracked-files=no", "--", ":/", ":/!results")
        return {"commit": git("rev-parse", "HEAD"), "uncommitted_changes": bool(changes)}
    except (OSError, subprocess.CalledProcessError):
        return {"commit": _installed_commit(), "uncommitted_changes": None}


def _installed_commit() -> str | None:
    """The commit that pip recorded, if it installed the package from a Git repository."""
    found = next(iter(metadata.distributions(name="spmoe", path=[str(PACKAGE.parent)])), None)
    if found is None:
        return None
    origin = json.loads(found.read_text("direct_url.json") or "{}")
    commit: str | None = origin.get("vcs_info", {}).get("commit_id")
    return commit


def _without_folders(value: Any, key: str = "") -> Any:
    """The config with each path cut to its last part, since folders can hold a user's name."""
    if isinstance(value, Mapping):
        return {
            str(name): _without_folders(item, "files" if key == "competitors" else name)
            for name, item in value.items()
        }
    if isinstance(value, list | tuple):
        return [_without_folders(item, key) for item in value]
    if isinstance(value, str | PurePath) and key in ("files", "results", "file", "draw"):
        return PureWindowsPath(value).name  # This flavour splits at either kind of slash.
    return value


def _packages() -> dict[str, str]:
    try:
        requirements = metadata.requires("spmoe") or []
    except metadata.PackageNotFoundError:
        requirements = ["numpy", "scipy", "pandas", "numba", "scikit-learn", "snakemake"]
    names = [re.split(r"[^\w.-]", line)[0] for line in requirements if "extra ==" not in line]
    versions = {"spmoe": __version__}
    for name in sorted([*names, "llvmlite"]):
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            versions[name] = "not installed"
    return versions


def _cpu() -> str:
    listing = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.+)", listing.read_text()) if listing.exists() else None
    return named[1] if named else platform.processor() or platform.machine()


def _blas() -> str:
    blas = np.show_config(mode="dicts").get("Build Dependencies", {}).get("blas", {})
    return f"{blas.get('name', 'unknown')} {blas.get('version', '')}".strip()


def _stages(timings: Path) -> dict[str, dict[str, float]]:
    """Each rule's jobs and their summed wall time, from Snakemake's benchmark files."""
    stages: dict[str, dict[str, float]] = {}
    for path in sorted(timings.rglob("*.tsv")):
        rule = path.relative_to(timings).parts[0].removesuffix(".tsv")
        stage = stages.setdefault(rule, {"jobs": 0, "seconds": 0.0})
        stage["jobs"] += 1
        stage["seconds"] = round(stage["seconds"] + pd.read_csv(path, sep="\t")["s"].mean(), 1)
    return stages
