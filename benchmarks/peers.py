"""Against R's flexmix and mixsqp: CPU time on one thread, warm, on the same data."""

import shutil
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import click
import numpy as np
import pandas as pd

from benchmarks.common import (
    CONFIG,
    Request,
    Row,
    cpu_time,
    duration,
    study_data,
    study_keys,
    wide_data,
)
from spmoe import MixtureOfExperts, fit_scale_mixture
from spmoe.model.arrays import Array
from spmoe.study.config.settings import fitted_experts
from spmoe.study.simulation.replication import fit_replication

DataSets = Sequence[tuple[Array, ...]]

_NEEDS_R = "On Debian: apt-get install r-cran-flexmix r-cran-mixsqp"


def measure(request: Request) -> Iterator[Row]:
    if shutil.which("Rscript") is None:
        raise click.ClickException(f"The peers need R with flexmix and mixsqp. {_NEEDS_R}")
    count, n = (2, 2000) if request.quick else (12, 20_000)
    small = [study_data(key) for key in study_keys(count, 200)]
    two = _in_r("default", 2, small)
    yield _row("Normal, n = 200, K = 2", _ours(small, 2, "normal"), two)
    yield _row("Normal, n = 200, K = 3", _ours(small, 3, "normal"), _in_r("strict", 3, small))
    yield _row("NPMLE, n = 200, K = 2 (peer: Normal)", _ours(small, 2, "npmle"), two)

    wide = [wide_data(n)]
    name = f"Normal, n = {n:,}, 16 covariates, K = 2"
    yield _row(name, _ours(wide, 2, "normal"), _in_r("default", 2, wide))

    residuals = np.random.default_rng(1).standard_t(3, n)
    fit_scale_mixture(residuals[:10])
    seconds, fit = cpu_time(partial(fit_scale_mixture, residuals), 5)
    ours = np.array([[seconds, fit.log_likelihood]])
    yield _row(f"Scale mixture, n = {n:,}", ours, _in_r("scales", 1, [(residuals,)]))
    yield _study(count)


def _ours(data_sets: DataSets, n_experts: int, errors: str) -> Array:
    model = MixtureOfExperts(n_experts, errors, n_init=10, random_state=0)
    return np.array(
        [(cpu_time(partial(model.fit, *data), 3)[0], model.log_likelihood_) for data in data_sets]
    )


def _in_r(task: str, n_experts: int, data_sets: DataSets) -> Array:
    """Return R's CPU seconds, log-likelihood and degeneracy for each data set."""
    with tempfile.TemporaryDirectory() as folder:
        files = [f"{folder}/{index}.csv" for index in range(len(data_sets))]
        for file, data in zip(files, data_sets, strict=True):
            pd.DataFrame(np.column_stack(data)).add_prefix("v").to_csv(file, index=False)
        command = ["Rscript", str(Path(__file__).with_suffix(".R")), task, str(n_experts), *files]
        finished = subprocess.run(command, capture_output=True, text=True, check=False)
    if finished.returncode:
        raise click.ClickException(f"R failed. {_NEEDS_R}\n{finished.stderr}")
    return np.loadtxt(finished.stdout.splitlines()[-len(files) :], ndmin=2)


def _study(count: int) -> Row:
    """Time a sample of the study's data sets, and scale up to all of them."""
    simulation = CONFIG["simulation"]
    ours: list[tuple[float, float]] = []
    theirs: list[Array] = []
    for n in simulation["sample_sizes"]:
        keys = study_keys(count, n)
        fit_replication(CONFIG, keys[0])
        timed = [cpu_time(partial(fit_replication, CONFIG, key)) for key in keys]
        for n_experts in fitted_experts(simulation, n):
            theirs.extend(_in_r("default", n_experts, [study_data(key) for key in keys]))
            ours += [
                (seconds / len(fitted_experts(simulation, n)), row["log_likelihood"])
                for seconds, rows in timed
                for row in rows
                if (row["method"], row["experts"]) == ("normal", n_experts)
            ]
    name = "Simulations 1-3, three methods (peer: Normal alone)"
    n_fits = len(ours) / count * len(CONFIG["cases"]) * CONFIG["replications"]
    return _row(name, np.array(ours), np.array(theirs), n_fits)


def _row(work: str, ours: Array, theirs: Array, n_fits: float = 1) -> Row:
    seconds, their_seconds = n_fits * ours[:, 0].mean(), n_fits * theirs[:, 0].mean()
    higher, degenerate = theirs[:, 1] > ours[:, 1] + 0.01, theirs[:, 2] > 0
    which = f" ({np.sum(higher & degenerate)} degenerate)" if higher.any() else ""
    return {
        "Work": work,
        "spmoe": duration(seconds),
        "Log-likelihood": f"{ours[:, 1].mean():.2f}",
        "Peer": duration(their_seconds),
        "Peer's log-likelihood": f"{theirs[:, 1].mean():.2f}",
        "Peer higher": f"{higher.sum()} of {len(ours)}{which}",
        "Ratio": f"{their_seconds / seconds:.3g}",
    }
