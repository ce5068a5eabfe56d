"""Against release d224bbe, on the same data, with each version's defaults."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import click
import numpy as np
import pandas as pd

from benchmarks.common import CONFIG, Request, Row, duration, wide_data

_RELEASE = "d224bbe"
_ROOT = Path(__file__).parents[1]

Timing = tuple[float, float]  # seconds, and the log-likelihood


def measure(request: Request) -> Iterator[Row]:
    count, n = (1, 20_000) if request.quick else (15, 1_000_000)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        compare = partial(_row, [_exported(folder / "release"), _ROOT], folder)
        X, y = wide_data(n)
        np.savez(folder / "rows.npz", X, y)
        pd.DataFrame(X).add_prefix("x").assign(y=y).to_csv(
            folder / "rows.csv", index=False, float_format="%.6f"
        )
        tone = _command(str(_ROOT / "spmoe/data/tone.csv"), "-f", "tuned ~ stretchratio")
        # First, since it fills the empty cache that the other rows use.
        yield compare("The first `spmoe fit`, which compiles", tone)
        yield compare("`spmoe fit` on the tone data, K = 1-3", tone)
        scale = CONFIG["replications"] / count
        yield compare("Simulations 1-3, CPU time", _task("simulations", count, cpu_scale=scale))
        for errors, n_jobs in (("normal", 1), ("npmle", 1), ("npmle", 2)):
            work = f"{errors}, {n:,} rows, {'one thread' if n_jobs == 1 else 'two threads'}"
            yield compare(work, _task("one_fit", "rows.npz", errors, n_jobs))
        whole = _command("rows.csv", "-f", "y ~ .", "-k", "2", "--errors", "normal", "--out", "fit")
        yield compare(f"`spmoe fit --out`, normal, a CSV of {n:,} rows", whole)


def _exported(folder: Path) -> Path:
    archive = subprocess.run(["git", "archive", _RELEASE], cwd=_ROOT, capture_output=True)
    if archive.returncode:
        raise click.ClickException(f"This section needs a Git checkout that holds {_RELEASE}.")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return folder


def _task(*arguments: object, cpu_scale: float = 0) -> Callable[[Callable[..., str]], Timing]:
    def timed(python: Callable[..., str]) -> Timing:
        printed = python(_ROOT / "benchmarks/timed_tasks.py", *arguments)
        cpu, wall, log_likelihood = map(float, printed.split())
        return cpu_scale * cpu or wall, log_likelihood

    return timed


def _command(*arguments: str) -> Callable[[Callable[..., str]], Timing]:
    def timed(python: Callable[..., str]) -> Timing:
        started = time.perf_counter()
        printed = python("-m", "spmoe", "fit", "--json", *arguments)
        return time.perf_counter() - started, json.loads(printed)["log_likelihood"]

    return timed


def _row(
    trees: list[Path], folder: Path, work: str, timed: Callable[[Callable[..., str]], Timing]
) -> Row:
    def python(tree: Path, *arguments: object) -> str:
        variables = os.environ | {"PYTHONPATH": str(tree), "SPMOE_CACHE_DIR": str(folder / "cache")}
        command = [sys.executable, *map(str, arguments)]
        return subprocess.run(
            command, cwd=folder, env=variables, check=True, capture_output=True, text=True
        ).stdout

    (before, old), (now, new) = (timed(partial(python, tree)) for tree in trees)
    return {
        "Work": work,
        _RELEASE: duration(before),
        "Now": duration(now),
        "Times as fast": f"{before / now:.2f}",
        "Its log-likelihood": f"{old:.2f}",
        "Ours": f"{new:.2f}",
    }
