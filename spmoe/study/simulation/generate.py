"""Drawing data sets from the mixture of experts that the config declares."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from spmoe.model.observations import Observations, observe
from spmoe.study.config.settings import Config, case_errors
from spmoe.study.seeds import SeedKey

Components = Sequence[Mapping[str, Any]]


class SimulatedData(NamedTuple):
    """Covariates (n, p), response (n,), and the 0-based expert behind each row (n,)."""

    X: np.ndarray
    y: np.ndarray
    labels: np.ndarray

    @property
    def rows(self) -> Observations:
        return observe(self.X, self.y)


def true_coefficients(simulation: Config) -> tuple[np.ndarray, np.ndarray]:
    """The gate's and the experts' coefficients, each (K, p + 1). The last gate row is zero."""
    experts = np.array(simulation["expert_coefficients"], dtype=float)
    return np.vstack([*simulation["gate_coefficients"], np.zeros(experts.shape[1])]), experts


def true_model(simulation: Config, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each expert's probability and regression value at the rows of `X`, each (n, K)."""
    return model_at(*true_coefficients(simulation), X)


def model_at(gate: np.ndarray, experts: np.ndarray, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `true_model`, for any gate's and experts' coefficients, each (K, p + 1)."""
    log_odds = gate[:, 0] + X @ gate[:, 1:].T
    odds = np.exp(log_odds - log_odds.max(axis=1, keepdims=True))
    return odds / odds.sum(axis=1, keepdims=True), experts[:, 0] + X @ experts[:, 1:].T


def draw_training(config: Config, key: SeedKey) -> SimulatedData:
    """The data set that every method is fitted to in this replication."""
    errors = case_errors(config, key.case)
    return draw_sample(config["simulation"], errors, key.n, key.rng("training"))


def draw_test(config: Config, key: SeedKey) -> SimulatedData:
    """The replication's clean test rows."""
    simulation = config["simulation"]
    errors = [simulation["test_errors"]] * len(simulation["expert_coefficients"])
    return draw_sample(simulation, errors, simulation["test_size"], key.rng("test"))


def draw_sample(
    simulation: Config, errors_per_expert: Sequence[Components], n: int, rng: np.random.Generator
) -> SimulatedData:
    """Draw covariates, then each row's expert from the gate, then its response."""
    n_covariates = len(simulation["expert_coefficients"][0]) - 1
    X = rng.normal(0, simulation["covariate_sd"], (n, n_covariates))
    probabilities, means = true_model(simulation, X)
    labels = (rng.random((n, 1)) > probabilities.cumsum(axis=1)[:, :-1]).sum(axis=1)
    y = means[np.arange(n), labels]
    for expert, components in enumerate(errors_per_expert):
        y[labels == expert] += draw_errors(components, int((labels == expert).sum()), rng)
    return SimulatedData(X, y, labels)


def draw_errors(components: Components, n: int, rng: np.random.Generator) -> np.ndarray:
    """Draw `n` errors from a finite mixture."""
    weights = np.array([component["weight"] for component in components])
    chosen = (rng.random((n, 1)) > weights.cumsum()[:-1]).sum(axis=1)
    errors = np.empty(n)
    for index, component in enumerate(components):
        standard = _draw_standard(component, int((chosen == index).sum()), rng)
        errors[chosen == index] = component["location"] + component["scale"] * standard
    return errors


def _draw_standard(component: Mapping[str, Any], n: int, rng: np.random.Generator) -> np.ndarray:
    """The paper's families are drawn here, so that its cases do not depend on scipy's samplers."""
    match None if component.get("shapes") else component["family"]:
        case "normal":
            return rng.standard_normal(n)
        case "laplace":
            return rng.laplace(size=n)
        case "uniform":
            return rng.uniform(-1, 1, n)
        case "t":
            # The noncentral t shifts the numerator, which skews it; it is not a shifted t.
            numerator = rng.standard_normal(n) + component.get("noncentrality", 0)
            return numerator / np.sqrt(rng.chisquare(component["df"], n) / component["df"])
    return standard_form(component).rvs(n, random_state=rng)


def standard_form(component: Mapping[str, Any]) -> Any:
    """The component before its location and scale, as a distribution of scipy.stats."""
    from scipy import stats  # Slow to import, and the paper's cases do not need it.

    match None if component.get("shapes") else component["family"]:
        case "normal":
            return stats.norm()
        case "uniform":
            return stats.uniform(-1, 2)
        case "t" if component.get("noncentrality"):
            return stats.nct(component["df"], component["noncentrality"])
        case "t":
            return stats.t(component["df"])
    return getattr(stats, component["family"])(*component.get("shapes", []))


def error_density(components: Components, x: np.ndarray) -> np.ndarray:
    """The density at `x` of the errors that `draw_errors` draws."""
    density = np.zeros(np.shape(x))
    for component in components:
        z = (np.asarray(x) - component["location"]) / component["scale"]
        density += component["weight"] * standard_form(component).pdf(z) / component["scale"]
    return density
