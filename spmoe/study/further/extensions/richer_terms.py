"""Whether the default tells a subpopulation from a curve, an interaction or a changing spread."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from spmoe.study.config.settings import Config
from spmoe.study.further.extensions.formula_fits import fit_frame, warning_kinds
from spmoe.study.further.replications import Row, chosen_cases, collect, seed_keys
from spmoe.study.seeds import SeedKey
from spmoe.study.simulation.generate import draw_training


class Truth(NamedTuple):
    n_experts: int
    # From x, z, standard Normal errors and a fair coin, to the response.
    response: Callable[[np.ndarray, np.ndarray, np.ndarray, np.ndarray], np.ndarray]


# None of these is a mixture of lines, which is what the default fits.
SPURIOUS = {
    "Curve": Truth(1, lambda x, z, e, coin: 2 * np.sin(1.5 * x) + 0.5 * z + 0.6 * e),
    "Fan": Truth(1, lambda x, z, e, coin: 1 + x + z + np.exp(0.6 * x) * e),
    "Interaction": Truth(1, lambda x, z, e, coin: 1 + x + z + x * z + e),
    "Two curves": Truth(2, lambda x, z, e, coin: 5 * coin + x**2 + 0.5 * z + 0.6 * e),
}
TWO_LINES = "Two lines"
TRUTHS = SPURIOUS | {
    TWO_LINES: Truth(2, lambda x, z, e, coin: np.where(coin, 2 + 2 * x, -x) + 0.5 * z + 0.8 * e)
}


def alternatives(config: Config, workers: int) -> pd.DataFrame:
    """A row for each replication of `TRUTHS`, and of the paper's design."""
    settings = config["extensions"]["richer_terms"]
    sizes = [(settings["sample_size"], settings["replications"])]
    keys = seed_keys(config, [*TRUTHS, *chosen_cases(config, "extensions")], sizes)
    return collect(_warn, config, keys, workers)


def term_coverage(config: Config, workers: int) -> pd.DataFrame:
    """A row for each replication and part of a model with a spread and a shared coefficient."""
    settings = config["extensions"]["richer_terms"]
    sizes = [(settings["sample_size"], settings["interval_replications"])]
    return collect(_cover, config, seed_keys(config, ("normal", "skew-t"), sizes), workers)


def _covariates(key: SeedKey) -> tuple[np.random.Generator, np.ndarray, np.ndarray, np.ndarray]:
    rng = key.rng("richer terms")
    return rng, rng.uniform(-2, 2, key.n), rng.standard_normal(key.n), rng.integers(2, size=key.n)


def _warn(config: Config, key: SeedKey) -> list[Row]:
    if key.case in TRUTHS:
        (true_experts, response), (rng, x, z, coin) = TRUTHS[key.case], _covariates(key)
        frame = pd.DataFrame(
            {"x": x, "z": z, "y": response(x, z, rng.standard_normal(key.n), coin)}
        )
    else:
        sample = draw_training(config, key)
        true_experts = len(config["simulation"]["expert_coefficients"])
        frame = pd.DataFrame(sample.X).add_prefix("x").assign(y=sample.y)
    fitted = fit_frame(frame, seed=key.integer("starts"))
    counts = {"true_experts": true_experts, "experts": fitted.saved.fitted.n_experts}
    return [key._asdict() | counts | {"warnings": warning_kinds(fitted)}]


def _cover(config: Config, key: SeedKey) -> list[Row]:
    """Two lines that share the slope of z, whose spreads grow and shrink with x."""
    rng, x, z, coin = _covariates(key)
    errors = rng.standard_normal(key.n)
    if key.case == "skew-t":  # two-piece, about its mode, with a skewness of 0.4
        errors = np.abs(rng.standard_t(6, key.n)) * np.where(rng.random(key.n) < 0.7, 1.4, -0.6)
    slopes, spreads, shared = np.array([-1.0, 1.0]), np.array([0.3, -0.2]), 0.5
    y = 8 * coin + slopes[coin] * x + shared * z + 0.7 * np.exp(spreads[coin] * x) * errors
    fitted = fit_frame(
        pd.DataFrame({"x": x, "z": z, "y": y}),
        experts=2,
        errors=key.case,
        spread="x",
        shared="z",
        alternatives=False,
        level=config["extensions"]["level"],
        seed=key.integer("starts"),
    )
    frame = fitted.summary().frame.query("term != 'Intercept'")
    order = fitted.saved.fitted.intercept.argsort().argsort()
    rows = []
    for part, truth in (("expert", slopes[order]), ("shared", shared), ("spread", spreads[order])):
        own = frame[frame["part"] == part]
        covered = np.mean((own["lower"] <= truth) & (truth <= own["upper"]))
        rows.append(key._asdict() | {"part": part, "covered": covered})
    return rows
