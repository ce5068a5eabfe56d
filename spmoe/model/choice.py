"""The rule of choice: all that stands between a likelihood and the model that is chosen.

A model's criterion is its BIC or ICL. Each rule below adds a penalty to it, or sets the model
aside. The same `Rank` orders the runs of a search and the fits of a comparison.
docs/method.md lists the rules in one table.
"""

from typing import Any, NamedTuple

import numpy as np

from spmoe.model.arrays import Array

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


def is_degenerate(sizes: Array, n_coefficients: int, n_rows: float) -> bool:
    """Tell whether an expert has too few of the `n_rows` exact rows. `sizes` is (K,)."""
    # In a very small sample half of an equal share will do, if that is more than fix a line.
    attainable = max(n_coefficients + 0.5, n_rows / (2 * len(sizes)))
    fewest = min(DEGENERATE_ROWS_PER_COEFFICIENT * n_coefficients, attainable)
    return bool(min(sizes.tolist()) < fewest)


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


# ---- The penalty for thin experts

# An expert on fewer rows for each coefficient is more often a chance pattern than a group.
THIN_ROWS_PER_COEFFICIENT = 6
# What the log-likelihood is charged for each row that a thin expert lacks.
THIN_PENALTY_PER_ROW = 1.0


def rows_lacking(sizes: Array, n_coefficients: int) -> list[float]:
    """Return the rows that each expert needs to be no longer thin. `sizes` is (K,)."""
    return [max(THIN_ROWS_PER_COEFFICIENT * n_coefficients - size, 0.0) for size in sizes.tolist()]


# ---- Skewness must pay for itself


def has_needless_skewness(skewed: Rank, symmetric: Rank, n_saved: int, n: float) -> bool:
    """Tell whether a skewed fit would lose to its symmetric one if it had as many scales.

    NPMLE may add a scale, at the cost of two parameters, for almost no gain in likelihood. When
    the skewed fit happens to save `n_saved` such parameters, its lead is no evidence of skewness.
    """
    with_as_many = skewed.plus(-information_criteria(0.0, n_saved, n)["bic"] / 2)
    return with_as_many <= symmetric < skewed
