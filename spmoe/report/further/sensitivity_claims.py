"""The paper's main conclusions, as checks on the fits under one variant of the settings."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from spmoe.report.audit.checks import (
    Check,
    Claim,
    above,
    below,
    equal,
    frequency_difference,
    percent_change,
)
from spmoe.report.audit.run import PAPER_CASES
from spmoe.report.audit.simulation_claims import MARGIN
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
    run = set(variant.fits["case"])
    heavy, mixed = ([c for c in PAPER_CASES[first:] if c in run] for first in (1, 2))

    def error_below(cases: list[str], rival: str, limit: float) -> list[Check]:
        def errors(case: str, method: str) -> pd.Series:
            return variant.known(case, method)["error"]

        return [
            below(c, percent_change(errors(c, "npmle"), errors(c, rival), len(cases)), limit)
            for c in cases
        ]

    def too_many(case: str) -> Check:
        normal, npmle = (
            variant.selected(case, method)["experts"] > variant.true_experts
            for method in ("normal", "npmle")
        )
        return above(case, frequency_difference(normal, npmle, len(heavy)), 0)

    t, npmle = variant.selected("VI", "t"), variant.selected("VI", "npmle")
    tests = {
        "Little lost": (
            f"NPMLE's error is within {MARGIN}% of Normal's in Case I",
            error_below(["I"], "normal", MARGIN),
        ),
        "Beats Normal": (
            "NPMLE's error is below Normal's in the other cases",
            error_below(heavy, "normal", 0),
        ),
        "Beats t": ("NPMLE's error is below t's from Case III on", error_below(mixed, "t", 0)),
        "Normal overfits": (
            "Normal selects too many experts more often than NPMLE outside Case I",
            [too_many(case) for case in heavy],
        ),
        "t breaks down": (
            f"t's ARI, RMSE and MAE are over {MARGIN}% worse than NPMLE's in Case VI",
            [below("ari", percent_change(t["ari"], npmle["ari"], 3), -MARGIN)]
            + [above(m, percent_change(t[m], npmle[m], 3), MARGIN) for m in ("rmse", "mae")],
        ),
        "Outliers add an expert": (
            "Normal selects K = 2 for the tone data, and K = 3 with the outliers",
            [
                equal(data, variant.tone_choice(data, "normal"), k)
                for data, k in (("tone", 2), ("tone_outliers", 3))
            ],
        ),
    }
    return [
        Claim(name, "", statement, "", checks, "") for name, (statement, checks) in tests.items()
    ]
