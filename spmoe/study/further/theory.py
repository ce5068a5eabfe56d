"""Illustrations of the paper's consistency theorem and its monotonicity proposition, for NPMLE."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from spmoe.model.fitted import Fitted
from spmoe.study.config.settings import Config, case_errors, true_experts
from spmoe.study.further.replications import Row, chosen_cases, collect, seed_keys
from spmoe.study.models import fit_model, flags
from spmoe.study.seeds import SeedKey
from spmoe.study.simulation.generate import draw_training, error_density
from spmoe.study.simulation.metrics import match_experts, parameter_errors

_TRACED = 5


def rates(config: Config, workers: int) -> pd.DataFrame:
    """A row for each fit: its errors, and the largest fall of its log-likelihood in one step."""
    keys = seed_keys(config, chosen_cases(config, "theory"), config["theory"]["sizes"])
    return collect(_measure, config, keys, workers)


def densities(config: Config, workers: int) -> pd.DataFrame:
    """True and fitted error densities on a grid, in the first replication at the extreme sizes."""
    sizes = [n for n, _ in config["theory"]["sizes"]]
    extremes = [(n, 1) for n in sorted({min(sizes), max(sizes)})]
    keys = seed_keys(config, chosen_cases(config, "theory"), extremes)
    return collect(_tabulate, config, keys, workers)


def traces(config: Config, workers: int) -> pd.DataFrame:
    """The log-likelihood at each iteration of the kept start, in the first replications."""
    smallest = min(n for n, _ in config["theory"]["sizes"])
    keys = seed_keys(config, chosen_cases(config, "theory"), [(smallest, _TRACED)])
    return collect(_trace, config, keys, workers)


def _fit(config: Config, key: SeedKey) -> Fitted:
    rows = draw_training(config, key).rows
    return fit_model(config, "npmle", true_experts(config), key.integer("starts"), rows)


def _density_pairs(
    config: Config, case: str, model: Fitted, reach: float, points: int
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """For each true expert a grid out to `reach` of its widest scale, and both densities on it."""
    order = match_experts(model, config["simulation"])
    for components, k in zip(case_errors(config, case), order, strict=True):
        widest = max(abs(part["location"]) + part["scale"] for part in components)
        # Dense near zero, where the densities bend.
        grid = np.sinh(np.linspace(-1, 1, points) * np.arcsinh(reach * 10)) * widest / 10
        yield grid, error_density(components, grid), np.exp(model.errors[k].logpdf(grid))


def _measure(config: Config, key: SeedKey) -> list[Row]:
    model = _fit(config, key)
    distances = [
        np.trapezoid(np.abs(true - fitted), grid) / 2
        for grid, true, fitted in _density_pairs(config, key.case, model, 50, 401)
    ]
    steps = np.diff(model.history)
    row = key._asdict() | flags(model) | parameter_errors(model, config["simulation"])
    row |= {"density_error": np.mean(distances), "steps": len(steps)}
    return [row | {"largest_fall": np.max(-steps, initial=0.0)}]


def _tabulate(config: Config, key: SeedKey) -> list[Row]:
    pairs = _density_pairs(config, key.case, _fit(config, key), 12, 241)
    return [
        {"case": key.case, "n": key.n, "expert": expert, "at": at, "true": true, "fitted": fitted}
        for expert, curves in enumerate(pairs, 1)
        for at, true, fitted in zip(*curves, strict=True)
    ]


def _trace(config: Config, key: SeedKey) -> list[Row]:
    return [
        key._asdict() | {"iteration": step, "log_likelihood": value}
        for step, value in enumerate(_fit(config, key).history)
    ]
