"""The benchmarks' data and clock."""

import statistics
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, TypeVar

import click
import numpy as np
import pandas as pd

from spmoe import read_table
from spmoe.model.arrays import Array
from spmoe.study.config.loading import load_config
from spmoe.study.real_data.survey_preparation import load_survey, survey_design
from spmoe.study.seeds import SeedKey
from spmoe.study.simulation.generate import draw_training

Result = TypeVar("Result")
Row = dict[str, str]

SEED = 1  # not the study's
CONFIG = load_config(seed=SEED)
NHANES_FORMULA = (
    "hei ~ C(sex) + age + C(income) + C(education) + bmi + glucose + cholesterol + energy + water"
    " + protein + fat + sodium"
)
# The shares that NHANES lacks of glucose, cholesterol, BMI and income.
_MISSING = {"x1": 0.56, "x2": 0.05, "x3": 0.01, "quartile": 0.09}


class Request(NamedTuple):
    """The command line's options."""

    quick: bool
    survey_config: Path | None
    known_optima: Path | None
    nhanes: Path | None


def study_keys(count: int, n: int) -> list[SeedKey]:
    """Name `count` data sets of the paper's design, taking the error cases in turn."""
    cases = list(CONFIG["cases"])
    return [SeedKey(SEED, cases[i % len(cases)], n, 1 + i // len(cases)) for i in range(count)]


def study_data(key: SeedKey) -> tuple[Array, Array]:
    sample = draw_training(CONFIG, key)
    return sample.X, sample.y


def many_experts(key: SeedKey, n_experts: int) -> tuple[Array, Array]:
    """Draw a random gate and experts on two covariates, with scaled t errors."""
    rng = key.rng("many experts")
    gate, experts = rng.standard_normal((2, n_experts, 3))
    X = rng.standard_normal((key.n, 2))
    design = np.column_stack([np.ones(key.n), X])
    chosen = np.argmax(design @ gate.T + rng.gumbel(size=(key.n, n_experts)), axis=1)
    return X, np.sum(design * experts[chosen], axis=1) + 0.25 * rng.standard_t(4, key.n)


def wide_data(n: int, group_size: int = 1) -> tuple[Array, Array]:
    """Draw two overlapping experts on 16 covariates, with t errors of 5 degrees of freedom.

    The rows of a group have the same covariates and expert.
    """
    rng = np.random.default_rng(SEED)
    gate, first, second = 0.5 * rng.standard_normal((3, 16))
    X = rng.standard_normal((n // group_size, 16))
    mean = np.where(X @ gate > rng.logistic(size=len(X)), X @ first, 1 + X @ second)
    X = X if group_size == 1 else X.repeat(group_size, axis=0)
    return X, mean.repeat(group_size) + rng.standard_t(5, n)


def survey_table(request: Request) -> tuple[str, str, pd.DataFrame]:
    """Return the name, formula and rows of the survey that is asked for, or of a stand-in."""
    if request.survey_config is not None:
        *_, (name, spec) = load_config(request.survey_config)["surveys"].items()
        if not spec["files"]:
            raise click.ClickException(
                f"The survey {name} names no files. Give them under `files`."
            )
        design, response = survey_design(load_survey(spec["files"], spec).rows, spec)
        return (
            name,
            "y ~ .",
            pd.DataFrame(np.asarray(design)).add_prefix("x").assign(y=np.asarray(response)),
        )
    if request.nhanes is not None:
        return "NHANES", NHANES_FORMULA, read_table(request.nhanes)
    X, y = wide_data(1500 if request.quick else 15_000)
    table = pd.DataFrame(X[:, 1:], columns=[f"x{j}" for j in range(1, X.shape[1])])
    table = table.assign(y=y, quartile=pd.qcut(X[:, 0], 4, labels=list("abcd")))
    rng = np.random.default_rng([SEED, 1])
    for name, share in _MISSING.items():
        table[name] = table[name].mask(rng.random(len(y)) < share)
    return "Drawn survey", "y ~ .", table


def cpu_time(work: Callable[[], Result], repeats: int = 1) -> tuple[float, Result]:
    """Return the median CPU seconds of the work, and its result."""
    seconds = []
    for _ in range(repeats):
        started = time.process_time()
        result = work()
        seconds.append(time.process_time() - started)
    return statistics.median(seconds), result


def duration(seconds: float) -> str:
    if seconds < 1e-3:
        return f"{1e6 * seconds:.3g} µs"
    if seconds < 1:
        return f"{1000 * seconds:.3g} ms"
    return f"{seconds:.3g} s" if seconds < 100 else f"{seconds:,.0f} s"
