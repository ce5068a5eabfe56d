"""Rows of simulated fits, looked up as the claims and causes need them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from spmoe.model.choice import CRITERIA
from spmoe.study.simulation.monte_carlo import select_fits

PAPER_CASES = ("I", "II", "III", "IV", "V", "VI")
PAPER_SIZES = (200, 400)
PAPER_SELECTION_SIZE = 200


@dataclass(frozen=True)
class Simulations:
    """The fits, and the cases and sample sizes that a claim about them must cover."""

    rows: pd.DataFrame
    cases: Sequence[str] = PAPER_CASES
    sizes: Sequence[int] = PAPER_SIZES
    selection_size: int = PAPER_SELECTION_SIZE
    true_experts: int = 2
    criterion: str = "bic"

    @cached_property
    def _fits(self) -> Mapping[Any, pd.DataFrame]:
        usable = self.rows[self.rows["status"] != "failed"].set_index("replication")
        return dict(list(usable.groupby(["case", "n", "method", "experts"])))

    @cached_property
    def _selected(self) -> Mapping[Any, pd.DataFrame]:
        rows = self.rows[self.rows["n"] == self.selection_size]
        return {
            (*model, criterion): fits.set_index("replication")
            for criterion in CRITERIA
            for model, fits in select_fits(rows, criterion).groupby(["case", "method"])
        }

    def fits(self, case: str, n: int, method: str, experts: int | None = None) -> pd.DataFrame:
        """The fits that did not fail, by replication; by default those with the true K."""
        return self._fits.get((case, n, method, experts or self.true_experts), self.rows.iloc[:0])

    def selected(self, case: str, method: str, criterion: str | None = None) -> pd.DataFrame:
        """The fit that a criterion selects in each replication."""
        return self._selected.get((case, method, criterion or self.criterion), self.rows.iloc[:0])

    def among(self, cases: Sequence[str]) -> list[str]:
        return [case for case in cases if case in self.cases]
