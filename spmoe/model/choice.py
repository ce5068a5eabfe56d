"""The rule of choice: all that stands between a likelihood and the model that is chosen.

A model's criterion is its BIC or ICL. Each rule below adds a penalty to it, or sets the model
aside. The same `Rank` orders the runs of a search and the fits of a comparison.
docs/method.md lists the rules in one table.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from spmoe.model.arrays import Array
from spmoe.model.blocks import SPREAD

CRITERIA = ("bic", "icl")


def information_criteria(
    log_likelihood: Any, n_parameters: Any, n: float, entropy: Any = 0.0
) -> dict[str, Any]:
    """Return "bic", "icl" and "aic", for one fit or for arrays of them.

    `n` is the total weight of the rows, or of the groups. ICL = BIC + `entropy`.
    """
    bic = -2 * log_likelihood + n_parameters * float(np.log(n))
    return {"bic": bic, "icl": bic + entropy, "aic": -2 * log_likelihood + 2 * n_parameters}


# ---- Exclusions: the likelihood of such a fit is set by the bound on scales, not by the data

DEGENERATE, ON_POINT_MASS, SOUND = range(3)
# An expert on fewer exact rows for each coefficient can fit them exactly.
DEGENERATE_ROWS_PER_COEFFICIENT = 2


def is_degenerate(sizes: Array, n_coefficients: float, n_rows: float) -> bool:
    """Tell whether an expert has too few of the `n_rows` exact rows. `sizes` is (K,)."""
    # In a very small sample half of an equal share will do, if that is more than fix a line.
    attainable = max(n_coefficients + 0.5, n_rows / (2 * len(sizes)))
    fewest = min(DEGENERATE_ROWS_PER_COEFFICIENT * n_coefficients, attainable)
    return bool(min(sizes.tolist()) < fewest)


def has_collapsed(log_spreads: Array, posterior: Array) -> bool:
    """Tell whether an expert's spread is at its lower bound on rows of its own. Both are (K, n).

    Only rows that its line fits exactly take it there, so the expert is degenerate too.
    """
    return bool((posterior * (log_spreads <= 0.999 * SPREAD.bounds[0])).sum(axis=1).max() > 0.5)


class Rank(NamedTuple):
    """The higher is the better. An unsound fit is chosen only if there is no other."""

    soundness: int
    score: float  # on the scale of the log-likelihood, after penalties

    @classmethod
    def of(cls, score: float, degenerate: bool, on_point_mass: bool) -> "Rank":
        """`search/point_masses.py` finds the experts that sit on one tied value."""
        return cls(DEGENERATE if degenerate else ON_POINT_MASS if on_point_mass else SOUND, score)

    @property
    def sound(self) -> bool:
        return self.soundness == SOUND

    def plus(self, margin: float) -> "Rank":
        return Rank(self.soundness, self.score + margin)


# ---- Few rows for each coefficient

OFFERED_ROWS_PER_COEFFICIENT = 4  # below which a mixture is not offered


def supports(n_rows: float, n_experts: int, n_coefficients: int) -> bool:
    return n_rows >= OFFERED_ROWS_PER_COEFFICIENT * n_experts * n_coefficients


def few_rows_penalty(floors: Array, n_parameters: int) -> float:
    """Return what the log-likelihood is charged because BIC's approximation is poor on few rows.

    Each parameter adds up to one to the criterion, as the experts' `floors` rise from zero to one.
    """
    return float(floors.mean()) * n_parameters / 2


# ---- The penalty for thin experts

# An expert on fewer rows for each coefficient is more often a chance pattern than a group.
THIN_ROWS_PER_COEFFICIENT = 6


def rows_lacking(sizes: Array, n_coefficients: float) -> list[float]:
    """Return the rows that each expert needs to be no longer thin. `sizes` is (K,)."""
    return [max(THIN_ROWS_PER_COEFFICIENT * n_coefficients - size, 0.0) for size in sizes.tolist()]


def thin_penalty(lacking: Sequence[float], row_weight: float) -> float:
    """Return what the log-likelihood is charged: one unit for each row that is lacking."""
    return row_weight * sum(lacking)


# ---- Rounding and ties buy no likelihood

# `rounding.py` finds what a fit gains from them, and that is its penalty. A mixture is on a point
# mass if it gives the rows of a heap this many times the density that their interval warrants.
POINT_MASS_GAIN = np.log(3)
# A value is a heap if it is this many times as common as both of its neighbours. Rounding gives
# that only to errors narrower than a third of a step.
HEAP_RATIO = 10

# ---- A search over terms is charged for


def search_penalty(n_tried: int, n_taken: int) -> float:
    """Return what a criterion gains for taking some of many changes to a formula.

    It is log C(n_tried, n_taken), as in Chen and Chen's (2008) extended BIC with gamma = 1/2.
    """
    return math.log(math.comb(max(n_tried, n_taken), n_taken))


# ---- Skewness must pay for itself


def has_needless_skewness(skewed: Rank, symmetric: Rank, n_saved: int, n: float) -> bool:
    """Tell whether a skewed fit would lose to its symmetric one if it had as many scales.

    NPMLE may add a scale, at the cost of two parameters, for almost no gain in likelihood. When
    the skewed fit happens to save `n_saved` such parameters, its lead is no evidence of skewness.
    """
    with_as_many = skewed.plus(-information_criteria(0.0, n_saved, n)["bic"] / 2)
    return with_as_many <= symmetric < skewed
