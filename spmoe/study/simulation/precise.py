"""The simulations at many replications, kept as summaries that can be spot-checked.

The fits are too many to commit. Their means over short batches of replications are not, and a
batch can be refitted in seconds.
"""

from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from spmoe.study.config.settings import (
    Config,
    paper_methods,
    study_settings,
    true_experts,
    with_only,
    without_drawn_cases,
)
from spmoe.study.running.source import workflow_root
from spmoe.study.simulation.block_plan import Block, plan_study
from spmoe.study.simulation.monte_carlo import select_fits

BATCH_SIZE = 50
BATCH_KEY = ["case", "n", "method", "first", "last"]
OUTPUTS = {
    "claims": "claims.json",
    "estimates": "estimates.csv",
    "error_details": "error_details.csv",
    "failures": "failures.csv",
    "batches": "batches.csv",
    "plain_em": "plain_em.csv",
    "study": "settings.json",
}


def precise_config(config: Config) -> Config:
    """The paper's claims are about its own methods and model, so added ones are left out."""
    replications = max(config["precise"]["replications"], config["replications"])
    return without_drawn_cases(with_only(config, paper_methods(config))) | {
        "replications": replications
    }


def precise_blocks(config: Config, code: str) -> list[Block]:
    """The main study's blocks, and more of the same."""
    return plan_study(precise_config(config), code)


def has_design_of(precise: Config, run: Config) -> bool:
    """Whether summaries with the settings `precise` are of the run's study, at least as large.

    Only what determines the paper's methods' fits and Table 2's AMI counts. The code does not: a
    comparison of the first batches with the run's own fits shows whether an edit has mattered.
    """

    def design(config: Config) -> Config:
        methods = sorted(paper_methods(config))
        return study_settings(without_drawn_cases(with_only(config, methods))) | {
            "replications": None
        }

    return design(precise) == design(run) and precise["replications"] >= run["replications"]


def fresh_blocks(config: Config) -> list[Block]:
    """The replications after the main study's, on which plain EM is confirmed."""
    first, size = config["replications"] + 1, config["block_size"]
    end = first + config["precise"]["plain_em_replications"]
    edges = [*range(first, end, size), end]
    return [Block(case, a, b - 1) for case in config["cases"] for a, b in pairwise(edges)]


def candidate_folders(results: Path) -> Iterator[Path]:
    """Where a run may find these summaries: its own, then those of the committed reference."""
    for parent in (results, workflow_root() / "results/reference"):
        if (parent / "precise" / OUTPUTS["claims"]).is_file():
            yield parent / "precise"


def batch_means(rows: pd.DataFrame, config: Config, ends: list[int]) -> pd.DataFrame:
    """For the batches that end at these replications, the means that the claims rest on.

    The errors are those at the true K, and the other columns those of the fit that BIC selects.
    """
    rows, edges = rows[rows["method"].isin(config["methods"])], np.array([0, *ends])
    batch = edges.searchsorted(rows["replication"])
    rows = rows.assign(first=edges[batch - 1] + 1, last=edges[batch])
    known = rows[(rows["experts"] == true_experts(config)) & (rows["status"] != "failed")]
    chosen = select_fits(rows[rows["n"] == config["simulation"]["selection_size"]], "bic")
    errors = known.groupby(BATCH_KEY, sort=False).agg(
        fits=("error", "size"), error=("error", "mean"), expert_error=("expert_error", "mean")
    )
    scores = chosen.rename(columns={"experts": "selected"}).groupby(BATCH_KEY)
    means = errors.join(scores[["selected", "ari", "rmse", "mae"]].mean())
    return means.astype(float).round(5).reset_index()


def batch_ends(main: int, total: int) -> list[int]:
    """One batch ends where the main study does, so that the two can be compared."""
    return sorted({*range(BATCH_SIZE, total, BATCH_SIZE), main, total})
