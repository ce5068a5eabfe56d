"""Whether the default's intervals and choices hold from 3 rows for each coefficient to 100."""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from spmoe.study.config.settings import Config
from spmoe.study.further.extensions.formula_fits import fit_frame, matched_experts
from spmoe.study.further.replications import Row, collect
from spmoe.study.seeds import SeedKey

NORMAL, HEAVY, ROUNDED = "Normal", "t(3)", "Rounded"
ERRORS: dict[str, Callable[[np.random.Generator, int], np.ndarray]] = {
    NORMAL: lambda rng, n: rng.standard_normal(n),
    HEAVY: lambda rng, n: rng.standard_t(3, n),
    "Contaminated": lambda rng, n: rng.standard_normal(n) * np.where(rng.random(n) < 0.1, 8, 1),
    "Skewed": lambda rng, n: (rng.standard_gamma(2, n) - 2) / np.sqrt(2),
    ROUNDED: lambda rng, n: rng.standard_normal(n),  # and the response is a whole number
}
GAP = 6.0  # between two experts' intercepts


class Cell(NamedTuple):
    true_experts: int
    coefficients: int  # of each expert
    rows_per_coefficient: int
    errors: str

    @property
    def n(self) -> int:
        return self.true_experts * self.coefficients * self.rows_per_coefficient


def calibration_grid(config: Config, workers: int) -> pd.DataFrame:
    """A row for each cell and replication. Slopes are scored only where the true K was chosen."""
    settings = config["extensions"]["calibration"]
    cells = [Cell(k, d, r, errors) for (k, d, r), errors in product(settings["cells"], ERRORS)]
    return collect(_score, config, product(cells, range(1, settings["replications"] + 1)), workers)


def true_lines(cell: Cell) -> np.ndarray:
    """The second expert has the first's slopes with every other sign reversed. (K, coefficients)"""
    slopes = np.linspace(0.8, 0.2, cell.coefficients - 1)
    lines = [[0, *slopes], [GAP, *(slopes * (-1) ** np.arange(1, len(slopes) + 1))]]
    return np.array(lines[: cell.true_experts])


def _score(config: Config, task: tuple[Cell, int]) -> list[Row]:
    cell, replication = task
    key, lines = SeedKey(config["seed"], cell.errors, cell.n, replication), true_lines(cell)
    rng = key.rng(f"calibration of {cell.true_experts} by {cell.coefficients}")
    design = np.column_stack(
        [np.ones(cell.n), rng.standard_normal((cell.n, cell.coefficients - 1))]
    )
    labels = rng.integers(cell.true_experts, size=cell.n)
    y = (design * lines[labels]).sum(axis=1) + ERRORS[cell.errors](rng, cell.n)
    y = y.round() if cell.errors == ROUNDED else y

    frame = pd.DataFrame(design[:, 1:]).add_prefix("x").assign(y=y)
    fitted = fit_frame(
        frame, alternatives=False, level=config["extensions"]["level"], seed=key.integer("starts")
    )
    chosen = fitted.saved.fitted
    row = cell._asdict() | {
        "replication": replication,
        "experts": chosen.n_experts,
        "skewed": chosen.family.skewed,
    }
    if row["experts"] != cell.true_experts:
        return [row]
    slopes = matched_experts(fitted, lines).query("term != 'Intercept'")
    truth = lines[:, 1:].ravel()
    # Least squares is told each row's expert.
    plain = [np.linalg.lstsq(design[labels == k], y[labels == k])[0][1:] for k in range(len(lines))]
    scores = {
        "covered": np.mean((slopes["lower"] <= truth) & (truth <= slopes["upper"])),
        "squared_error": np.mean((slopes["estimate"] - truth) ** 2),
        "least_squares_error": np.mean((np.ravel(plain) - truth) ** 2),
    }
    return [row | scores]
