"""Beyond the paper: Table 1 with the Firth gate, and the coverage of intervals."""

import numpy as np
import pandas as pd

from spmoe.inference.prediction import predictive
from spmoe.inference.summarizing import summarize
from spmoe.inference.summary import Summary
from spmoe.model.fitted import Fitted
from spmoe.study.config.settings import Config, case_errors, merged, true_experts
from spmoe.study.further.replications import Row, chosen_cases, collect, seed_keys
from spmoe.study.models import fit_model, flags
from spmoe.study.seeds import SeedKey
from spmoe.study.simulation.generate import (
    SimulatedData,
    draw_sample,
    draw_training,
    true_coefficients,
)
from spmoe.study.simulation.metrics import match_experts
from spmoe.study.simulation.replication import fit_replication


def firth(config: Config, workers: int) -> pd.DataFrame:
    """A row for each of Table 1's fits, repeated with the Firth gate."""
    sizes = [(n, config["replications"]) for n in config["simulation"]["sample_sizes"]]
    penalized = merged(config, {"estimator": {"gate_penalty": "firth"}})
    return collect(_fit_true_size, penalized, seed_keys(config, config["cases"], sizes), workers)


def _fit_true_size(config: Config, key: SeedKey) -> list[Row]:
    return fit_replication(config, key, experts=[true_experts(config)])


def coverage(config: Config, workers: int) -> pd.DataFrame:
    """A row for each replication, procedure and kind of interval.

    `covered` is the share of that kind's intervals that hold the truth, and `width` their mean
    width. An interval that could not be computed covers nothing and has no width.
    """
    settings = config["extensions"]
    sizes = [(settings["sample_size"], settings["replications"])]
    keys = seed_keys(config, chosen_cases(config, "extensions"), sizes)
    return collect(_cover, config, keys, workers)


def _cover(config: Config, key: SeedKey) -> list[Row]:
    settings, simulation = config["extensions"], config["simulation"]
    training, seed = draw_training(config, key).rows, key.integer("starts")
    # Unlike Table 3's clean test rows, these have the errors that the model was trained on.
    errors = case_errors(config, key.case)
    new_rows = draw_sample(simulation, errors, settings["new_rows"], key.rng("new rows"))
    rows = []
    for procedure in settings["procedures"]:
        method, penalty = procedure["method"], procedure["gate_penalty"]
        model = fit_model(
            config, method, true_experts(config), seed, training, gate_penalty=penalty
        )
        model = in_true_order(model, simulation)
        summary = summarize(
            model,
            training,
            level=settings["level"],
            n_bootstrap=settings["n_bootstrap"] if procedure["bootstrap"] else None,
            random_state=key.integer("bootstrap"),
        )
        outcomes = coefficient_coverage(summary, simulation)
        outcomes["prediction"] = _prediction_coverage(model, new_rows, settings["level"])
        fit = key._asdict() | flags(model) | {"method": method, "gate": penalty or "ml"}
        fit |= {"intervals": summary.method, "failed_resamples": summary.n_failed}
        rows += [fit | {"quantity": name} | outcome for name, outcome in outcomes.items()]
    return rows


def in_true_order(model: Fitted, simulation: Config) -> Fitted:
    return model.reordered(match_experts(model, simulation))


def coefficient_coverage(summary: Summary, simulation: Config) -> dict[str, Row]:
    """Coverage and width of the intervals, for a fit that is `in_true_order`."""
    gate, lines = true_coefficients(simulation)
    frame, truth = summary.frame, np.append(lines, gate[:-1])
    covered, width = (frame.lower <= truth) & (truth <= frame.upper), frame.upper - frame.lower
    kinds = frame["part"] + np.where(frame["term"] == "Intercept", "_intercepts", "_slopes")
    return {
        kind: {
            "covered": covered[kinds == kind].mean(),
            "width": width[kinds == kind].mean(skipna=False),
        }
        for kind in ("expert_slopes", "expert_intercepts", "gate_slopes", "gate_intercepts")
    }


def _prediction_coverage(model: Fitted, new_rows: SimulatedData, level: float) -> Row:
    lower, upper = predictive.interval(model, new_rows.X, level).T
    inside = (lower <= new_rows.y) & (new_rows.y <= upper)
    return {"covered": inside.mean(), "width": np.mean(upper - lower)}
