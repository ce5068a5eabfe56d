"""Whether the default with random effects finds the classes of trajectories, and covers them."""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

from spmoe.analysis.interface import fit
from spmoe.model.cautions import FitWarning
from spmoe.study.config.settings import Config
from spmoe.study.further.extensions.formula_fits import matched_experts, score_experts
from spmoe.study.further.replications import Row, collect, seed_keys
from spmoe.study.seeds import SeedKey

LINES = np.array([[20.0, -0.3], [20.0, -2.5]])  # each class's intercept and slope
RANDOM_FACTOR = np.array([[2.0, 0.0], [0.16, 0.37]])  # of the effects' covariance; errors have SD 1
MOST_VISITS, YEARS = 9, 6.0
WIDER = 5.0


class Truth(NamedTuple):
    n_experts: int
    outlying_share: float = 0.0  # of people, whose effects and errors are `WIDER`


TRUTHS = {
    "One population": Truth(1),
    "Two classes": Truth(2),
    "One population with outliers": Truth(1, 0.05),
    "Two classes with outliers": Truth(2, 0.05),
}


def trajectories(config: Config, workers: int) -> pd.DataFrame:
    """A row for each replication of `TRUTHS`."""
    settings = config["extensions"]["random_effects"]
    keys = seed_keys(config, TRUTHS, [(settings["people"], settings["replications"])])
    return collect(_fit, config, keys, workers)


def draw_visits(truth: Truth, n_people: int, rng: np.random.Generator) -> pd.DataFrame:
    """People have from one visit up, at uneven times. Treatment makes the second class rarer."""
    person = np.repeat(np.arange(n_people), rng.integers(1, MOST_VISITS + 1, n_people))
    year, treated = rng.uniform(0, YEARS, len(person)), rng.integers(2, size=n_people)
    second = (rng.random(n_people) < np.where(treated, 0.25, 0.5)) & (truth.n_experts == 2)
    scale = np.where(rng.random(n_people) < truth.outlying_share, WIDER, 1.0)
    effects = scale[:, None] * rng.standard_normal((n_people, 2)) @ RANDOM_FACTOR.T
    intercept, slope = (LINES[second.astype(int)] + effects)[person].T
    y = intercept + slope * year + scale[person] * rng.standard_normal(len(person))
    return pd.DataFrame({"y": y, "year": year, "treated": treated[person], "id": person})


def _fit(config: Config, key: SeedKey) -> list[Row]:
    truth = TRUTHS[key.case]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        fitted = fit(
            "y ~ year + (1 + year | id)",
            draw_visits(truth, key.n, key.rng("trajectories")),
            gate="treated",
            alternatives=False,  # which never change the choice
            level=config["extensions"]["level"],
            seed=key.integer("starts"),
        )
    chosen, lines = fitted.saved.fitted, LINES[: truth.n_experts]
    row = key._asdict() | {"true_experts": truth.n_experts, "experts": chosen.n_experts}
    row["errors"] = chosen.options.errors
    if chosen.n_experts == truth.n_experts:
        row |= score_experts(matched_experts(fitted, lines), lines)
    return [row]
