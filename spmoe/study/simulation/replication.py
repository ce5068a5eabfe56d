"""One replication: draw a data set, fit every model to it, and measure each fit."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from spmoe.model.fitted import Fitted
from spmoe.model.observations import Observations
from spmoe.study.config.settings import Config, fitted_experts
from spmoe.study.models import FitFunction, describe_fit, fitter_of, packed
from spmoe.study.seeds import SeedKey
from spmoe.study.simulation.generate import SimulatedData, draw_test, draw_training, true_model
from spmoe.study.simulation.metrics import (
    cluster_agreement,
    coefficients,
    parameter_errors,
    prediction_errors,
)

Row = dict[str, Any]


def fit_replication(
    config: Config,
    key: SeedKey,
    methods: Sequence[str] | None = None,
    experts: Sequence[int] | None = None,
    procedure: Callable[[Config, int, Observations], FitFunction] = fitter_of,
) -> list[Row]:
    """A row for each method and number of experts; by default, those that the config asks for.

    A fit that raises gives a row with the status "failed", and the others go on.
    """
    simulation = config["simulation"]
    training = draw_training(config, key)
    test = draw_test(config, key) if key.n == simulation["selection_size"] else None
    floor = {} if test is None else _true_model_errors(simulation, test)
    observed = training.rows
    fit = procedure(config, key.integer("starts"), observed)
    rows = []
    for method in methods or config["methods"]:
        for n_experts in experts or fitted_experts(simulation, key.n):
            try:
                outcome = _measure(config, fit(method, n_experts), observed, training.labels, test)
            except (MemoryError, OSError):
                raise  # The machine's fault, not the data set's: the job must be tried again.
            except Exception as error:
                outcome = _failure(error)
            rows.append(key._asdict() | {"method": method, "experts": n_experts} | outcome | floor)
    return rows


def _measure(
    config: Config,
    model: Fitted,
    observed: Observations,
    labels: np.ndarray,
    test: SimulatedData | None,
) -> Row:
    simulation = config["simulation"]
    posterior = model.posterior(observed)
    gate, experts = coefficients(model)
    row = describe_fit(config, model, posterior) | {
        "status": _status(model),
        "expert_coefficients": packed(experts),
        "gate_coefficients": packed(gate[:-1]),
    }
    if len(experts) == len(simulation["expert_coefficients"]):
        row |= parameter_errors(model, simulation)
    if test is not None:
        predict = (
            model.predict if simulation["prediction"] == "mean" else model.predict_most_probable
        )
        row |= cluster_agreement(labels, posterior.argmax(axis=1))
        row |= prediction_errors(test.y, predict(test.X))
    if broken := [name for name, v in row.items() if isinstance(v, float) and not np.isfinite(v)]:
        raise ArithmeticError(f"The fit's {broken[0]} is not finite.")
    return row


def _status(model: Fitted) -> str:
    if model.degenerate:
        return "degenerate"
    return "ok" if model.converged else "not_converged"


def _failure(error: Exception) -> Row:
    message = " ".join(f"{type(error).__name__}: {error}".split())
    flags = dict.fromkeys(("converged", "degenerate", "gate_separated"), False)
    return flags | {"status": "failed", "message": message}


def _true_model_errors(simulation: Config, test: SimulatedData) -> Row:
    probabilities, means = true_model(simulation, test.X)
    if simulation["prediction"] == "mean":
        predicted = (probabilities * means).sum(axis=1)
    else:
        predicted = means[np.arange(len(means)), probabilities.argmax(axis=1)]
    return {f"true_{name}": value for name, value in prediction_errors(test.y, predicted).items()}
