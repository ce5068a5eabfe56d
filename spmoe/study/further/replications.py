"""Running a function over named replications, whose data sets are those of the main study."""

from collections.abc import Callable, Iterable
from functools import partial
from itertools import chain
from typing import Any

import pandas as pd

from spmoe.study.config.settings import Config
from spmoe.study.running.parallel import parallel_map
from spmoe.study.seeds import SeedKey

Row = dict[str, Any]


def chosen_cases(config: Config, target: str) -> list[str]:
    """The target's cases, less any that the config has dropped from the main study."""
    cases = [case for case in config[target]["cases"] if case in config["cases"]]
    if not cases:
        raise ValueError(
            f"{target}.cases names none of the study's cases. "
            f"Choose from {', '.join(config['cases'])}."
        )
    return cases


def seed_keys(
    config: Config, cases: Iterable[str], sizes: Iterable[tuple[int, int]]
) -> list[SeedKey]:
    """The first so many replications of each case, for each (n, count) in `sizes`."""
    return [
        SeedKey(config["seed"], case, n, replication)
        for (n, count) in sizes
        for case in cases
        for replication in range(1, count + 1)
    ]


def collect(
    function: Callable[[Config, Any], list[Row]], config: Config, tasks: Iterable[Any], workers: int
) -> pd.DataFrame:
    """The rows that `function(config, task)` returns for every task."""
    results = parallel_map(partial(function, config), tasks, workers)
    return pd.DataFrame(list(chain.from_iterable(results)))
