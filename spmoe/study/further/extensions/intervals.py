"""Beyond the paper: Table 1 with the Firth gate, and the coverage of intervals."""

from statistics import NormalDist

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
from spmoe.study.simulation.metrics import coefficients, match_experts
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
        summary = summarize(
            model,
            training,
            level=settings["level"],
            n_bootstrap=settings["n_bootstrap"] if procedure["bootstrap"] else None,
            random_state=key.integer("bootstrap"),
        )
        outcomes = coefficient_coverage(model, summary, simulation)
        outcomes["prediction"] = _prediction_coverage(model, new_rows, settings["level"])
        fit = key._asdict() | flags(model) | {"method": method, "gate": penalty or "ml"}
        fit |= {"intervals": summary.method, "failed_resamples": summary.n_failed}
        rows += [fit | {"quantity": name} | outcome for name, outcome in outcomes.items()]
    return rows


def coefficient_coverage(model: Fitted, summary: Summary, simulation: Config) -> dict[str, Row]:
    """Coverage and width of the summary's intervals, with the experts matched to the truth."""
    order = match_experts(model, simulation)
    gate, experts = coefficients(model)
    true_gate, true_lines = true_coefficients(simulation)
    split, n_terms = experts.size, experts.shape[1]

    # Matching can change which expert is the gate's zero, and so mix its coefficients.
    chosen = np.eye(len(order))[order, :-1]
    rebase = np.kron(chosen[:-1] - chosen[-1], np.eye(n_terms))
    variances = {
        "expert": np.diag(summary.covariance)[:split].reshape(experts.shape)[order],
        "gate": np.diag(rebase @ summary.covariance[split:, split:] @ rebase.T),
    }
    misses = {
        "expert": experts[order] - true_lines,
        "gate": (gate[order] - gate[order[-1]] - true_gate)[:-1],
    }
    outcomes = {}
    for part, miss in misses.items():
        spread = np.sqrt(variances[part]).reshape(miss.shape)
        margin = NormalDist().inv_cdf((1 + summary.level) / 2) * spread
        for terms, columns in (("slopes", np.s_[:, 1:]), ("intercepts", np.s_[:, :1])):
            outcomes[f"{part}_{terms}"] = {
                "covered": np.mean(np.abs(miss[columns]) <= margin[columns]),
                "width": 2 * margin[columns].mean(),
            }
    return outcomes


def _prediction_coverage(model: Fitted, new_rows: SimulatedData, level: float) -> Row:
    lower, upper = predictive.interval(model, new_rows.X, level).T
    inside = (lower <= new_rows.y) & (new_rows.y <= upper)
    return {"covered": inside.mean(), "width": np.mean(upper - lower)}
