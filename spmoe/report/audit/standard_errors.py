"""The Monte Carlo error on each side of a comparison. The paper prints none, so it is inferred."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from spmoe.report.audit.simulations import PAPER_CASES
from spmoe.report.audit.stored_run import PAPER_REPLICATIONS, paper_values
from spmoe.report.estimates import Estimates
from spmoe.study.tidy import KEY_COLUMNS

Scores = Mapping[tuple[str, str], float]


class StandardErrors:
    def __init__(self, estimates: pd.DataFrame, one_line: Scores) -> None:
        self._paper = Estimates(paper_values())
        self._one_line = one_line
        # Rare steep gates decide a standard deviation, and one case's sample may happen to hold
        # none. All cases share the gate, so together they judge that tail far better.
        spreads = estimates[
            (estimates["quantity"] == "sd_error") & estimates["data"].isin(PAPER_CASES)
        ]
        variances = (spreads["mcse"] / spreads["value"]) ** 2 * spreads["replications"].astype(
            float
        )
        self._relative_variance = variances.groupby([spreads["n"], spreads["method"]]).mean()

    def of(self, printed: Any, ours: Any) -> tuple[float, float]:
        """Our standard error and the paper's, from a row of each, less `from_one_expert`."""
        if printed.quantity == "selected_percent":
            hits = (ours.value * ours.replications + printed.value * PAPER_REPLICATIONS) / 100
            share = (hits + 1) / (ours.replications + PAPER_REPLICATIONS + 2)
            variance = 100**2 * share * (1 - share)
            return math.sqrt(variance / ours.replications), math.sqrt(variance / PAPER_REPLICATIONS)
        return ours.mcse, math.sqrt(self._paper_variance(printed, ours) / PAPER_REPLICATIONS)

    def _paper_variance(self, printed: Any, ours: Any) -> float:
        """The variance that one of the paper's replications contributes."""
        setting = {column: getattr(printed, column) for column in KEY_COLUMNS}
        variance = ours.mcse**2 * ours.replications
        if printed.quantity == "mean_error":
            return self._paper.value(**setting | {"quantity": "sd_error"}) ** 2
        if printed.quantity == "sd_error":
            return max(variance, printed.value**2 * self._relative_variance[ours.n, ours.method])
        return variance

    def from_one_expert(self, printed: Any, ours: Any) -> float:
        """The error that the paper's selections of K = 1 add to a score of Tables 2 and 3."""
        if (printed.data, printed.quantity) not in self._one_line:
            return 0.0
        setting = {column: getattr(printed, column) for column in KEY_COLUMNS}
        selection = {"table": 2, "experts": 1, "quantity": "selected_percent"}
        share = self._paper.value(**setting | selection) / 100
        gap = self._one_line[printed.data, printed.quantity] - ours.value
        return abs(gap) * math.sqrt(share * (1 - share) / PAPER_REPLICATIONS)
