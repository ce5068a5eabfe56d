"""Against the last release: CPU time in new processes, on one thread and the same data."""

import io
import json
import os
import resource
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np

from benchmarks.common import CONFIG, Request, Row, duration, survey_table, wide_data

_RELEASE = "1ee01ec"
_ROOT = Path(__file__).parents[1]


class Timing(NamedTuple):
    seconds: float
    log_likelihoods: list[float]
    megabytes: float | None = None


# Runs Python under one version, and returns what it printed and the CPU time of all its processes.
Python = Callable[..., tuple[str, float]]


def measure(request: Request) -> Iterator[Row]:
    count, shrinkage = (1, 10) if request.quick else (15, 1)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        compare = partial(_row, [_exported(folder / "release"), _ROOT], folder)

        def wide_rows(n: int) -> str:
            np.savez(folder / f"{n}.npz", *wide_data(n // shrinkage))
            return f"{n}.npz"

        survey, formula, table = survey_table(request)
        table.to_csv(folder / "survey.csv", index=False)
        tone = _command(_ROOT / "spmoe/data/tone.csv", "-f", "tuned ~ stretchratio")
        yield compare("The first `spmoe fit`, which compiles", tone, cache="first")
        yield compare("`spmoe fit` on the tone data again", tone, cache="first", repeats=7)
        first_fit = _task("first_fit", wide_rows(300_000), whole_process=True)
        yield compare("The first NPMLE fit of 300,000 rows", first_fit)
        scale = CONFIG["replications"] / count
        yield compare("Simulations 1-3", _task("simulations", count, scale=scale), repeats=3)
        for label, errors in (("NPMLE", "npmle"), ("the default", "")):
            work = _task("survey", "survey.csv", formula, errors)
            yield compare(f"{survey}, K = 1-3, {label}", work)
        work = _task("imputation", "survey.csv", formula)
        yield compare(f"{survey}, two NPMLE experts, 20 imputations", work)
        yield compare("600 rows of one population, K = 1-3, NPMLE", _task("one_population"))
        work = _task("one_fit", wide_rows(20_000), "normal")
        yield compare("Normal, 20,000 rows, 16 covariates", work, repeats=7)
        work = _task("one_fit", wide_rows(1_000_000), "npmle")
        yield compare("NPMLE, a million rows", work, repeats=3)


def _exported(folder: Path) -> Path:
    archive = subprocess.run(["git", "archive", _RELEASE], cwd=_ROOT, capture_output=True)
    if archive.returncode:
        raise click.ClickException(f"This section needs a Git checkout that holds {_RELEASE}.")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return folder


def _task(
    *arguments: object, scale: float = 1, whole_process: bool = False
) -> Callable[[Python], Timing]:
    def timed(python: Python) -> Timing:
        printed, in_all = python(_ROOT / "benchmarks/timed_tasks.py", *arguments)
        timing = Timing(*json.loads(printed))
        return timing._replace(seconds=in_all if whole_process else scale * timing.seconds)

    return timed


def _command(*arguments: object) -> Callable[[Python], Timing]:
    def timed(python: Python) -> Timing:
        printed, seconds = python("-m", "spmoe", "fit", "--json", *arguments)
        return Timing(seconds, [json.loads(printed)["log_likelihood"]])

    return timed


def _row(
    trees: list[Path],
    folder: Path,
    work: str,
    timed: Callable[[Python], Timing],
    cache: str = "cache",
    repeats: int = 1,
) -> Row:
    """Time the work under each version by turns, and keep the least time of each."""

    def python(tree: Path, *arguments: object) -> tuple[str, float]:
        variables = os.environ | {"PYTHONPATH": str(tree), "SPMOE_CACHE_DIR": str(folder / cache)}
        command, before = [sys.executable, *map(str, arguments)], _children_time()
        finished = subprocess.run(
            command, cwd=folder, env=variables, check=True, capture_output=True, text=True
        )
        return finished.stdout, _children_time() - before

    turns = [[timed(partial(python, tree)) for tree in trees] for _ in range(repeats)]
    old, new = map(min, zip(*turns, strict=True))
    return {
        "Work": work,
        _RELEASE: duration(old.seconds),
        "Ours": duration(new.seconds),
        "Times as fast": f"{old.seconds / new.seconds:.2f}",
        "Its log-likelihoods": ", ".join(f"{value:.2f}" for value in old.log_likelihoods),
        "Our log-likelihoods": ", ".join(f"{value:.2f}" for value in new.log_likelihoods),
        "Peak MB": f"{old.megabytes:.0f}, {new.megabytes:.0f}" if old.megabytes else "",
    }


def _children_time() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
