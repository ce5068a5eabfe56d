"""What the trials of a cause draw on."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd

from spmoe.report.audit.precise import Precise
from spmoe.report.audit.stored_run import StoredRun, paper_values
from spmoe.report.estimates import Estimates


@dataclass(frozen=True)
class Sources:
    """A run and the paper. Without `precise`, no cause is repeated on fresh data sets.

    `variant` is one of plain EM's constants and its setting, in place of the config's.
    """

    run: StoredRun
    precise: Precise | None = None
    variant: tuple[str, float] | None = None
    paper: Estimates = field(default_factory=lambda: Estimates(paper_values()))

    def plain_em(self, folder: str) -> pd.DataFrame:
        """Plain EM's results in the folder `simulation` or `tone`."""
        if self.variant is None:
            return self.run.read(f"{folder}/plain_em.csv")
        rows, (constant, setting) = self.run.read(f"{folder}/plain_em_variants.csv"), self.variant
        return rows[(rows["constant"] == constant) & (rows["setting"] == setting)]

    @cached_property
    def plain_em_numbers(self) -> Estimates:
        return Estimates(self.plain_em("simulation"))

    def fresh_plain_em(self, **place: Any) -> float:
        stored = self.precise and self.precise.plain_em
        return stored.value(**place) if stored else math.nan

    def fresh_best_fits(self, **place: Any) -> float:
        """A mean of Tables 2-3 over the precise target's data sets, less this run's."""
        own = self.run.config["replications"]
        if not self.precise or self.precise.replications <= own:
            return math.nan
        total = self.precise.replications
        mean, own_mean = self.precise.estimates.value(**place), self.run.numbers.value(**place)
        return (total * mean - own * own_mean) / (total - own)
