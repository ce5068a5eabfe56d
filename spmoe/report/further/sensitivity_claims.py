"""The paper's main conclusions, as checks on the fits under one variant of the settings."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from spmoe.report.audit import simulation_claims as paper
from spmoe.report.audit.checks import Check, Claim, equal
from spmoe.report.audit.real_claims import NORMAL_TONE_EXPERTS
from spmoe.study.monte_carlo import best_fits, select_fits


@dataclass(frozen=True)
class Variant:
    """The simulation and tone fits under one variant, and the criterion that selects K."""

    name: str
    fits: pd.DataFrame
    tone_fits: pd.DataFrame
    true_experts: int
    criterion: str = "bic"

    @cached_property
    def claims(self) -> list[Claim]:
        """The audit's tests, on the cases that were run. Each claim's name heads a column."""
        return _conclusions(self)

    @cached_property
    def _known(self) -> dict[Any, pd.DataFrame]:
        usable = (self.fits["experts"] == self.true_experts) & (self.fits["status"] != "failed")
        return _by_case_and_method(self.fits[usable])

    @cached_property
    def _selected(self) -> dict[Any, pd.DataFrame]:
        return _by_case_and_method(select_fits(self.fits, self.criterion))

    def known(self, case: str, method: str) -> pd.DataFrame:
        """The fits at the true K that did not fail, by replication."""
        return self._known.get((case, method), self.fits.iloc[:0])

    def selected(self, case: str, method: str) -> pd.DataFrame:
        """The selected fit of each replication."""
        return self._selected.get((case, method), self.fits.iloc[:0])

    def tone_choice(self, data: str, method: str) -> float:
        """The K selected for a tone data set; NaN if the method was not run."""
        fits = self.tone_fits
        own = fits[(fits["data"] == data) & (fits["method"] == method)]
        chosen = best_fits(own, self.criterion, ["data"])["experts"]
        return float(chosen.iloc[0]) if len(chosen) else float("nan")


def _by_case_and_method(rows: pd.DataFrame) -> dict[Any, pd.DataFrame]:
    return dict(list(rows.set_index("replication").groupby(["case", "method"])))


def _conclusions(variant: Variant) -> list[Claim]:
    cases, sizes = set(variant.fits["case"]), list(variant.fits["n"].unique())
    heavy = [case for case in paper.NOT_NORMAL if case in cases]

    def checks(claim: paper.ErrorClaim) -> list[Check]:
        return claim.checks(lambda case, _, m: variant.known(case, m)["error"], cases, sizes)

    tests = {
        "Little lost": (
            f"NPMLE's error is within {paper.MARGIN}% of Normal's in Case I",
            checks(paper.LITTLE_LOST),
        ),
        "Beats Normal": (
            "NPMLE's error is below Normal's in the other cases",
            checks(paper.NORMAL_SUFFERS),
        ),
        "Beats t": ("NPMLE's error is below t's from Case III on", checks(paper.BEATS_T)),
        "Normal overfits": (
            "Normal selects too many experts more often than NPMLE outside Case I",
            [
                paper.too_many_experts(case, variant.selected, variant.true_experts, len(heavy))
                for case in heavy
            ],
        ),
        "t breaks down": (
            f"t's ARI, RMSE and MAE are over {paper.MARGIN}% worse than NPMLE's in Case VI",
            paper.t_breakdown(variant.selected),
        ),
        "Outliers add an expert": (
            "Normal selects K = 2 for the tone data, and K = 3 with the outliers",
            [equal(d, variant.tone_choice(d, "normal"), k) for d, k in NORMAL_TONE_EXPERTS.items()],
        ),
    }
    return [
        Claim(name, "", statement, "", checks, "") for name, (statement, checks) in tests.items()
    ]
