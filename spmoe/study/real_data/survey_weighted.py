"""A survey's reported models under its sampling design, beside the paper's unweighted ones."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from spmoe.data.reading.table import read_table
from spmoe.inference.covariance import survey
from spmoe.inference.summarizing import summarize
from spmoe.model.observations import observe
from spmoe.study.config.settings import Config
from spmoe.study.models import fit_model, flags
from spmoe.study.real_data.survey_preparation import load_survey, survey_design
from spmoe.study.running.job_log import log_note
from spmoe.study.seeds import seed_from
from spmoe.study.simulation.metrics import best_matching


def weighted_coefficients(
    config: Config, spec: Config, files: Sequence[Path], clusters: np.ndarray
) -> pd.DataFrame:
    """Each method's coefficients by weighted pseudo-likelihood, with linearized standard errors.

    The variables are standardized as in the unweighted analysis, and the experts are numbered to
    match its `clusters`, which count from 1. Incomplete rows stay in the design.
    """
    complete, sample = load_survey(files, spec), _design_columns(files, spec)
    weights = sample["weights"].fillna(0).to_numpy()[complete.positions]
    used = weights > 0
    if not used.any():
        raise ValueError("No complete row has a positive weight. Check design.weights.")
    if not used.all():
        log_note(f"The weighted fits leave out {(~used).sum():,} complete rows with no weight.")
    design = survey.survey_design(
        len(sample),
        strata=sample.get("strata"),
        psu=sample.get("psu"),
        kept=complete.positions[used],
        lonely_psu=spec["design"].get("lonely_psu", "fail"),
    )
    X, y = survey_design(complete.rows, spec)
    rows = observe(X[used], y[used], survey.scale_weights(weights[used]))
    n_experts, seed = spec["reported_experts"], seed_from(config["seed"], "survey")

    tables = []
    for method in config["methods"]:
        model = fit_model(config, method, n_experts, seed, rows, n_init=spec["n_init"])
        _, order = best_matching(np.eye(n_experts)[clusters[used] - 1].T @ model.posterior(rows))
        summary = summarize(model, rows, design=design, reference=int(order[-1]) + 1)
        table = summary.frame.assign(expert=np.argsort(order)[summary.frame["expert"] - 1] + 1)
        table.insert(0, "method", method)
        table = table.assign(df=summary.df, **flags(model), notes=" ".join(summary.notes))
        tables.append(table.sort_values(["part", "expert"], kind="stable"))
    return pd.concat(tables, ignore_index=True)


def _design_columns(files: Sequence[Path], spec: Config) -> pd.DataFrame:
    """The weights, and any strata and PSUs, of all rows of the stacked files."""
    named = {role: column for role, column in spec["design"].items() if role != "lonely_psu"}
    labels = [column for role, column in named.items() if role != "weights"]
    columns, options = list(dict.fromkeys(named.values())), spec.get("read", {})
    table = pd.concat(
        (read_table(file, columns=columns, categorical=labels, **options) for file in files),
        ignore_index=True,
    )
    sample = pd.DataFrame({"weights": 1.0} | {role: table[name] for role, name in named.items()})
    if sample["weights"].dtype.kind != "f" or (sample["weights"] < 0).any():
        raise ValueError(
            f"Column {named['weights']!r} holds text or negative numbers, so it cannot be "
            "design.weights."
        )
    return sample
