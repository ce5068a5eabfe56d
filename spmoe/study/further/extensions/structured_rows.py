"""Censored and grouped rows, fitted as such and as if they were plain."""

from dataclasses import replace

import numpy as np
import pandas as pd

from spmoe.inference.summarizing import summarize
from spmoe.model.observations import observe
from spmoe.study.config.settings import Config, case_errors, true_experts
from spmoe.study.further.extensions.intervals import coefficient_coverage, in_true_order
from spmoe.study.further.replications import Row, chosen_cases, collect, seed_keys
from spmoe.study.models import fit_model, flags
from spmoe.study.seeds import SeedKey
from spmoe.study.simulation.generate import draw_errors, draw_sample, draw_training, true_model
from spmoe.study.simulation.metrics import cluster_agreement, parameter_errors

_POPULATION_ROWS = 20_000


def censoring(config: Config, workers: int) -> pd.DataFrame:
    """A row for each replication and share, with the censoring known to the fit or ignored."""
    return collect(_censor, config, _keys(config), workers)


def groups(config: Config, workers: int) -> pd.DataFrame:
    """A row for each replication, with the groups known to the fit or ignored."""
    return collect(_group, config, _keys(config), workers)


def _keys(config: Config) -> list[SeedKey]:
    sizes = [(config["extensions"]["sample_size"], config["extensions"]["replications"])]
    return seed_keys(config, chosen_cases(config, "extensions"), sizes)


def _censor(config: Config, key: SeedKey) -> list[Row]:
    settings, simulation = config["extensions"], config["simulation"]
    sample, errors = draw_training(config, key), case_errors(config, key.case)
    # The limit comes from other rows, since one that depends on the sample would be informative.
    population = draw_sample(simulation, errors, _POPULATION_ROWS, key.rng("limit")).y
    records = []
    for share in settings["censored_shares"]:
        limit = np.quantile(population, 1 - share) if share else np.inf
        rows = observe(sample.X, np.minimum(sample.y, limit), censoring=(sample.y > limit) * 1)
        for known in (True, False) if share else (True,):
            seen = rows if known else replace(rows, censoring=None)
            model = fit_model(
                config, settings["method"], true_experts(config), key.integer("starts"), seen
            )
            summary = summarize(in_true_order(model, simulation), seen, level=settings["level"])
            records.append(
                key._asdict()
                | {"share": share, "known": known}
                | flags(model)
                | parameter_errors(model, simulation)
                | coefficient_coverage(summary, simulation)["expert_slopes"]
            )
    return records


def _group(config: Config, key: SeedKey) -> list[Row]:
    """The first covariate is the same throughout a group, and it alone enters the gate."""
    settings, rng = config["extensions"], key.rng("groups")
    names = ("gate_coefficients", "expert_coefficients")
    gate, experts = (settings["shrinkage"] * np.array(config["simulation"][name]) for name in names)
    gate[:, 2:] = 0
    simulation = config["simulation"] | dict(zip(names, (gate, experts), strict=True))

    group = np.arange(key.n) // settings["group_size"]
    first_row = group * settings["group_size"]
    X = rng.normal(0, simulation["covariate_sd"], (key.n, experts.shape[1] - 1))
    X[:, 0] = X[first_row, 0]
    probabilities, means = true_model(simulation, X)
    labels = (rng.random((key.n, 1)) > probabilities.cumsum(axis=1)[:, :-1]).sum(axis=1)[first_row]
    y = means[np.arange(key.n), labels]
    for expert, components in enumerate(case_errors(config, key.case)):
        y[labels == expert] += draw_errors(components, int((labels == expert).sum()), rng)

    records = []
    for known in (True, False):
        rows = observe(X, y, groups=group if known else None)
        seed = key.integer("starts")
        model = fit_model(config, settings["method"], len(experts), seed, rows, gate_features=(0,))
        records.append(
            key._asdict()
            | {"known": known}
            | flags(model)
            | parameter_errors(model, simulation)
            | cluster_agreement(labels, model.posterior(rows).argmax(axis=1))
        )
    return records
