"""The search over starts: run each a short way, set aside repeats and laggards, finish the rest."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from spmoe.model.arrays import Array
from spmoe.model.families import FAMILIES
from spmoe.model.options import Options
from spmoe.model.search import starts
from spmoe.model.search.partitions import Partitioner
from spmoe.model.search.runs import Run, Stage, StandardRows
from spmoe.model.validation import as_generator

Item = TypeVar("Item")

_SHORT_TOL = 1e-5
_SHORT_ITERATIONS = 60
# Two runs are at one optimum if the squared changes in their rows' log-likelihoods sum to less.
_SAME_OPTIMUM = 0.2
# A short run is dropped if it trails the best finished one by this many times sqrt(rows).
_HOPELESS = 0.5
_SAMPLE_ROWS = 4000
_SAMPLE_ROWS_PER_COEFFICIENT = 50
_SMALLER_FIT_STARTS = 3


def search(rows: StandardRows, options: Options, min_scale: float) -> tuple[Run, list[Run]]:
    """Return the best finished run, preferring any that is not degenerate, and all the runs."""
    family, n_jobs, screen = options.family, options.n_jobs, options.screen_starts
    rng = as_generator(options.random_state)
    sample = _sample(rows, options.n_experts, rng)
    short = Stage.of(sample, options).with_settings(
        tol=max(float(options.tol), _SHORT_TOL),
        max_iter=min(int(options.max_iter), _SHORT_ITERATIONS),
    )
    if sample is not rows:
        # A sample may miss a rare category, where Firth's penalty would be infinite.
        short = short.with_settings(firth=False)
    first = replace(short, family=FAMILIES[family.starts_from or family.name])
    draw = Partitioner(sample.clipped(), rng)
    kinds = starts.random_starts(draw, options.n_experts)
    if options.init == "mixed":
        kinds = _mixed_starts(draw, options.n_experts, first, min_scale)
    runs = _begin(kinds, options.n_init, draw, first, min_scale)
    _each(first.advance, runs, n_jobs)

    if first.family is not family:
        for run in runs:
            gate, coef, scales, *_ = run.parameters
            run.parameters = starts.with_errors(gate, coef, scales[:, 0], family, min_scale)
        _each(short.advance, _distinct(runs) if screen else runs, n_jobs)
    alive = _distinct(runs) if screen else runs
    if sample is not rows:
        _each(Stage.of(rows, options).with_settings(max_iter=0).advance, alive, n_jobs)

    last = Stage.of(rows, options, resumes=True, final=True)
    leader = max(alive, key=lambda run: run.rank)
    last.advance(leader)
    others = [run for run in alive if run is not leader]
    if screen and not leader.degenerate:
        # A fit to a sample trails its own optimum by as much as the leader's did.
        bar = leader.history[0] if sample is not rows else leader.history[-1]
        bar -= _HOPELESS * rows.data.weight.sum() / np.sqrt(len(sample))
        others = [run for run in others if run.history[-1] > bar and not run.degenerate]
    _each(last.advance, others, n_jobs)
    return max([leader, *others], key=lambda run: run.rank), runs


def _sample(rows: StandardRows, n_experts: int, rng: np.random.Generator) -> StandardRows:
    """Return the rows that starts are tried on: all of them, unless there are very many."""
    n_coefficients = n_experts * (len(rows.data.expert_design) + len(rows.data.gate_design))
    size = max(_SAMPLE_ROWS, _SAMPLE_ROWS_PER_COEFFICIENT * n_coefficients)
    if len(rows) < 3 * size:
        return rows
    return rows.take(np.sort(rng.choice(len(rows), size, replace=False)))


def _begin(
    kinds: Iterator[tuple[str, Array]],
    count: int,
    draw: Partitioner,
    stage: Stage,
    min_scale: float,
) -> list[Run]:
    return [
        Run(kind, starts.from_membership(draw.data, membership, stage.family, min_scale))
        for kind, membership in itertools.islice(kinds, count)
    ]


def _mixed_starts(
    draw: Partitioner, n_experts: int, stage: Stage, min_scale: float
) -> Iterator[tuple[str, Array]]:
    """Yield fresh partitions, alternating from three experts on with splits of a smaller fit."""
    fresh = starts.fresh_starts(draw, n_experts)
    if n_experts < 3:
        yield from fresh
    fewer = starts.fresh_starts(draw, n_experts - 1)
    smaller = _begin(fewer, _SMALLER_FIT_STARTS, draw, stage, min_scale)
    best, posterior = max([(run, stage.advance(run)) for run in smaller], key=lambda p: p[0].rank)
    for pair in zip(starts.split_starts(draw, best.parameters, posterior), fresh, strict=True):
        yield from pair


def _distinct(runs: Sequence[Run]) -> list[Run]:
    """Return the best run at each optimum, and mark the others as its twins."""
    kept: list[Run] = []
    for run in sorted((r for r in runs if r.twin is None), key=lambda r: r.rank, reverse=True):
        for other in kept:
            gap = run.fingerprint - other.fingerprint
            if gap @ gap < _SAME_OPTIMUM:
                run.twin = other
                break
        else:
            kept.append(run)
    return kept


def _each(function: Callable[[Item], Any], items: Sequence[Item], n_jobs: int | None) -> None:
    def call(item: Item) -> None:
        function(item)  # results are dropped at once: each is as large as the data

    if n_jobs == 1 or n_jobs is None or len(items) < 2:
        for item in items:
            call(item)
        return
    from joblib import Parallel, delayed

    Parallel(n_jobs=n_jobs, require="sharedmem")(delayed(call)(item) for item in items)
