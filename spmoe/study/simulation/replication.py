"""One replication: draw a data set, fit every model to it, and measure each fit."""

import time
from collections.abc import Callable, Sequence
from functools import cache, partial
from itertools import product
from typing import Any, TypeVar

import numpy as np

from spmoe.model.fitted import Fitted
from spmoe.model.observations import Observations
from spmoe.study.competitors.fits import CompetitorFit, fit_competitor
from spmoe.study.competitors.messages import FailedFitError
from spmoe.study.competitors.programs import Program
from spmoe.study.config.settings import Config, all_methods, fitted_experts, is_drawn
from spmoe.study.models import criteria, describe_fit, entropy_of, fitter_of, packed
from spmoe.study.seeds import SeedKey
from spmoe.study.simulation.details import coefficient_details
from spmoe.study.simulation.generate import SimulatedData, model_at, true_model
from spmoe.study.simulation.generators import DataSet, new_rows, training_set
from spmoe.study.simulation.metrics import (
    cluster_agreement,
    coefficients,
    parameter_errors,
    prediction_errors,
)

Row = dict[str, Any]
Result = TypeVar("Result")
# From the config, a seed and a data set, to a function that fits a method with K experts.
Procedure = Callable[[Config, int, Observations], Callable[[str, int], Fitted | CompetitorFit]]

_NO_FLAGS = {"converged": False, "degenerate": False, "gate_separated": False}
# Our families share their searches, so the time for one fit is that of making it again, alone.
_FIRST_TIMED, _TIMED_EVERY = 2, 20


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
    *,
    details: bool = False,
) -> list[Row]:
    """A row for each method and number of experts; by default, those that the config asks for.

    A fit that raises gives a row with the status "failed", and the others go on. A method with no
    likelihood has a row at the true K only. `details` adds the times and the intervals.
    """
    data = training_set(config, key)
    test, observed, true = new_rows(config, key, data), data.sample.rows, data.n_experts
    methods = methods or all_methods(config)
    experts = experts or fitted_experts(config["simulation"], key.n, true)
    # The paper scores clusters where it scores predictions.
    with_clusters = test is not None or is_drawn(config, key.case)
    new_fitter = partial(procedure, config, key.integer("starts"), observed)
    fit = new_fitter()

    def outcome(method: str, n_experts: int) -> Row:
        model, seconds = _timed(fit, method, n_experts)
        row = _measure(config, model, data, observed, test, with_clusters)
        if details:
            row["search_seconds"] = model.seconds if isinstance(model, CompetitorFit) else seconds
        if details and n_experts == true:
            vectors, seconds = _timed(coefficient_details, model, data.simulation, observed)
            row |= vectors | {"interval_seconds": seconds}
            if isinstance(model, CompetitorFit):
                row["seconds"] = model.seconds
            elif key.replication <= _FIRST_TIMED or key.replication % _TIMED_EVERY == 0:
                row["seconds"] = _timed(new_fitter(), method, n_experts)[1]
        return row

    fits: dict[tuple[str, int], Row] = {}
    for method, n_experts in product(methods, sorted(experts, key=lambda k: k != true)):
        if _lacks_likelihood(fits.get((method, true))):
            continue
        try:
            row = outcome(method, n_experts)
        except (MemoryError, OSError):
            raise  # The machine's fault, not the data set's: the job must be tried again.
        except Exception as error:
            row = _failure(error)
        if n_experts == true or not _lacks_likelihood(row):
            fits[method, n_experts] = row

    shared: Row = {"true_experts": true} if details else {}
    shared |= {} if test is None else _true_model_errors(data.simulation, test)
    return [
        key._asdict() | {"method": method, "experts": n_experts} | fits[method, n_experts] | shared
        for method, n_experts in product(methods, experts)
        if (method, n_experts) in fits
    ]


def _timed(function: Callable[..., Result], *arguments: Any) -> tuple[Result, float]:
    started = time.process_time()
    return function(*arguments), time.process_time() - started


def _lacks_likelihood(row: Row | None) -> bool:
    return row is not None and row["status"] != "failed" and "log_likelihood" not in row


def _measure(
    config: Config,
    model: Fitted | CompetitorFit,
    data: DataSet,
    observed: Observations,
    test: SimulatedData | None,
    with_clusters: bool,
) -> Row:
    gate, experts = coefficients(model)
    if isinstance(model, Fitted):
        posterior = model.posterior(observed)
        row = describe_fit(config, model, posterior) | {"status": _status(model)}
    else:
        posterior, row = model.posterior, _describe_competitor(config, model)
    row |= {"expert_coefficients": packed(experts), "gate_coefficients": packed(gate[:-1])}
    if len(experts) == data.n_experts:
        row |= parameter_errors(model, data.simulation)
    if with_clusters:
        row |= cluster_agreement(data.sample.labels, posterior.argmax(axis=1))
    if test is not None:
        row |= prediction_errors(test.y, _predictions(data.simulation, model, test.X))
    if broken := [name for name, v in row.items() if isinstance(v, float) and not np.isfinite(v)]:
        raise ArithmeticError(f"The fit's {broken[0]} is not finite.")
    return row


def _describe_competitor(config: Config, model: CompetitorFit) -> Row:
    status = "ok" if model.converged else "not_converged"
    row: Row = _NO_FLAGS | {"converged": model.converged, "status": status}
    if model.remark:
        row["message"] = model.remark
    if model.log_likelihood is not None:
        entropy, n = entropy_of(model.posterior), len(model.posterior)
        row |= criteria(config, model.log_likelihood, model.n_parameters, entropy, n)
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
