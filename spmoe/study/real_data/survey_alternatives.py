"""Whether a survey's subgroups are a curve: its mixture against fewer experts with richer terms."""

import warnings

import numpy as np
import pandas as pd

from spmoe.analysis.interface import fit
from spmoe.data.design.syntax import as_written
from spmoe.model.cautions import FitWarning
from spmoe.study.config.settings import Config
from spmoe.study.seeds import seed_from


def survey_alternatives(
    config: Config, spec: Config, rows: pd.DataFrame, workers: int = 1
) -> pd.DataFrame:
    """`Fit.alternatives` for the reported K, with the mixture that they were set against.

    Both sides may use any of the study's error families. The rows stay in the file's units, since
    a standardized variable has no logarithm.
    """
    terms = [
        ("C({})" if "levels" in covariate else "{}").format(as_written(covariate["name"]))
        for covariate in spec["covariates"]
    ]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        mixture = fit(
            f"response ~ {' + '.join(terms)}",
            rows,
            experts=spec["reported_experts"],
            errors=config["methods"],
            starts=spec["n_init"],
            seed=seed_from(config["seed"], "survey"),
            jobs=workers,
        )
    fitted = mixture.analysis.fitted
    return mixture.alternatives.assign(
        mixture_experts=fitted.n_experts,
        mixture_errors=fitted.family.name,
        # A degenerate fit's criterion means nothing.
        mixture_criterion=mixture.analysis.criteria["bic"] if fitted.rank.sound else np.nan,
    )
