"""The survey analysis: Tables 6 and 7, the clusters of Figures 3-4, and Figure 5's folds."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from spmoe.data.names import listing
from spmoe.inference.prediction import predictive
from spmoe.model.fitted import Fitted
from spmoe.model.observations import Observations, observe
from spmoe.study.config.settings import Config
from spmoe.study.models import fit_model, flags
from spmoe.study.real_data.reported import RealDataFit, fit_tables
from spmoe.study.real_data.survey_preparation import survey_design
from spmoe.study.running.job_log import log_note
from spmoe.study.running.parallel import parallel_map
from spmoe.study.seeds import seed_from
from spmoe.study.simulation.metrics import best_matching, prediction_errors


class _Fold(NamedTuple):
    number: int
    method: str
    training: np.ndarray
    test: np.ndarray
    redundant: list[str]


def analyse_survey(
    config: Config, name: str, spec: Config, rows: pd.DataFrame, workers: int = 1
) -> dict[str, pd.DataFrame]:
    """The tables `fits`, `parameters`, `estimates` and `clusters`, from the complete cases."""
    X, y = survey_design(rows, spec)
    design = observe(X, y)
    keys = list(product(config["methods"], sorted(spec["experts"])))
    slowest_first = sorted(keys, key=lambda key: (key[1], key[0] != "normal"), reverse=True)
    fitted = parallel_map(partial(_fit, config, spec, design), slowest_first, workers)
    models = dict(zip(slowest_first, fitted, strict=True))
    posteriors = {key: model.posterior(design) for key, model in models.items()}

    fits = []
    for key in keys:
        anchor = posteriors[spec["cluster_method"], key[1]]
        if spec["order_clusters_by"] is not None:
            totals = rows[spec["order_clusters_by"]].to_numpy() @ anchor
            anchor = anchor[:, np.argsort(totals / anchor.sum(axis=0), kind="stable")]
        _, order = best_matching(anchor.T @ posteriors[key])
        fits.append(
            RealDataFit(
                name, models[key], posteriors[key], order, key[1] == spec["reported_experts"]
            )
        )

    labels = {f"cluster_{fit.model.family.name}": fit.clusters + 1 for fit in fits if fit.reported}
    clusters = rows.assign(cluster=labels[f"cluster_{spec['cluster_method']}"], **labels)
    return fit_tables(config, fits, list(X), ("6", "7")) | {"clusters": clusters}


def _fit(config: Config, spec: Config, design: Observations, task: tuple[str, int]) -> Fitted:
    seed = seed_from(config["seed"], "survey")
    return fit_model(config, *task, seed, design, n_init=spec["n_init"])


def survey_folds(config: Config, spec: Config, n_rows: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """The training and test rows of each fold, which all methods share."""
    if spec["folds"] > n_rows:
        raise ValueError(
            f"{n_rows} complete rows cannot make {spec['folds']} folds. Lower `folds`."
        )
    rng = np.random.default_rng(seed_from(config["seed"], "folds"))
    folds = rng.permutation(n_rows) % spec["folds"]
    return [(np.flatnonzero(folds != k), np.flatnonzero(folds == k)) for k in range(spec["folds"])]


def cross_validate(
    config: Config, spec: Config, rows: pd.DataFrame, workers: int = 1
) -> pd.DataFrame:
    """Each method's prediction error in each fold, at the reported number of experts."""
    folds = survey_folds(config, spec, len(rows))
    tasks = []
    for fold, (training, test) in enumerate(folds, start=1):
        with _naming_fold(fold):
            X, _ = survey_design(rows.iloc[training], spec)
        if redundant := _redundant_columns(X):
            log_note(
                f"Cross-validation fold {fold} is fitted without {listing(redundant)}, "
                "which its training rows cannot estimate."
            )
        tasks += [_Fold(fold, method, training, test, redundant) for method in config["methods"]]
    return pd.DataFrame(parallel_map(partial(_score_fold, config, spec, rows), tasks, workers))


@contextmanager
def _naming_fold(fold: int) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(
            f"In the training rows of cross-validation fold {fold}: {error}"
        ) from error


def _redundant_columns(X: pd.DataFrame) -> list[str]:
    """Those that earlier columns determine, as when a category has all its rows in a test fold."""
    centred, kept = X - X.mean(), list[str]()
    for name in X:
        if np.linalg.matrix_rank(centred[[*kept, name]]) > len(kept):
            kept.append(name)
    return [name for name in X if name not in kept]


def _score_fold(config: Config, spec: Config, rows: pd.DataFrame, task: _Fold) -> dict[str, Any]:
    fold, method, training, test, redundant = task
    X, y = survey_design(rows.iloc[training], spec)
    with _naming_fold(fold):
        design = observe(X.drop(columns=redundant), y)
        model = _fit(config, spec, design, (method, spec["reported_experts"]))
    test_X, test_y = survey_design(rows.iloc[test], spec, scaled_like=rows.iloc[training])
    test_X = test_X.drop(columns=redundant)
    sizes = {"experts": model.n_experts, "n_train": len(training), "n_test": len(test)}
    errors = prediction_errors(test_y, predictive.mean(model, model.columns.matrix(test_X)))
    return {"fold": fold, "method": method} | sizes | errors | flags(model)
