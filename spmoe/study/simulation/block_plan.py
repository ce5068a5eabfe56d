"""How the replications are divided into blocks, and the fingerprint that their rows carry.

The paper's methods share their searches, so one job fits them and one file holds them. Any other
method has blocks of its own, and so has one of the paper's that is added after the others are done.
"""

import csv
import json
import re
from collections.abc import Iterator
from itertools import groupby, takewhile
from pathlib import Path
from typing import NamedTuple

from spmoe.study.config.settings import Config, all_methods, case_settings, paper_methods, with_only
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


def method_folder(method: str) -> str:
    """A family's name as it is, and any other name made safe."""
    return method if re.fullmatch(r"[a-z][a-z0-9-]{0,39}", method) else slug(method)


class Block(NamedTuple):
    """Replications `first` to `last` of a case: one job and one file.

    `method` is None for the block that the paper's methods share.
    """

    case: str
    first: int
    last: int
    method: str | None = None

    @property
    def replications(self) -> range:
        return range(self.first, self.last + 1)

    @property
    def file(self) -> str:
        """The path below the results folder."""
        own = "" if self.method is None else f"{method_folder(self.method)}/"
        return f"replications/{slug(self.case)}/{own}{self.first:05d}-{self.last:05d}.csv"

    @property
    def details_file(self) -> str:
        """The fits' intervals and times. They lie apart, so that `file` is the same in any run."""
        return "details" + self.file.removeprefix("replications")


def plan_blocks(config: Config) -> list[Block]:
    """The shared blocks that cover each case's replications."""
    whole = (Block(case, 1, config["replications"]) for case in config["cases"])
    return [block for span in whole for block in _divided(config, span)]


def plan_study(config: Config, code: str) -> list[Block]:
    """The blocks that hold every method's fits, with as few still to fit as the disk allows."""
    held = {block: _methods_in(config, block, code) for block in plan_blocks(config)}
    blocks = [block for block in held if held[block] & set(config["methods"])]
    for method in all_methods(config):
        lacking = {block: (block.case, method not in held[block]) for block in held}
        for (case, lacks), group in groupby(held, lacking.__getitem__):
            if lacks:
                neighbours = list(group)
                span = Block(case, neighbours[0].first, neighbours[-1].last, method)
                blocks += _divided(config, span)
    return blocks


def _divided(config: Config, span: Block) -> Iterator[Block]:
    """Cover `span` with blocks, using those on disk wherever they fit.

    So a run of 30 replications after one of 20 adds the block 21-30, whatever the block size.
    """
    size, folder = config["block_size"], Path(config["results"], span.file).parent
    names = filter(None, (_BLOCK_NAME.fullmatch(path.name) for path in folder.glob("*.csv")))
    stored = sorted((int(name[1]), int(name[2])) for name in names)
    # Sorted, so that the longest block from each start is the one kept.
    ends = {first: last for first, last in stored if first <= last <= span.last}
    first = span.first
    while first <= span.last:
        boundary = ((first - 1) // size + 1) * size
        before_stored = (start - 1 for start in ends if start > first)
        last = ends.get(first) or min(boundary, span.last, *before_stored)
        yield span._replace(first=first, last=last)
        first = last + 1


def _methods_in(config: Config, block: Block, code: str) -> set[str]:
    """The methods of a shared block: those in its file if that is current, or else those to fit."""
    return current_methods(config, block, code) or set(paper_methods(config))


def current_methods(config: Config, block: Block, code: str) -> set[str]:
    """The methods in a block's file, if that was made with these settings and this code."""
    try:
        with Path(config["results"], block.file).open(encoding="utf-8", newline="") as file:
            rows = csv.DictReader(file)
            head = list(takewhile(lambda row: row["replication"] == str(block.first), rows))
        stored = list(dict.fromkeys(row["method"] for row in head))
        if head[0]["fingerprint"] == fingerprint(with_only(config, stored), block.case, code):
            return set(stored)
    except (OSError, ValueError, LookupError, csv.Error):
        pass  # The file is absent, or is damaged, which the summary will report.
    return set()
