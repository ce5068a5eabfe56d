"""A search of very many rows: the sample on which starts are tried, and the way back to all."""

import numpy as np

from spmoe.model.search import constants
from spmoe.model.search.multistart import Multistart
from spmoe.model.search.optimizer import Optimizer
from spmoe.model.search.rows import StandardRows
from spmoe.model.search.runs import Run


def sample_for_starts(rows: StandardRows, n_experts: int, rng: np.random.Generator) -> StandardRows:
    """Return the rows that starts are tried on: all of them, unless there are very many."""
    per_coefficient, gate_size = constants.SAMPLE_ROWS_PER_COEFFICIENT, len(rows.data.gate_design)
    n_coefficients = n_experts * (len(rows.data.expert_design) + gate_size)
    size = max(constants.SAMPLE_ROWS, per_coefficient * n_coefficients)
    return rows.sample(size, per_coefficient * n_experts * gate_size, rng)


def on_all_rows(
    sampled: Multistart, optimizer: Optimizer, finished: dict[bytes, Run]
) -> Multistart:
    """Take the promising optima of a sample's search to their optima on all the rows.

    The other runs get no log-likelihood, since each would cost a pass over the rows. `finished`
    holds the runs that were taken there before, by their starting coefficients, and is added to.
    """
    result = Multistart(optimizer, sampled.screen)
    originals = [run for run in sampled.runs if run.duplicate_of is None]
    own = {run: run.copy().replace(finished=False, log_likelihood=np.nan) for run in originals}
    taken = sampled.promising() if sampled.screen else originals
    if sampled.screen and len(taken) > 1:
        optimizer.evaluate_only.advance_all([own[run] for run in taken])
        # A fit to a sample trails its own optimum by about as much as the best one does.
        growth = len(optimizer.rows) / len(sampled.optimizer.rows)
        cutoff = max(own[run].rank for run in taken).score - sampled.drop_margin * growth
        taken = [run for run in taken if own[run].rank.score >= cutoff]

    keys = {run: run.parameters.coef.tobytes() for run in taken}
    new = {keys[run]: own[run] for run in taken if keys[run] not in finished}
    optimizer._replace(final=True).advance_all(list(new.values()))
    finished |= new
    own |= {run: finished[keys[run]].replace(kind=run.kind) for run in taken}

    result.confirmed = sampled.confirmed
    result.optima = sorted((own[run] for run in taken), key=lambda run: run.rank, reverse=True)
    result.runs = [
        own.get(run) or run.replace(duplicate_of=own[run.original]) for run in sampled.runs
    ]
    return result
