"""Complex samples: primary sampling units (PSUs), drawn with replacement within strata."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from spmoe.model import validation
from spmoe.model.arrays import Array, Positions
from spmoe.model.observations import Observations
from spmoe.model.units import Units

LONELY_PSU = ("fail", "adjust", "certainty", "average")
_STRATA_NAMED = 5


def scale_weights(weights: ArrayLike, groups: Positions | None = None) -> Array:
    """Scale survey weights so that the units' weights sum to Kish's effective sample size.

    That size is (sum w)^2 / sum w^2. A sum under these weights varies as much as a plain sum of
    that many units, so thresholds on the log-likelihood, such as BIC's, keep their meaning.
    """
    given = validation.as_weights(weights, len(np.atleast_1d(weights)), "survey_weights")
    relative = given / given.max()
    of_units = Units.of(groups).first(relative)
    return relative * (of_units.sum() / (of_units @ of_units))


@dataclass(frozen=True, eq=False)
class SurveyDesign:
    """The PSU of each fitted row, and the stratum of every PSU, even one with no fitted row.

    The weights are those of the rows. After `for_units`, `psu` has an entry per unit.
    """

    psu: Positions  # (fitted rows,): positions in `stratum`
    stratum: Positions  # (PSUs,): positions in `stratum_labels`
    stratum_labels: NDArray[Any]
    lonely_psu: str

    @property
    def sizes(self) -> Positions:
        """The number of PSUs in each stratum."""
        return np.bincount(self.stratum)

    @property
    def df(self) -> int:
        """PSUs less strata, of those that have fitted rows."""
        occupied = np.unique(self.psu)
        return len(occupied) - len(np.unique(self.stratum[occupied]))

    @property
    def inflation(self) -> float:
        """The factor on the variance that gives lonely strata the average of the others."""
        return float(1 / np.mean(self.sizes > 1)) if self.lonely_psu == "average" else 1.0

    def for_units(self, rows: Observations) -> Self:
        """Return the design of the units of `rows.of_positive_weight()`."""
        if len(self.psu) != len(rows):
            raise ValueError(
                f"The survey design has {len(self.psu):,} fitted rows, but the data have "
                f"{len(rows):,}. Give one stratum and one PSU per row."
            )
        design, rows = replace(self, psu=self.psu[rows.weights > 0]), rows.of_positive_weight()
        remedy = "A group is sampled as a whole, so all its rows must share it."
        rows.require_same_in_groups(design.stratum[design.psu].astype(float), "The stratum", remedy)
        rows.require_same_in_groups(design.psu.astype(float), "The PSU", remedy)
        design = replace(design, psu=rows.units.first(design.psu))
        design.require_variance()
        return design

    def require_variance(self) -> None:
        if self.df < 1:
            raise ValueError(
                "No stratum has fitted rows in two PSUs, so the design gives no standard errors. "
                "Check that the strata and the PSUs are not swapped, or the same column."
            )
        lonely = self.stratum_labels[self.sizes == 1]
        if len(lonely) and self.lonely_psu == "fail":
            named = ", ".join(
                repr(str(label).removesuffix(".0")) for label in lonely[:_STRATA_NAMED]
            )
            more = f" and {len(lonely) - _STRATA_NAMED:,} more" * (len(lonely) > _STRATA_NAMED)
            raise ValueError(
                f"There is only one PSU in stratum {named}{more}, so its variance is unknown. "
                "Merge it with a similar stratum, or set lonely_psu (--lonely-psu) to 'adjust', "
                "which is conservative, to 'average' or to 'certainty'."
            )

    def variance_of_total(self, weights: Array, scores: Array) -> Array:
        """The variance of the weighted total of the units' scores, from that between PSUs.

        With t_hj the total of w_i s_i over PSU j of stratum h, which has n_h PSUs, it is

            sum_h n_h / (n_h - 1) sum_j (t_hj - mean_h) (t_hj - mean_h)'.

        `weights` is (units,), `scores` is (units, m), and the result is (m, m).
        """
        totals = _sum_by(self.psu, weights[:, None] * scores, len(self.stratum))
        sizes = self.sizes
        centres = _sum_by(self.stratum, totals, len(sizes)) / sizes[:, None]
        if self.lonely_psu == "adjust":
            centres[sizes == 1] = totals.mean(axis=0)
        totals -= centres[self.stratum]
        factors = (sizes / np.maximum(sizes - 1, 1))[self.stratum]
        return self.inflation * totals.T @ (factors[:, None] * totals)

    def resample(self, weights: Array, rng: np.random.Generator) -> Array:
        """The weights after drawing all but one of each stratum's PSUs (Rao and Wu, 1988).

        A unit's weight is multiplied by n_h / (n_h - 1), and by the times that its PSU was drawn.
        """
        sizes, by_stratum = self.sizes, np.argsort(self.stratum, kind="stable")
        starts = np.cumsum(sizes) - sizes
        drawn = rng.integers(np.repeat(starts, sizes - 1), np.repeat(starts + sizes, sizes - 1))
        counts = np.bincount(by_stratum[drawn], minlength=len(by_stratum))
        factors = counts * (sizes / np.maximum(sizes - 1, 1))[self.stratum]
        lonely = sizes[self.stratum] == 1
        factors[lonely] = rng.exponential(size=lonely.sum()) if self.lonely_psu == "adjust" else 1
        return weights * factors[self.psu]


def survey_design(
    n_rows: int,
    *,
    strata: ArrayLike | None = None,
    psu: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    kept: ArrayLike | None = None,
    lonely_psu: str = "fail",
) -> SurveyDesign:
    """Describe a sample of `n_rows` rows, of which those in `kept` were fitted.

    A PSU's label need be distinct only within its stratum. A row that was not fitted stays in
    the design, unless it lacks a label, so a subset gets the standard errors of a domain. Without
    `psu`, each of the `groups` is a PSU, or else each row.
    """
    psu = groups if psu is None else psu
    validation.require_choice("lonely_psu", lonely_psu, LONELY_PSU)
    every = np.arange(n_rows)
    fitted = every if kept is None else every[np.asarray(kept)]
    in_stratum, labels = _coded(
        np.zeros(n_rows) if strata is None else strata, "strata", n_rows, fitted
    )
    in_psu, _ = _coded(every if psu is None else psu, "psu", n_rows, fitted)

    labelled = (in_stratum >= 0) & (in_psu >= 0)
    pairs = in_stratum * n_rows + in_psu
    distinct = np.unique(pairs[labelled])
    present, stratum = np.unique(distinct // n_rows, return_inverse=True)
    design = SurveyDesign(
        np.searchsorted(distinct, pairs[fitted]), stratum, labels[present], lonely_psu
    )
    design.require_variance()
    return design


def _coded(
    values: ArrayLike, name: str, n_rows: int, fitted: Positions
) -> tuple[Positions, NDArray[Any]]:
    """Each row's position among the distinct labels, or -1 if it has none, and those labels."""
    labels = np.asarray(values, dtype=None if hasattr(values, "__array__") else object)
    if labels.shape not in ((n_rows,), (n_rows, 1)):
        raise ValueError(
            f"{name} has the shape {labels.shape}, for {n_rows:,} rows. Give one label per row."
        )
    codes, distinct = pd.factorize(labels.ravel())
    if n_missing := int((codes[fitted] < 0).sum()):
        raise ValueError(
            f"{name} has no label in {n_missing:,} of the fitted rows. Fill those in, or drop "
            "the rows."
        )
    return codes, np.asarray(distinct)


def _sum_by(codes: Positions, values: Array, n_codes: int) -> Array:
    return np.column_stack([np.bincount(codes, column, n_codes) for column in values.T])
