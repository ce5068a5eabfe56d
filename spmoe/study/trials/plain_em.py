"""A common way to fit a mixture: plain EM from one random partition, with a least share.

The audit asks whether it gives the paper's numbers. The least share is flexmix's default.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from spmoe.model.fitted import Fitted
from spmoe.model.fitting import Fitter, fitted_from
from spmoe.model.observations import Observations
from spmoe.model.search.optimizer import Optimizer
from spmoe.model.search.partitions import Partitioner
from spmoe.model.search.starts import random_starts
from spmoe.study.config.settings import Config
from spmoe.study.models import FitFunction, model_options
from spmoe.study.seeds import seed_from

MAX_ITERATIONS = 200
LEAST_GAIN = 1e-4
LEAST_SHARE = 0.05


class DiscardedError(ArithmeticError):
    """An expert's share fell below the least."""


def plain_fitter_of(config: Config, seed: int, rows: Observations) -> FitFunction:
    """As `fitter_of`, but by this procedure."""
    return partial(_fit_once, config, seed, Fitter(model_options(config, "normal", 1, seed), rows))


def _fit_once(config: Config, seed: int, fitter: Fitter, method: str, n_experts: int) -> Fitted:
    options = model_options(config, method, n_experts, seed)
    bound = options.min_scale_fraction or options.family.min_scale_fraction
    problem = fitter.problem(replace(options, min_scale_fraction=bound))
    partitioner = Partitioner(
        problem.rows, np.random.default_rng(seed_from(seed, method, n_experts))
    )
    run = next(random_starts(partitioner, n_experts)).run(options.family, bound)
    # Taken one at a time, the iterations are the paper's, with no acceleration.
    one_iteration = Optimizer.of(problem.rows, replace(options, max_iter=1), options.family)
    for _ in range(MAX_ITERATIONS):
        posterior = one_iteration.advance(run)
        if posterior.sum(axis=1).min() < LEAST_SHARE * len(problem.rows):
            raise DiscardedError(f"An expert's share fell below {LEAST_SHARE:.0%}.")
        before, after = run.history
        if after - before < LEAST_GAIN:
            break
    one_iteration.evaluate_only.to_convergence.advance(run)
    run.converged = after - before < LEAST_GAIN
    return fitted_from(options, problem, run, [])
