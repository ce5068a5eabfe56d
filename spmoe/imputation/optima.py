"""Whether the completed data sets agree on one optimum.

Every imputation is refitted from the same fit, so that like is pooled with like. The variance
between them therefore says nothing of other optima, which only a fresh search can find.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from spmoe.imputation.imputing import Imputed
from spmoe.inference.alignment import centred_like, matched
from spmoe.inference.summary import Summary
from spmoe.model.blocks import LINE
from spmoe.model.cautions import Caution
from spmoe.model.fitted import Fitted
from spmoe.model.fitting import fit
from spmoe.model.search.constants import RIVAL_MARGIN

_MOST_SEARCHES = 5
_ROWS_SEARCHED = 5000  # in all, beyond the first search
_APART = 3.0  # pooled standard errors

# An optimum's BIC less that of the imputation's own fit, and the optimum.
Optimum = tuple[float, Fitted]


def other_optima(imputed: Imputed, seed: int) -> list[list[Optimum]]:
    """Search some completed data sets afresh, for optima about as good as their own fit's.

    That includes the families which so nearly won that another seed could choose them.
    """
    comparison, pooled, found = imputed.comparison, imputed.comparison.best, []
    margin = 2 * RIVAL_MARGIN * imputed.rows.weights.mean()
    families = [
        f for f in comparison.families if comparison.could_win((f, pooled.n_experts), margin)
    ]
    count = min(_MOST_SEARCHES, 1 + _ROWS_SEARCHED // len(imputed.rows), len(imputed.imputations))
    for m in range(count if pooled.n_experts > 1 else 0):
        own, (_, rows), close = imputed.imputations[m].fitted, imputed.completed(m), []
        for family in families:
            best = fit(replace(pooled.options, errors=family, random_state=seed + 1 + m), rows)
            for other in (best, *(rival.fitted for rival in best.rivals)):
                excess = other.criteria(rows)["bic"] - own.criteria(rows)["bic"]
                # A rank also counts what is held against a fit, such as a thin expert.
                gain = other.log_likelihood - own.log_likelihood
                if other.rank.plus((margin - excess) / 2 - gain) >= own.rank:
                    with suppress(ValueError):  # it has no mean to compare
                        close.append((excess, centred_like(matched(other, own, rows), pooled)))
        found.append(close)
    return found


def cautions(searches: Sequence[Sequence[Optimum]], pooled: Summary) -> Iterator[Caution]:
    """Warn of optima whose experts' lines lie far outside the pooled intervals."""
    lines = pooled.frame.iloc[pooled.layout.of(LINE)].dropna(subset="std_error")
    distant = []
    for number, optima in enumerate(searches):
        for excess, other in optima:
            values = other.estimates(pooled.layout)[lines.index]
            distances = np.abs(values - lines["estimate"]) / lines["std_error"]
            if distances.max() > _APART:
                at = int(distances.argmax())
                distant.append((excess, number, at, values[at], other.family.label))
    if distant:
        excess, _, at, value, family = min(distant)
        row, count = lines.iloc[at], len({number for _, number, *_ in distant})
        yield Caution(
            "rival_optimum",
            "The completed data sets do not agree on one optimum. A fresh search found another, "
            f"about as good or better, in {count} of the {len(searches)} tried. In one, with "
            f"{family} errors, BIC is {abs(excess):.1f} {'worse' if excess > 0 else 'better'}, and "
            f"expert {row['expert']} has {value:.4g} for {row['term']!r}, against the pooled "
            f"{row['estimate']:.4g} ({row['std_error']:.2g}). The intervals do not allow for that.",
            "Compare with another --seed, and trust only the conclusions that both share. Or use "
            "fewer experts.",
        )
