"""The simulations and the tone analysis again, with one of the estimator's settings changed."""

from collections.abc import Iterator
from itertools import product

import pandas as pd

from spmoe.model.options import Options
from spmoe.study.config.settings import Config, merged
from spmoe.study.further.replications import Row, chosen_cases, collect, seed_keys
from spmoe.study.models import describe_fit, fit_model, model_options
from spmoe.study.real_data.tone import tone_data_sets, tone_rows
from spmoe.study.seeds import SeedKey, seed_from
from spmoe.study.simulation.replication import fit_replication

BASELINE = "As in the study"


def variants(config: Config, workers: int) -> pd.DataFrame:
    """The rows of a block of replications, for the study's settings and each variant."""
    sizes = [(config["simulation"]["selection_size"], config["sensitivity"]["replications"])]
    keys = seed_keys(config, chosen_cases(config, "sensitivity"), sizes)
    rows = collect(_fit_variants, config, keys, workers)
    return rows.drop(columns=["expert_coefficients", "gate_coefficients"], errors="ignore")


def tone(config: Config, workers: int) -> pd.DataFrame:
    """A row for each variant, tone data set, method and K."""
    many_starts = merged(config, {"estimator": {"n_init": config["tone"]["n_init"]}})
    tasks = product(tone_data_sets(config["tone"]["outliers"]), config["methods"])
    return collect(_fit_tone_variants, many_starts, tasks, workers)


def _settings(config: Config, method: str) -> Iterator[tuple[str, Config, Options]]:
    """Each variant's name and config, and a key shared by those that fit `method` alike."""
    for name, changes in {BASELINE: {}, **config["sensitivity"]["variants"]}.items():
        if changes is not None:
            changed = merged(config, {"estimator": changes})
            yield name, changed, model_options(changed, method, 1, 0)


def _fit_variants(config: Config, key: SeedKey) -> list[Row]:
    rows = []
    for method in config["methods"]:
        fitted: dict[Options, list[Row]] = {}
        for name, changed, settings in _settings(config, method):
            if settings not in fitted:
                fitted[settings] = fit_replication(changed, key, methods=[method])
            rows += [{"variant": name} | row for row in fitted[settings]]
    return rows


def _fit_tone_variants(config: Config, task: tuple[str, str]) -> list[Row]:
    data, method = task
    observed = tone_rows(tone_data_sets(config["tone"]["outliers"])[data])
    rows, fitted = [], {}
    for (name, changed, settings), k in product(
        _settings(config, method), sorted(config["tone"]["experts"])
    ):
        if (settings, k) not in fitted:
            model = fit_model(changed, method, k, seed_from(config["seed"], data), observed)
            fitted[settings, k] = describe_fit(changed, model, model.posterior(observed))
        rows.append(
            {"variant": name, "data": data, "method": method, "experts": k} | fitted[settings, k]
        )
    return rows
