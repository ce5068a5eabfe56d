"""A grid of small cases through the target `compare`, on one core. Shares are of its CPU time."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.common import Request, Row, duration
from spmoe.study.simulation.blocks import read_replications

_REPLICATIONS = 20


def measure(request: Request) -> Iterator[Row]:
    n_gaps, n_dfs = (2, 2) if request.quick else (20, 10)
    grid = {"gap": [4 + i / 4 for i in range(n_gaps)], "df": [3 + i for i in range(n_dfs)]}
    spmoe = [sys.executable, "-m", "spmoe"]
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([*spmoe, "new-study", folder], check=True, capture_output=True)
        command = [*spmoe, "reproduce", "--cores=1", "--configfile=study.yaml", "--", "compare"]
        command += ["--config", f"cases.lines.with={grid}", "competitors.K-lines=null"]
        command.append(f"replications={_REPLICATIONS}")
        before = _children_seconds()
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        whole = _children_seconds() - before
        rows = read_replications(Path(folder, "results"), details=True)
    parts = {
        "Fits": rows["search_seconds"].sum(),
        "Fits repeated for their time": rows["seconds"].sum(),
        "Standard errors": rows["interval_seconds"].sum(),
    }
    parts["All else"] = whole - sum(parts.values())
    yield {
        "Cases": str(n_gaps * n_dfs),
        "Replications": str(_REPLICATIONS),
        "Whole run": duration(whole),
        **{name: f"{seconds / whole:.0%}" for name, seconds in parts.items()},
    }


def _children_seconds() -> float:
    times = os.times()
    return times.children_user + times.children_system
