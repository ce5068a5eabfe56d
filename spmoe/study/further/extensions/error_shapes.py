"""When NPMLE is worth choosing: the experts' errors under more error distributions."""

import json
from functools import cache

import numpy as np
import pandas as pd
from scipy import interpolate, optimize

from spmoe.study.config.settings import Config, case_errors, merged, true_experts
from spmoe.study.further.replications import Row, chosen_cases, collect, seed_keys
from spmoe.study.models import fitter_of
from spmoe.study.seeds import SeedKey
from spmoe.study.simulation.generate import (
    SimulatedData,
    draw_training,
    error_density,
    true_coefficients,
)
from spmoe.study.simulation.metrics import coefficients, match_experts

KNOWN = "known"  # stands in the place of a method


def shapes(config: Config, workers: int) -> pd.DataFrame:
    """A row for each replication and method, and for a fit that knows the labels and density."""
    settings = config["extensions"]
    further = {name: {"errors": errors} for name, errors in config["further_cases"].items()}
    cases = [*chosen_cases(config, "extensions"), *further]
    keys = seed_keys(config, cases, [(settings["sample_size"], settings["replications"])])
    return collect(_compare, merged(config, {"cases": further}), keys, workers)


def _compare(config: Config, key: SeedKey) -> list[Row]:
    simulation, sample = config["simulation"], draw_training(config, key)
    fit, (_, truth) = (
        fitter_of(config, key.integer("starts"), sample.rows),
        true_coefficients(simulation),
    )
    methods = dict.fromkeys([*config["methods"], "skew-npmle"])
    models = {method: fit(method, true_experts(config)) for method in methods}
    lines = {
        m: coefficients(model)[1][match_experts(model, simulation)] for m, model in models.items()
    }
    lines[KNOWN] = known_density_lines(sample, case_errors(config, key.case), truth)
    return [
        key._asdict()
        | {"method": method, "expert_error": np.linalg.norm(found - truth)}
        | {"slope_error": np.linalg.norm((found - truth)[:, 1:])}
        for method, found in lines.items()
    ]


def known_density_lines(
    sample: SimulatedData, errors: list[list[Config]], truth: np.ndarray
) -> np.ndarray:
    """Each expert's maximum-likelihood line from its own rows, climbing from the true one."""
    design = np.column_stack([np.ones(len(sample.y)), sample.X])
    return np.array(
        [
            _climb(design[sample.labels == k], sample.y[sample.labels == k], components, truth[k])
            for k, components in enumerate(errors)
        ]
    )


def _climb(
    design: np.ndarray, y: np.ndarray, components: list[Config], start: np.ndarray
) -> np.ndarray:
    log_density = _tabulated(json.dumps(components))
    # In these units the first steps are short, and do not leap over a narrow spike.
    step = min(part["scale"] for part in components) / np.linalg.norm(design, axis=0)

    def loss(change: np.ndarray) -> tuple[float, np.ndarray]:
        residual = y - design @ (start + step * change)
        return -log_density(residual).sum(), step * (log_density(residual, 1) @ design)

    return start + step * optimize.minimize(loss, np.zeros_like(start), jac=True).x


@cache
def _tabulated(components: str) -> interpolate.CubicSpline:
    """The log density as a spline, which has a slope and is far quicker than the noncentral t."""
    parts = json.loads(components)
    narrowest = min(part["scale"] for part in parts)
    widest = max(abs(part["location"]) + part["scale"] for part in parts)
    grid = narrowest * np.sinh(np.linspace(-1, 1, 4001) * np.arcsinh(1000 * widest / narrowest))
    return interpolate.CubicSpline(grid, np.log(np.maximum(error_density(parts, grid), 1e-300)))
