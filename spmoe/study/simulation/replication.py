"""One replication: draw a data set, fit every model to it, and measure each fit."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from spmoe.model.fitted import Fitted
from spmoe.model.observations import Observations
from spmoe.study.competitors.fits import CompetitorFit, fit_competitor
from spmoe.study.competitors.programs import Program
from spmoe.study.competitors.session import FailedFitError
from spmoe.study.config.settings import Config, all_methods, fitted_experts
from spmoe.study.models import criteria, describe_fit, entropy_of, fitter_of, packed
from spmoe.study.seeds import SeedKey
from spmoe.study.simulation.generate import (
    SimulatedData,
    draw_test,
    draw_training,
    model_at,
    true_model,
)
from spmoe.study.simulation.metrics import (
    cluster_agreement,
    coefficients,
    parameter_errors,
    prediction_errors,
)

Row = dict[str, Any]
# From the config, a seed and a data set, to a function that fits a method with K experts.
Procedure = Callable[[Config, int, Observations], Callable[[str, int], Fitted | CompetitorFit]]

_NO_FLAGS = {"converged": False, "degenerate": False, "gate_separated": False}


def study_procedure(
    config: Config, seed: int, rows: Observations
) -> Callable[[str, int], Fitted | CompetitorFit]:
    """Our families by the estimator, and each competitor by its own file."""
    own_fitter = cache(partial(fitter_of, config, seed, rows))

    def fit(method: str, n_experts: int) -> Fitted | CompetitorFit:
        if method in config.get("competitors", {}):
            return fit_competitor(Program.of(config, method), rows.X, rows.y, n_experts, seed)
        return own_fitter()(method, n_experts)

    return fit


def fit_replication(
    config: Config,
    key: SeedKey,
    methods: Sequence[str] | None = None,
    experts: Sequence[int] | None = None,
    procedure: Procedure = study_procedure,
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
    for method in methods or all_methods(config):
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
    model: Fitted | CompetitorFit,
    observed: Observations,
    labels: np.ndarray,
    test: SimulatedData | None,
) -> Row:
    simulation = config["simulation"]
    gate, experts = coefficients(model)
    if isinstance(model, Fitted):
        posterior = model.posterior(observed)
        row = describe_fit(config, model, posterior) | {"status": _status(model)}
    else:
        posterior, entropy = model.posterior, entropy_of(model.posterior)
        row = criteria(config, model.log_likelihood, model.n_parameters, entropy, len(posterior))
        row |= _NO_FLAGS | {"converged": True, "status": "ok"}
    row |= {"expert_coefficients": packed(experts), "gate_coefficients": packed(gate[:-1])}
    if len(experts) == len(simulation["expert_coefficients"]):
        row |= parameter_errors(model, simulation)
    if test is not None:
        row |= cluster_agreement(labels, posterior.argmax(axis=1))
        row |= prediction_errors(test.y, _predictions(simulation, model, test.X))
    if broken := [name for name, v in row.items() if isinstance(v, float) and not np.isfinite(v)]:
        raise ArithmeticError(f"The fit's {broken[0]} is not finite.")
    return row


def _status(model: Fitted) -> str:
    if model.degenerate:
        return "degenerate"
    return "ok" if model.converged else "not_converged"


def _failure(error: Exception) -> Row:
    kind = "" if isinstance(error, FailedFitError) else f"{type(error).__name__}: "
    return _NO_FLAGS | {"status": "failed", "message": " ".join(f"{kind}{error}".split())}


def _predictions(simulation: Config, model: Fitted | CompetitorFit, X: np.ndarray) -> np.ndarray:
    if isinstance(model, Fitted):
        return _combined(simulation, model.gate(X), model.means(X))
    return _combined(simulation, *model_at(*coefficients(model), X))


def _combined(simulation: Config, probabilities: np.ndarray, means: np.ndarray) -> np.ndarray:
    """A prediction (n,) from each expert's probability and regression value, each (n, K)."""
    if simulation["prediction"] == "mean":
        return (probabilities * means).sum(axis=1)
    return means[np.arange(len(means)), probabilities.argmax(axis=1)]


def _true_model_errors(simulation: Config, test: SimulatedData) -> Row:
    predicted = _combined(simulation, *true_model(simulation, test.X))
    return {f"true_{name}": value for name, value in prediction_errors(test.y, predicted).items()}
