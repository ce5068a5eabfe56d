"""One least-squares line in place of a mixture, which the audit tries where the paper has K = 1."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy import stats

from spmoe.model.choice import information_criteria
from spmoe.study.config.settings import Config
from spmoe.study.seeds import SeedKey
from spmoe.study.simulation.generate import draw_test, draw_training
from spmoe.study.simulation.metrics import prediction_errors


def line_scores(config: Config, case: str, replications: Iterable[int]) -> pd.Series:
    """The line's mean scores in Tables 2 and 3. A single cluster has an ARI and AMI of zero."""
    scores = []
    for replication in replications:
        key = SeedKey(config["seed"], case, config["simulation"]["selection_size"], replication)
        training, test = draw_training(config, key), draw_test(config, key)
        predicted = _with_intercept(test.X) @ _least_squares(training.X, training.y)
        scores.append(prediction_errors(test.y, predicted) | {"ari": 0.0, "ami": 0.0})
    return pd.DataFrame(scores).mean()


def unfitted_t_bic(X: np.ndarray, y: np.ndarray, df: float) -> float:
    """The BIC of t errors around the least-squares line, scaled by its residuals' SD.

    X is (n, p) and y is (n,). The p + 1 coefficients, the scale and `df` count as parameters.
    """
    residuals = y - _with_intercept(X) @ _least_squares(X, y)
    log_likelihood = stats.t.logpdf(residuals, df, scale=residuals.std()).sum()
    return float(information_criteria(log_likelihood, X.shape[1] + 3, len(y))["bic"])


def _least_squares(X: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.linalg.lstsq(_with_intercept(X), y, rcond=None)[0]


def _with_intercept(X: np.ndarray) -> np.ndarray:
    return np.column_stack([np.ones(len(X)), X])
