"""How the replications are divided into blocks, and the fingerprint that their rows carry."""

import json
import re
from pathlib import Path
from typing import NamedTuple

from spmoe.study.config.settings import Config, case_settings
from spmoe.study.running.source import short_hash

_BLOCK_NAME = re.compile(r"(\d+)-(\d+)\.csv")


def slug(name: str) -> str:
    """A file name for `name` that is safe in a shell, and distinct for distinct names."""
    if re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_]{0,39}", name):
        return name
    readable = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")[:30] or "case"
    return f"{readable}-{short_hash(name)}"


def fingerprint(config: Config, case: str, code: str) -> str:
    """A hash of the settings and code behind a case's rows, which each row carries."""
    return short_hash(json.dumps([case_settings(config, case), code], sort_keys=True))


class Block(NamedTuple):
    """Replications `first` to `last` of a case: one job and one file."""

    case: str
    first: int
    last: int

    @property
    def file(self) -> str:
        """The path below the results folder."""
        return f"replications/{slug(self.case)}/{self.first:05d}-{self.last:05d}.csv"


def plan_blocks(config: Config) -> list[Block]:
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
