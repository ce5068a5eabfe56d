"""Rubin's rules: from the results of M completed data sets to one."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from spmoe.inference import description
from spmoe.inference.shares import Shares
from spmoe.inference.summary import Summary
from spmoe.inference.wald import wald_columns, wald_test
from spmoe.model.arrays import Array
from spmoe.model.cautions import Caution
from spmoe.model.fitted import Fitted
from spmoe.model.observations import Observations

_LEAST_SHARE = 0.01  # of the rows, that are taken to tell something


@dataclass(frozen=True, eq=False)
class Pooled:
    """The mean of M estimates, (m,), their mean covariance W, and the covariance B between them.

    `complete_df` are the degrees of freedom that the data would have with nothing missing.
    """

    estimate: Array
    within: Array
    between: Array
    count: int
    complete_df: float

    @classmethod
    def of(
        cls, estimates: Array, covariances: Array, complete_df: float, stuck_share: float = 0.0
    ) -> Self:
        """Values that never move add nothing to B, so their rows are taken to tell nothing."""
        mean, within, count = estimates.mean(axis=0), covariances.mean(axis=0), len(estimates)
        between = (estimates - mean).T @ (estimates - mean) / (count - 1)
        between += within * stuck_share / max(1 - stuck_share, _LEAST_SHARE)
        return cls(mean, within, between, count, complete_df)

    @property
    def covariance(self) -> Array:
        """T = W + (1 + 1/M) B."""
        return self.within + (1 + 1 / self.count) * self.between

    @property
    def df(self) -> Array:
        """Barnard and Rubin's degrees of freedom, which never exceed `complete_df`."""
        share = self._share_between
        return _barnard_rubin(share**2 / (self.count - 1), share, self.complete_df)

    @property
    def missing_information(self) -> Array:
        """The fraction of each estimate's information that the missing values cost.

        It is s + (1 - s) 2 / (v + 3), with s the share of T that is between imputations, and
        Rubin's v = (M - 1) / s^2. With `df` for v, a design's few PSUs would count as missing.
        """
        share = self._share_between
        return share + (1 - share) * 2 * share**2 / (self.count - 1 + 3 * share**2)

    def joint_test(self, contrasts: Array, design_df: int | None) -> tuple[float, float]:
        """Return Li, Raghunathan and Rubin's F for q contrasts, (q, m), and its denominator's df.

        B is too noisy to invert, so T is taken as (1 + r) W, with r = (1 + 1/M) tr(B / W) / q.
        """
        q, values = len(contrasts), contrasts @ self.estimate
        within, between = (contrasts @ each @ contrasts.T for each in (self.within, self.between))
        test = wald_test((), values, within, design_df)
        statistic = test.statistic / q if design_df is None else test.statistic
        r = (1 + 1 / self.count) * np.trace(np.linalg.solve(within, between)) / q
        r, t = max(r, 1e-12), q * (self.count - 1)
        df = _joint_df(r, t, q, test.denominator_df or self.complete_df)
        return float(statistic / (1 + r)), df

    @property
    def _share_between(self) -> Array:
        total = np.diag(self.covariance)
        return 1 - np.diag(self.within) / np.where(total > 0, total, np.nan)


def _joint_df(r: float, t: int, q: int, complete_df: float) -> float:
    """Reiter's (2007) degrees of freedom for the denominator of D1, with t = q (M - 1).

    They match two moments of F, and so need t and the observed data's own to exceed four.
    Otherwise those of Li, Raghunathan and Rubin are combined with these in Barnard and Rubin's way.
    """
    if t <= 4:
        inverse_df = 2 / (t * (1 + 1 / q) * (1 + 1 / r) ** 2)
    else:
        a, v = r * t / (t - 2), (complete_df + 1) / (complete_df + 3) * complete_df
        less_two, less_four = v - 2 * (1 + a), v - 4 * (1 + a)
        if less_four > 0:
            ratio = less_two / less_four
            first = ratio / (1 + a) ** 2
            second = (8 * ratio + 4) / (1 + a) + 4 / less_two + (16 * ratio + 8) / less_four
            return float(4 + 1 / (1 / less_four + a**2 * (first + second / less_four) / (t - 4)))
        inverse_df = 1 / (4 + (t - 4) * (1 + 1 / a) ** 2)
    return float(_barnard_rubin(inverse_df, r / (1 + r), complete_df))


def _barnard_rubin(inverse_df: ArrayLike, share: ArrayLike, complete_df: float) -> Array:
    """Combine the df that the number of imputations gives with those of the observed data."""
    observed_df = (complete_df + 1) / (complete_df + 3) * complete_df * np.subtract(1, share)
    return np.maximum(1 / np.add(inverse_df, 1 / np.maximum(observed_df, 1e-12)), 1.0)


def complete_df(summary: Summary, rows: Observations) -> float:
    """Those of a design or of groups, or else the rows less the coefficients."""
    return summary.df or max(rows.weights.sum() - len(summary.frame), 1.0)


def pool_summaries(
    summaries: Sequence[Summary],
    fitted: Fitted,
    rows: Observations,
    criteria: Mapping[str, float],
    stuck_share: float,
) -> Summary:
    """`fitted` and `criteria` are the pooled model's, and `rows` any of the completed data sets."""
    first, count = summaries[0], len(summaries)
    values = np.array([each.estimates.values for each in summaries])
    covariances = np.array([each.estimates.covariance for each in summaries])
    pooled = Pooled.of(values, covariances, complete_df(first, rows), stuck_share)
    blank = [np.isnan(each.estimates.shown_covariance.diagonal()) for each in summaries]
    entropy = float(np.mean([each.criteria["relative_entropy"] for each in summaries]))
    criteria = {**criteria, "relative_entropy": entropy}
    facts = description.facts(fitted, rows, criteria)
    facts |= {"Log-likelihood": f"{fitted.log_likelihood:.3f}", "Imputations": f"{count:,}"}
    n_failed = sum(each.n_failed for each in summaries)
    if first.method == "bootstrap":
        facts["Resamples"] = f"{n_failed:,} failed in all"
    estimates = replace(
        first.estimates,
        values=pooled.estimate,
        covariance=pooled.covariance,
        held=np.any(blank, axis=0),
        df=pooled.df,
        missing_information=pooled.missing_information,
        joint_test=partial(pooled.joint_test, design_df=first.df),
    )
    shares = [each.share_estimates for each in summaries]
    pooled_shares = Pooled.of(
        np.array([each.values for each in shares]),
        np.array([np.diag(each.variances) for each in shares]),
        pooled.complete_df,
        stuck_share,
    )
    tables = pd.concat([each.classification for each in summaries])
    return replace(
        first,
        estimates=estimates,
        share_estimates=Shares(
            pooled_shares.estimate, np.diag(pooled_shares.covariance), pooled_shares.df
        ),
        cautions=tuple(_pooled_cautions(summaries, fitted)),
        _facts=first._facts | facts,
        criteria=criteria,
        classification=tables.groupby(level=0).mean(),
        n_failed=n_failed,
        _experts=description.describe_experts(fitted, rows),
    )


def pool_tables(
    tables: Sequence[pd.DataFrame], level: float, df: float, stuck_share: float = 0.0
) -> pd.DataFrame:
    """Pool tables of estimates with standard errors, row by row. A blank in any stays a blank."""
    estimates, errors = (np.array([t[name] for t in tables]) for name in ("estimate", "std_error"))
    pooled = Pooled.of(estimates, np.diag(np.mean(errors**2, axis=0))[None], df, stuck_share)
    columns = wald_columns(pooled.estimate, np.diag(pooled.covariance), level, pooled.df)
    table = tables[0].assign(**columns, df=pooled.df, fmi=pooled.missing_information)
    if "note" in table:
        notes = zip(*(each["note"] for each in tables), strict=True)
        table["note"] = [next(filter(None, of_row), "") for of_row in notes]
    return table


def _pooled_cautions(summaries: Sequence[Summary], fitted: Fitted) -> Iterator[Caution]:
    """The pooled model's cautions, then each other kind as its first imputation words it."""
    own = list(fitted.cautions())
    yield from own
    kinds = dict.fromkeys(caution.kind for each in summaries for caution in each.cautions)
    for kind in (kind for kind in kinds if kind not in {caution.kind for caution in own}):
        found = [[c for c in each.cautions if c.kind == kind] for each in summaries]
        count = sum(map(bool, found))
        share = f" This holds in {count} of {len(found)} imputations." * (count < len(found))
        for caution in next(filter(None, found)):
            yield replace(caution, finding=caution.finding + share)
