"""Where the workflow and its blocks of replications live, and what made them.

The Snakefile imports this module, so it uses the standard library alone.
"""

import hashlib
import json
import re
from pathlib import Path
from typing import Any, NamedTuple

PACKAGE = Path(__file__).resolve().parents[1]

_BLOCK_NAME = re.compile(r"(\d+)-(\d+)\.csv")
_SIMULATION_KEYS = ("seed", "methods", "estimator", "criteria", "simulation")


def workflow_root() -> Path:
    """The folder with the Snakefile: inside an installed package, or else the checkout."""
    packaged = PACKAGE / "_workflow"
    return packaged if packaged.is_dir() else PACKAGE.parent


def slug(name: str) -> str:
    """A file name for `name` that is safe in a shell, and distinct for distinct names."""
    if re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_]{0,39}", name):
        return name
    readable = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")[:30] or "case"
    return f"{readable}-{_short_hash(name.encode())}"


def code_hash(*paths: str, without: str | None = None) -> str:
    """A hash of these modules or subpackages of spmoe. Snakemake does not watch imported code."""
    files = sorted(
        file.relative_to(PACKAGE).as_posix()
        for path in (PACKAGE / path for path in paths)
        for file in (path.rglob("*") if path.is_dir() else [path])
        if not file.is_dir() and not _is_scratch(file.relative_to(PACKAGE))
    )
    sources = [
        name.encode() + b"\0" + (PACKAGE / name).read_bytes().replace(b"\r\n", b"\n")
        for name in files
        if without is None or not name.startswith(f"{without}/")
    ]
    return _short_hash(b"\0".join(sources))


def _is_scratch(path: Path) -> bool:
    """Caches, and the files that editors and file managers leave beside the source."""
    hidden = any(part.startswith((".", "#")) or part == "__pycache__" for part in path.parts)
    return hidden or path.name.endswith("~")


def fit_code_hash() -> str:
    """The hash of the code behind every fit."""
    return code_hash("model", "study/fitting.py", "study/seeds.py", without="model/inference")


def simulation_code_hash() -> str:
    """The hash of the code behind every row of a block."""
    study = code_hash("study/generate.py", "study/metrics.py", "study/replication.py")
    return _short_hash(f"{fit_code_hash()}{study}".encode())


def case_settings(config: dict[str, Any], case: str) -> dict[str, Any]:
    """The part of the config that one case's rows depend on."""
    return {key: config[key] for key in _SIMULATION_KEYS} | {"cases": {case: config["cases"][case]}}


def study_settings(config: dict[str, Any]) -> dict[str, Any]:
    """The part of the config that Tables 1-3 depend on."""
    return {key: config[key] for key in (*_SIMULATION_KEYS, "cases", "replications")}


def fingerprint(config: dict[str, Any], case: str, code: str) -> str:
    """A hash of the settings and code behind a case's rows, which each row carries."""
    return _short_hash(json.dumps([case_settings(config, case), code], sort_keys=True).encode())


def _short_hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:10]


class Block(NamedTuple):
    """Replications `first` to `last` of a case: one job and one file."""

    case: str
    first: int
    last: int

    @property
    def file(self) -> str:
        """The path below the results folder."""
        return f"replications/{slug(self.case)}/{self.first:05d}-{self.last:05d}.csv"


def plan_blocks(config: dict[str, Any]) -> list[Block]:
    """Cover each case's replications with blocks, using those on disk wherever they fit.

    So a run of 30 replications after one of 20 adds the block 21-30, whatever the block size.
    """
    total, size = config["replications"], config["block_size"]
    blocks = []
    for case in config["cases"]:
        folder = Path(config["results"], "replications", slug(case))
        names = filter(None, (_BLOCK_NAME.fullmatch(path.name) for path in folder.glob("*.csv")))
        stored = sorted((int(name[1]), int(name[2])) for name in names)
        # Sorted, so that the longest block from each start is the one kept.
        ends = {first: last for first, last in stored if first <= last <= total}
        first = 1
        while first <= total:
            boundary = ((first - 1) // size + 1) * size
            before_stored = (start - 1 for start in ends if start > first)
            last = ends.get(first) or min(boundary, total, *before_stored)
            blocks.append(Block(case, first, last))
            first = last + 1
    return blocks
