"""Asking a competitor for a fit, and checking what it returns."""

import atexit
import os
from collections.abc import Mapping
from contextlib import closing
from functools import cache
from typing import NamedTuple

import numpy as np

from spmoe.study.competitors.programs import Program
from spmoe.study.competitors.session import FailedFitError, Session
from spmoe.study.config.settings import Config, true_experts
from spmoe.study.seeds import SeedKey
from spmoe.study.simulation.generate import draw_training

_SEED_LIMIT = 2**31  # R's integers are signed
_POSTERIOR_TOLERANCE = 1e-3
# A mistake in the file fails on every data set. A merely fragile method passes one of these.
_TRIAL_DATA_SETS = 3
_MOST_TRIAL_ROWS = 200


class CompetitorFit(NamedTuple):
    """A checked fit, with coefficients laid out as in `Fitted`: the last gate row is zero."""

    intercept: np.ndarray  # (K,)
    coef: np.ndarray  # (K, p)
    gate_intercept: np.ndarray  # (K,)
    gate_coef: np.ndarray  # (K, p)
    posterior: np.ndarray  # (n, K)
    log_likelihood: float
    n_parameters: float
    seconds: float  # of CPU time


def fit_competitor(
    program: Program, X: np.ndarray, y: np.ndarray, n_experts: int, seed: int
) -> CompetitorFit:
    """Fit X (n, p) and y (n,), in a process that this one keeps for the competitor."""
    return _fit(_kept_session(program, os.getpid()), X, y, n_experts, seed)


@cache
def _kept_session(program: Program, pid: int) -> Session:
    """By `pid` too, since a forked worker must not share its parent's pipes."""
    session = Session(program)
    atexit.register(session.close)
    return session


def check_competitor(config: Config, name: str) -> None:
    """Raise ValueError unless the competitor fits a small data set from outside the study."""
    n = min(*config["simulation"]["sample_sizes"], _MOST_TRIAL_ROWS)
    failures = []
    try:
        with closing(Session(Program.of(config, name))) as session:
            for trial in range(_TRIAL_DATA_SETS):
                key = SeedKey(config["seed"], next(iter(config["cases"])), n, -trial)
                X, y, _ = draw_training(config, key)
                try:
                    _fit(session, X, y, true_experts(config), key.integer("starts"))
                    return
                except FailedFitError as error:
                    failures.append(error)
    except OSError as error:
        raise ValueError(str(error)) from None
    raise ValueError(
        f"The competitor {name} fails on trial data sets of {n} rows, with n_experts = "
        f"{true_experts(config)}. {failures[0]}"
    )


def _fit(
    session: Session, X: np.ndarray, y: np.ndarray, n_experts: int, seed: int
) -> CompetitorFit:
    n, p = X.shape
    returned = session.fit(X, y, n_experts, seed % _SEED_LIMIT)
    experts = _array(returned, "expert_coefficients", (n_experts, 1 + p))
    gate = np.vstack([_array(returned, "gate_coefficients", (n_experts - 1, 1 + p)), [0] * (1 + p)])
    posterior = _array(returned, "posterior", (n, n_experts))
    if max(-posterior.min(), np.abs(posterior.sum(axis=1) - 1).max()) > _POSTERIOR_TOLERANCE:
        raise FailedFitError("Each row of posterior must hold probabilities that sum to 1.")
    log_likelihood, n_parameters, seconds = (
        float(_array(returned, key, ())) for key in ("log_likelihood", "n_parameters", "seconds")
    )
    if n_parameters < 0:
        raise FailedFitError(f"n_parameters cannot be {n_parameters:g}.")
    lines = experts[:, 0], experts[:, 1:], gate[:, 0], gate[:, 1:]
    return CompetitorFit(*lines, posterior, log_likelihood, n_parameters, seconds)


def _array(returned: Mapping[str, np.ndarray], key: str, shape: tuple[int, ...]) -> np.ndarray:
    """The finite array under `key`. Axes of length 1 may be left out, as R does by itself."""
    if 0 in shape and not np.size(returned.get(key, [])):
        return np.empty(shape)  # One expert has no gate.
    if key not in returned:
        raise FailedFitError(f"The result lacks {key}.")
    array = returned[key]
    if array.squeeze().shape != tuple(size for size in shape if size != 1):
        found, wanted = (" x ".join(map(str, sizes)) for sizes in (array.shape, shape))
        raise FailedFitError(f"{key} has the shape {found}, and must be {wanted or 'one number'}.")
    if not np.isfinite(array).all():
        raise FailedFitError(f"{key} has a value that is not finite.")
    return array.reshape(shape)
