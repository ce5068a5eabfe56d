"""Compiling ahead of need."""

import warnings

import numpy as np

from spmoe.model.core import MixtureModel
from spmoe.model.validation import FitWarning


def warm_up() -> None:
    """Compile the estimator's kernels, or load them from the cache, by making a small fit."""
    X, y = np.split(np.random.default_rng(0).standard_normal((20, 2)), 2, axis=1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        MixtureModel(n_init=1, max_iter=1, random_state=0).fit(X, y)
