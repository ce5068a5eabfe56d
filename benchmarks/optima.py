"""How often a search comes within 0.5 of the best known log-likelihood, and at what cost."""

import os
from collections.abc import Iterator
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd

from benchmarks.common import Request, Row, cpu_time, duration, many_experts, study_data, study_keys
from spmoe.model.fitted import Fitted
from spmoe.model.fitting import fit
from spmoe.model.observations import Observations, observe
from spmoe.model.options import Options
from spmoe.study.running.parallel import parallel_map
from spmoe.study.seeds import SeedKey

_NEAR = 0.5
_SEEDS = range(5)

Trial = dict[str, float]


def measure(request: Request) -> Iterator[Row]:
    workers = os.cpu_count() or 1
    known = _read_known(request.known_optima) if request.known_optima else None
    for n_experts, errors in product((2, 3, 4, 5), ("normal", "t", "npmle")):
        keys = study_keys(2 if request.quick else 30, 200 if n_experts == 2 else 200 * n_experts)
        trials = parallel_map(partial(_on_drawn_rows, n_experts, errors), keys, workers)
        yield _row(f"Drawn, K = {n_experts}", errors, trials)
    if known is not None:
        for errors, own in known.groupby("errors"):
            tasks = product(own.to_dict("records"), _SEEDS)
            trials = parallel_map(_on_file, tasks, workers)
            yield _row(f"{own['data'].nunique()} files", str(errors), trials)


def _read_known(file: Path) -> pd.DataFrame:
    known = pd.read_csv(file)
    known["data"] = [file.with_name(f"{name}.csv") for name in known["data"]]
    if missing := sorted({path.name for path in known["data"] if not path.exists()}):
        raise click.ClickException(f"Put {', '.join(missing)} beside {file}, which lists them.")
    return known


def _on_drawn_rows(n_experts: int, errors: str, key: SeedKey) -> Trial:
    """The best known is that of 100 starts, or of a default search, with other seeds."""
    rows = observe(*(study_data(key) if n_experts == 2 else many_experts(key, n_experts)))
    others = [
        fit(Options(n_experts, errors, n_init, random_state=key.integer(str(n_init))), rows)
        for n_init in (100, "auto")
    ]
    best = max((other.log_likelihood for other in others if not other.thin), default=-np.inf)
    return _trial(rows, n_experts, errors, key.integer("starts"), best)


def _on_file(task: tuple[dict[str, Any], int]) -> Trial:
    known, seed = task
    table = pd.read_csv(known["data"]).to_numpy(float)
    rows = observe(table[:, :-1], table[:, -1])
    return _trial(rows, known["experts"], known["errors"], seed, known["log_likelihood"])


def _trial(rows: Observations, n_experts: int, errors: str, seed: int, best: float) -> Trial:
    def search(n_init: int | str) -> tuple[float, Fitted]:
        return cpu_time(partial(fit, Options(n_experts, errors, n_init, random_state=seed), rows))

    search(1)  # loads the kernels
    (seconds, default), (ten_seconds, ten) = search("auto"), search(10)
    return {
        "default": default.log_likelihood >= best - _NEAR,
        "ten": ten.log_likelihood >= best - _NEAR,
        "confirmed": bool(default.confirmed),
        "confirmed_miss": bool(default.confirmed and default.log_likelihood < best - _NEAR),
        "seconds": seconds,
        "ten_seconds": ten_seconds,
    }


def _row(data: str, errors: str, trials: list[Trial]) -> Row:
    mean, count = pd.DataFrame(trials).mean(), pd.DataFrame(trials).sum().astype(int)
    return {
        "Data": data,
        "Errors": errors,
        "Fits": str(len(trials)),
        "Default reaches it": str(count["default"]),
        "Ten starts do": str(count["ten"]),
        "Confirmed": str(count["confirmed"]),
        "Of them missed": str(count["confirmed_miss"]),
        "Default's time": duration(mean["seconds"]),
        "Times that of ten starts": f"{mean['seconds'] / mean['ten_seconds']:.2g}",
    }
