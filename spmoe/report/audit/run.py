"""What the audit reads: the paper's printed values and one run's tidy files."""

from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from spmoe.report.estimates import Estimates
from spmoe.report.labels import CRITERIA, PAPER_LABELS
from spmoe.study.blocks import read_replications, read_study
from spmoe.study.monte_carlo import select_fits
from spmoe.study.tidy import read_tidy

PAPER_REPLICATIONS = 200
PAPER_CASES = ("I", "II", "III", "IV", "V", "VI")
PAPER_METHODS = tuple(PAPER_LABELS)
PAPER_SIZES = (200, 400)
PAPER_SELECTION_SIZE = 200
PAPER_SURVEY = "knhanes"
PAPER_SURVEY_ROWS = 21_607
SIMULATION_TABLES = ("1", "2", "3")


@cache
def paper_values() -> pd.DataFrame:
    """The paper's numbers. Every column is text but `value`; `printed` keeps its digits."""
    path = Path(__file__).parents[1] / "paper_values.csv"
    values = pd.read_csv(path, dtype=str, keep_default_na=False)
    return values.assign(printed=values["value"], value=values["value"].astype(float))


@dataclass(frozen=True)
class Run:
    """A results folder. Files are read when first needed."""

    results: Path

    def read(self, name: str) -> pd.DataFrame:
        return read_tidy(self.results / name)

    @cached_property
    def config(self) -> dict[str, Any]:
        return read_study(self.results)["config"]

    @cached_property
    def estimates(self) -> pd.DataFrame:
        return self.read("estimates.csv")

    @cached_property
    def numbers(self) -> Estimates:
        return Estimates(self.estimates)

    @cached_property
    def has_real_survey(self) -> bool:
        return bool((self.estimates["data"] == PAPER_SURVEY).any())

    @cached_property
    def tone_fits(self) -> pd.DataFrame:
        return self.read("tone/fits.csv")

    @cached_property
    def tone_optima(self) -> pd.DataFrame:
        return self.read("tone/optima.csv")

    @cached_property
    def replications(self) -> pd.DataFrame:
        return read_replications(self.results)

    @cached_property
    def _fits(self) -> dict[Any, pd.DataFrame]:
        usable = self.replications[self.replications["status"] != "failed"]
        return dict(
            list(usable.set_index("replication").groupby(["case", "n", "method", "experts"]))
        )

    @cached_property
    def _selected(self) -> dict[Any, pd.DataFrame]:
        rows = self.replications
        rows = rows[rows["n"] == self.config["simulation"]["selection_size"]]
        return {
            (*model, criterion): fits.set_index("replication")
            for criterion in CRITERIA
            for model, fits in select_fits(rows, criterion).groupby(["case", "n", "method"])
        }

    def fits(self, case: str, n: int, method: str, experts: int) -> pd.DataFrame:
        """The fits that did not fail, indexed by replication; empty if there are none."""
        return self._fits.get((case, n, method, experts), self.replications.iloc[:0])

    def selected(self, case: str, method: str, criterion: str = "bic") -> pd.DataFrame:
        """The fit that a criterion selects in each replication, at the paper's sample size."""
        model = (case, PAPER_SELECTION_SIZE, method, criterion)
        return self._selected.get(model, self.replications.iloc[:0])
