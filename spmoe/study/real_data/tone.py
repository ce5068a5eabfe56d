"""The tone perception analysis: Tables 4 and 5, Figure 2's clusters, and the local optima."""

from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from spmoe.data.tone import load_tone
from spmoe.model.observations import Observations, observe
from spmoe.study.config.settings import Config
from spmoe.study.models import criteria, fit_model, packed, recounted
from spmoe.study.real_data.reported import RealDataFit, fit_tables
from spmoe.study.running.parallel import parallel_map
from spmoe.study.seeds import seed_from
from spmoe.study.simulation.metrics import label_change_percent
from spmoe.study.tidy import estimates_frame

# Starts whose log-likelihoods are closer than this have reached the same optimum.
_SAME_OPTIMUM = 0.005


def tone_data_sets(outliers: list[list[float]]) -> dict[str, pd.DataFrame]:
    """The original rows, and the same rows followed by the outliers."""
    original = load_tone()
    added = pd.DataFrame(outliers, columns=original.columns).assign(added=True)
    original = original.assign(added=False)
    return {"tone": original, "tone_outliers": pd.concat([original, added], ignore_index=True)}


def tone_rows(data_set: pd.DataFrame) -> Observations:
    return observe(data_set[["stretchratio"]], data_set["tuned"])


def analyse_tone(config: Config, workers: int = 1) -> dict[str, pd.DataFrame]:
    """Every table of the tone folder, by name."""
    data_sets = tone_data_sets(config["tone"]["outliers"])
    tasks = product(data_sets, config["methods"], sorted(config["tone"]["experts"]))
    fits = parallel_map(partial(_fit, config, data_sets), tasks, workers)

    tables = fit_tables(config, fits, ["stretchratio"], ("4", "5"))
    changes = pd.DataFrame(_label_changes(fits, tables["fits"]))
    rates = estimates_frame(
        {"table": "text", "data": "tone_outliers", "method": row.method}
        | {"quantity": "label_change_percent", "value": row.label_change_percent}
        for row in changes[changes["choice"] == "reported"].itertuples()
    )
    return tables | {
        "estimates": pd.concat([tables["estimates"], rates]),
        "label_changes": changes,
        "clusters": pd.concat(_clusters(fit, data_sets[fit.data]) for fit in fits),
        "optima": pd.concat(_optima(config, fit) for fit in fits),
    }


def _fit(
    config: Config, data_sets: dict[str, pd.DataFrame], task: tuple[str, str, int]
) -> RealDataFit:
    data, method, n_experts = task
    rows, seed = tone_rows(data_sets[data]), seed_from(config["seed"], data)
    # Every start runs to its end, because the lower optima explain some of the paper's values.
    changes = {"n_init": config["tone"]["n_init"], "screen_starts": False}
    model = fit_model(config, method, n_experts, seed, rows, **changes)
    reported = n_experts == config["tone"]["reported_experts"][data][method]
    return RealDataFit(data, model, model.posterior(rows), np.arange(n_experts), reported)


def _clusters(fit: RealDataFit, rows: pd.DataFrame) -> pd.DataFrame:
    key = pd.DataFrame(fit.key | {"row": np.arange(1, len(rows) + 1)})
    return key.join(rows).assign(cluster=fit.clusters + 1, posterior=fit.posterior.max(axis=1))


def _label_changes(fits: list[RealDataFit], scores: pd.DataFrame) -> Iterator[dict[str, Any]]:
    choices = {"reported": "reported", "bic": "selected_bic", "icl": "selected_icl"}
    for method, (choice, column) in product(scores["method"].unique(), choices.items()):
        chosen = scores.index[scores[column] & (scores["method"] == method)]
        original, contaminated = (fits[index] for index in chosen)
        before = original.clusters
        after = contaminated.clusters[: len(before)]
        yield {
            "method": method,
            "choice": choice,
            "experts_original": original.model.n_experts,
            "experts_outliers": contaminated.model.n_experts,
            "label_change_percent": label_change_percent(before, after),
            "unmatched_percent": 100 * np.mean(before != after),
        }


def _optima(config: Config, fit: RealDataFit) -> pd.DataFrame:
    model = fit.model
    starts = pd.DataFrame(model.starts)
    starts["degenerate"] = starts["status"] == "degenerate"
    distance = (starts["log_likelihood"] - model.log_likelihood).abs()
    starts["kept"] = starts.index == distance.idxmin()
    finished = starts["status"].isin(["converged", "degenerate"]) | starts["kept"]
    starts = starts[finished & np.isfinite(starts["log_likelihood"])]
    starts = starts.sort_values("log_likelihood", ascending=False, kind="stable")

    level = (starts["log_likelihood"].diff() < -_SAME_OPTIMUM).cumsum().rename("level")
    groups = starts.groupby([level, "degenerate", "n_parameters"], sort=False)
    best = groups.head(1)
    n_parameters = recounted(config, model, best["n_parameters"])
    scores = criteria(
        config, best["log_likelihood"], n_parameters, best["entropy"].abs(), len(fit.posterior)
    )
    return pd.DataFrame(fit.key | {"rank": np.arange(1, len(best) + 1)} | scores).assign(
        starts=groups.size().to_numpy(),
        degenerate=best["degenerate"],
        kept=groups["kept"].any().to_numpy(),
        proportions=[packed([shares]) for shares in best["proportions"]],
        expert_coefficients=best["coefficients"].map(packed),
    )
