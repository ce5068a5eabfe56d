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

# An optimum's log-likelihood less that of the imputation's own fit, and the optimum.
Optimum = tuple[float, Fitted]


def other_optima(imputed: Imputed, seed: int) -> list[list[Optimum]]:
    """Search some completed data sets afresh, for optima about as high as their own fit's."""
    pooled, found = imputed.comparison.best, []
    count = min(_MOST_SEARCHES, 1 + _ROWS_SEARCHED // len(imputed.rows), len(imputed.imputations))
    for m in range(count if pooled.n_experts > 1 else 0):
        own, (_, rows) = imputed.imputations[m].fitted, imputed.completed(m)
        best = fit(replace(pooled.options, random_state=seed + 1 + m), rows)
        cutoff, close = own.rank.plus(-RIVAL_MARGIN * rows.weights.mean()), []
        for other in (best, *(rival.fitted for rival in best.rivals)):
            with suppress(ValueError):  # it has no mean to compare
                if other.rank >= cutoff:
                    gain = other.log_likelihood - own.log_likelihood
                    close.append((gain, centred_like(matched(other, own, rows), pooled)))
        found.append(close)
    return found


def cautions(searches: Sequence[Sequence[Optimum]], pooled: Summary) -> Iterator[Caution]:
    """Warn of optima whose experts' lines lie far outside the pooled intervals."""
    lines = pooled.frame.iloc[pooled.layout.of(LINE)].dropna(subset="std_error")
    distant = []
    for number, optima in enumerate(searches):
        for gain, other in optima:
            values = other.estimates(pooled.layout)[lines.index]
            distances = np.abs(values - lines["estimate"]) / lines["std_error"]
            if distances.max() > _APART:
                at = int(distances.argmax())
                distant.append((gain, number, at, values[at]))
    if distant:
        gain, _, at, value = max(distant)
        row, count = lines.iloc[at], len({number for _, number, _, _ in distant})
        yield Caution(
            "rival_optimum",
            f"The completed data sets do not agree on one optimum. A fresh search found another, "
            f"about as high or higher, in {count} of the {len(searches)} tried. In one, the "
            f"log-likelihood is {abs(gain):.2f} {'higher' if gain > 0 else 'lower'}, and expert "
            f"{row['expert']} has {value:.4g} for {row['term']!r}, against the pooled "
            f"{row['estimate']:.4g} ({row['std_error']:.2g}). The intervals do not allow for that.",
            "Compare with another --seed, and trust only the conclusions that both share. Or use "
            "fewer experts.",
        )
