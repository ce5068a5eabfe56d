"""Whether `spmoe.fit`, left to its defaults, takes skewed errors for further experts."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
from scipy import stats

from spmoe.model.selection import Comparison
from spmoe.study.config.settings import Config
from spmoe.study.further.extensions.formula_fits import (
    fit_frame,
    matched_experts,
    score_experts,
    warning_kinds,
)
from spmoe.study.further.replications import Row, collect, seed_keys
from spmoe.study.seeds import SeedKey
from spmoe.study.simulation.generate import draw_sample

NORMAL = "Normal"
ERRORS: dict[str, Config] = {
    "Gamma(2)": {"family": "gamma", "shapes": [2]},
    "Lognormal(0.5)": {"family": "lognorm", "shapes": [0.5]},
    "Gumbel": {"family": "gumbel_r", "shapes": []},
    NORMAL: {"family": "norm", "shapes": []},
}
# Unlike the paper's, these experts overlap. Their intercepts keep the response positive, so that
# the fit also tries its logarithm.
LINES = np.array([[12, 1.5, 0.5], [10, -1, 1]])
GATE = np.array([[0.5, 0.8, 0]])


def choices(config: Config, workers: int) -> pd.DataFrame:
    """A row for each error distribution, true number of experts and replication.

    The experts' coefficients are scored only where the true number was chosen.
    """
    settings = config["extensions"]["default_choice"]
    keys = seed_keys(config, ERRORS, [(settings["sample_size"], settings["replications"])])
    return collect(_choose, config, product((1, 2), keys), workers)


def draw_frame(key: SeedKey, n_experts: int) -> pd.DataFrame:
    """Rows of the first so many `LINES`, with errors of mean 0 and standard deviation 1."""
    errors = ERRORS[key.case]
    shape = getattr(stats, errors["family"])(*errors["shapes"])
    standardized = errors | {
        "weight": 1,
        "location": -shape.mean() / shape.std(),
        "scale": 1 / shape.std(),
    }
    model = {
        "covariate_sd": 1,
        "expert_coefficients": LINES[:n_experts],
        "gate_coefficients": GATE[: n_experts - 1],
    }
    rng = key.rng(f"{n_experts} experts")
    sample = draw_sample(model, [[standardized]] * n_experts, key.n, rng)
    return pd.DataFrame(sample.X, columns=["x", "z"]).assign(y=sample.y)


def _choose(config: Config, task: tuple[int, SeedKey]) -> list[Row]:
    n_experts, key = task
    fitted = fit_frame(
        draw_frame(key, n_experts), level=config["extensions"]["level"], seed=key.integer("starts")
    )
    comparison, truth = fitted.analysis.comparison, LINES[:n_experts]
    row = key._asdict() | {
        "true_experts": n_experts,
        "experts": comparison.best.n_experts,
        "skewed": comparison.best.family.skewed,
        "symmetric_experts": _symmetric_choice(comparison),
        "warnings": warning_kinds(fitted),
    }
    if comparison.best.n_experts == n_experts:
        row |= score_experts(matched_experts(fitted, truth), truth)
    return [row]


def _symmetric_choice(comparison: Comparison) -> int:
    """The number of experts that the same rule picks from the symmetric fits alone."""
    symmetric = {name: fit for name, fit in comparison.all_fits.items() if not fit.family.skewed}
    return replace(comparison, all_fits=symmetric).best.n_experts
