"""A random intercept and slope: CPU time beside lme4 and flexmix, and growth with the groups."""

import shutil
import subprocess
import tempfile
import tracemalloc
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import click
import numpy as np
import pandas as pd

from benchmarks.common import SEED, Request, Row, cpu_time, duration
from spmoe import MixtureOfExperts
from spmoe.study.further.extensions.random_effects import Truth, draw_visits

_NEEDS_R = "This needs R. On Debian: apt-get install r-cran-lme4 r-cran-flexmix r-cran-mvtnorm"


def measure(request: Request) -> Iterator[Row]:
    if shutil.which("Rscript") is None:
        raise click.ClickException(_NEEDS_R)
    sizes = (150, 1000) if request.quick else (150, 1000, 10_000, 100_000)
    for n_experts, most_for_peer in ((1, 10_000), (2, 150)):
        for n_groups in sizes:
            visits = draw_visits(Truth(n_experts), n_groups, np.random.default_rng(SEED))
            fit = partial(_fit, visits, n_experts)
            _fit(visits.head(300), n_experts)  # loads the kernels
            seconds, value = cpu_time(fit, 5 if n_groups <= 1000 else 1)
            tracemalloc.start()
            fit()
            megabytes = tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
            row = {
                "Experts": str(n_experts),
                "Groups": f"{n_groups:,}",
                "spmoe": duration(seconds),
                "Peak memory": f"{megabytes:,.1f} MB",
                "Log-likelihood": f"{value:.3f}",
            }
            if n_groups <= most_for_peer:
                their_seconds, their_value = _in_r(visits, n_experts)
                row["Peer"] = (
                    f"{'lme4' if n_experts == 1 else 'flexmix'}, {duration(their_seconds)}"
                )
                row["Peer's log-likelihood"] = f"{their_value:.3f}"
                row["Ratio"] = f"{their_seconds / seconds:.3g}"
            yield row


def _fit(visits: pd.DataFrame, n_experts: int) -> float:
    model = MixtureOfExperts(
        n_experts, "normal", gate_features=[], random_features=["year"], random_state=0
    )
    return model.fit(visits[["year"]], visits["y"], groups=visits["id"]).log_likelihood_


def _in_r(visits: pd.DataFrame, n_experts: int) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        visits.to_csv(file := f"{folder}/visits.csv", index=False)
        command = ["Rscript", str(Path(__file__).with_suffix(".R")), str(n_experts), file]
        finished = subprocess.run(command, capture_output=True, text=True, check=False)
    if finished.returncode:
        raise click.ClickException(f"R failed. {_NEEDS_R}\n{finished.stderr}")
    seconds, value = finished.stdout.split()[-2:]
    return float(seconds), float(value)
