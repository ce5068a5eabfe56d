"""Fitting blocks, and gathering the generators' blocks into jobs.

A grid can have hundreds of cases whose fits take less time than a job needs to start. So one job
fits a batch of their blocks. Each block still has its own file, whose fingerprint tells whether it
must be fitted: a grid that grows, or a job that is tried again, fits only what is missing.
"""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from spmoe.study.config.settings import Config, is_drawn
from spmoe.study.simulation.block_plan import Block, current_methods, plan_study


class Batch(NamedTuple):
    """The blocks that start at replications `first` to `last`, in cases `start` to `stop` - 1.

    These four numbers are all that a cluster's node is told of its job.
    """

    start: int
    stop: int
    first: int
    last: int

    def cases_of(self, config: Config) -> Config:
        """`config` with the batch's cases alone."""
        names = list(config["cases"])[self.start : self.stop]
        return config | {"cases": {name: config["cases"][name] for name in names}}

    def blocks(self, config: Config, code: str) -> list[Block]:
        """Those that are still to be fitted."""
        own = self.cases_of(config)
        planned = [b for b in plan_study(own, code) if self.first <= b.first <= self.last]
        return missing_blocks(own, planned, code)


def missing_blocks(config: Config, blocks: Sequence[Block], code: str) -> list[Block]:
    """Those of the generators' blocks whose files are absent or out of date."""

    def is_stored(block: Block) -> bool:
        has_details = Path(config["results"], block.details_file).is_file()
        return has_details and bool(current_methods(config, block, code))

    return [block for block in blocks if is_drawn(config, block.case) and not is_stored(block)]


def plan_batches(
    config: Config, missing: Sequence[Block], seconds: Callable[[Block], float], limit: float
) -> list[Batch]:
    """Batches that hold each missing block once. Each is closed when it has `limit` seconds."""
    size, position = config["block_size"], {case: i for i, case in enumerate(config["cases"])}
    work: dict[int, dict[int, float]] = {}  # by span of replications, and by case
    for block in missing:
        cases = work.setdefault((block.first - 1) // size, {})
        cases[position[block.case]] = cases.get(position[block.case], 0) + seconds(block)
    batches = []
    for span, cases in work.items():
        start, held = min(cases), 0.0
        for case in sorted(cases):
            held += cases[case]
            if held >= limit or case == max(cases):
                batches.append(Batch(start, case + 1, span * size + 1, (span + 1) * size))
                start, held = case + 1, 0.0
    return batches
