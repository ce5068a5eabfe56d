"""Optima that fit about as well as the best, and assign the rows differently."""

from collections.abc import Iterator, Sequence

import numpy as np
import scipy  # its submodules load on first use

from spmoe.model.arrays import Array
from spmoe.model.search import constants
from spmoe.model.search.optimizer import Optimizer
from spmoe.model.search.runs import Run


def rivals(optima: Sequence[Run], optimizer: Optimizer) -> Iterator[tuple[Run, float]]:
    """Yield each rival of the first of `optima`, with the share of units that both assign alike.

    A rival also differs from those before it. One with a thin expert rivals only another such.
    """
    best, rows = optima[0], optimizer.rows
    cutoff = best.rank.plus(-constants.RIVAL_MARGIN * rows.row_weight)
    close = [run for run in optima[1:] if run.rank >= cutoff]
    close = [run for run in close if any(best.rows_lacking) or not any(run.rows_lacking)]
    seen, weight = [best], rows.observed.unit_weight[: len(best.labels)]
    for run in close:
        comparisons = [_compare(run.label_counts(earlier, weight)) for earlier in seen]
        if all(overlap < constants.RIVAL_OVERLAP for _, overlap in comparisons):
            seen.append(run)
            optimizer.to_convergence.advance(rival := run.copy())
            yield rival, comparisons[0][0]
        if len(seen) > constants.MOST_RIVALS:
            return


def _compare(counts: Array) -> tuple[float, float]:
    """Match the experts. Return the share that agree, and the least Jaccard index of an expert."""
    ours, theirs = np.arange(len(counts)), counts.argmax(axis=1)
    if len(set(theirs)) < len(counts):  # only then, since the import takes longer than a small fit
        ours, theirs = scipy.optimize.linear_sum_assignment(counts, maximize=True)
    both = counts[ours, theirs]
    either = counts.sum(axis=1)[ours] + counts.sum(axis=0)[theirs] - both
    return float(both.sum() / counts.sum()), float(np.min(both[either > 0] / either[either > 0]))
