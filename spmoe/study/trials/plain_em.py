"""A common way to fit a mixture: plain EM from one random partition, with a least share.

The audit asks whether it gives the paper's numbers. Its constants are the config's `plain_em`.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np
import pandas as pd

from spmoe.model.fitted import Fitted
from spmoe.model.fitting import Fitter, fitted_from
from spmoe.model.observations import Observations
from spmoe.model.search.optimizer import Optimizer
from spmoe.model.search.partitions import Partitioner
from spmoe.model.search.starts import random_starts
from spmoe.study.config.settings import Config
from spmoe.study.models import FitFunction, model_options
from spmoe.study.running.parallel import parallel_map
from spmoe.study.seeds import SeedKey, seed_from
from spmoe.study.simulation.blocks import FIT_KEY, FLAGS, MEASURES
from spmoe.study.simulation.replication import fit_replication


class DiscardedError(ArithmeticError):
    """An expert's share fell below the least."""


def fit_data_sets(config: Config, keys: Iterable[SeedKey], workers: int = 1) -> pd.DataFrame:
    """A row for each fit to these simulated data sets. A discarded fit counts as failed."""
    fit = partial(fit_replication, config, procedure=plain_fitter_of)
    rows = chain.from_iterable(parallel_map(fit, keys, workers))
    return pd.DataFrame(rows, columns=[*FIT_KEY, "status", *FLAGS, *MEASURES, "message"])


def plain_fitter_of(config: Config, seed: int, rows: Observations) -> FitFunction:
    """As `fitter_of`, but by this procedure."""
    return partial(_fit_once, config, seed, Fitter(model_options(config, "normal", 1, seed), rows))


def _fit_once(config: Config, seed: int, fitter: Fitter, method: str, n_experts: int) -> Fitted:
    constants, options = config["plain_em"], model_options(config, method, n_experts, seed)
    least_gain, least_share = constants["least_gain"], constants["least_share"]
    bound = options.min_scale_fraction or options.family.min_scale_fraction
    problem = fitter.problem(replace(options, min_scale_fraction=bound))
    partitioner = Partitioner(
        problem.rows, np.random.default_rng(seed_from(seed, method, n_experts))
    )
    run = next(random_starts(partitioner, n_experts)).run(options.family, bound)
    # Taken one at a time, the iterations are the paper's, with no acceleration.
    one_iteration = Optimizer.of(problem.rows, replace(options, max_iter=1), options.family)
    for _ in range(constants["max_iterations"]):
        posterior = one_iteration.advance(run)
        if posterior.sum(axis=1).min() < least_share * len(problem.rows):
            raise DiscardedError(f"An expert's share fell below {least_share:.0%}.")
        before, after = run.history
        if after - before < least_gain:
            break
    one_iteration.evaluate_only.to_convergence.advance(run)
    run.converged = after - before < least_gain
    return fitted_from(options, problem, run, [])
