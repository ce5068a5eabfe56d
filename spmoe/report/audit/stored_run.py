"""What the audit reads: the paper's printed values and one run's tidy files."""

from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from spmoe.report.audit.design import left_out_cases
from spmoe.report.audit.simulations import PAPER_CASES, PAPER_SELECTION_SIZE, Simulations
from spmoe.report.estimates import Estimates
from spmoe.report.labels import PAPER_LABELS
from spmoe.study.simulation.blocks import read_replications, read_study
from spmoe.study.tidy import read_tidy
from spmoe.study.trials.one_line import line_scores

PAPER_REPLICATIONS = 200
PAPER_METHODS = tuple(PAPER_LABELS)
PAPER_SURVEY = "knhanes"
PAPER_SURVEY_ROWS = 21_607
SIMULATION_TABLES = ("1", "2", "3")
# Found afterwards: the degrees of freedom at which an unfitted t has Table 4's BICs for K = 1.
UNFITTED_DF = 10


@cache
def paper_values() -> pd.DataFrame:
    """The paper's numbers. Every column is text but `value`; `printed` keeps its digits."""
    path = Path(__file__).parents[1] / "paper_values.csv"
    values = pd.read_csv(path, dtype=str, keep_default_na=False)
    return values.assign(printed=values["value"], value=values["value"].astype(float))


@dataclass(frozen=True)
class StoredRun:
    """A results folder. Files are read when first needed, less the cases that are left out."""

    results: Path
    _tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    _fresh_lines: dict[str, pd.Series] = field(default_factory=dict)

    def read(self, name: str) -> pd.DataFrame:
        if name not in self._tables:
            table = read_tidy(self.results / name)
            is_simulated = name == "estimates.csv" or name.startswith("simulation/")
            self._tables[name] = self._audited(table, "data") if is_simulated else table
        return self._tables[name]

    @cached_property
    def config(self) -> dict[str, Any]:
        return read_study(self.results)["config"]

    @cached_property
    def left_out(self) -> dict[str, str]:
        """Why each case that is not the paper's is not."""
        return left_out_cases(self.config) if (self.results / "study.json").is_file() else {}

    def _audited(self, table: pd.DataFrame, case_column: str) -> pd.DataFrame:
        return table[~table[case_column].isin(list(self.left_out))].reset_index(drop=True)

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
    def replications(self) -> pd.DataFrame:
        return self._audited(read_replications(self.results), "case")

    @cached_property
    def simulations(self) -> Simulations:
        return Simulations(self.replications)

    @cached_property
    def plain_em(self) -> Estimates:
        return Estimates(self.read("simulation/plain_em.csv"))

    @cached_property
    def one_line(self) -> dict[tuple[str, str], float]:
        """What a single least-squares line scores, by case and quantity of Tables 2 and 3."""
        return {
            (case, quantity): fits[quantity].mean()
            for case in PAPER_CASES
            if len(fits := self.simulations.fits(case, PAPER_SELECTION_SIZE, "normal", 1))
            for quantity in ("ari", "ami", "rmse", "mae")
        }

    def fresh_line(self, case: str) -> pd.Series:
        """What that line scores on as many data sets as the paper's, after this run's last."""
        if case not in self._fresh_lines:
            first = self.config["replications"] + 1
            fresh = range(first, first + PAPER_REPLICATIONS)
            self._fresh_lines[case] = line_scores(self.config, case, fresh)
        return self._fresh_lines[case]
