"""The search over starts: run each a short way, set aside repeats and laggards, finish the rest."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from spmoe.model import starts
from spmoe.model.families import FAMILIES, Family, code_of
from spmoe.model.kernels.ecm import run_ecm
from spmoe.model.kernels.state import Array, Data, Parameters, Settings
from spmoe.model.partitions import Partitioner
from spmoe.model.problem import Problem, clipped, subsample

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


@dataclass
class Run:
    """One start, as far as it has been taken, in standardized units."""

    kind: str
    parameters: Parameters
    history: Array = field(default_factory=lambda: np.zeros(0))
    log_likelihood: float = -np.inf
    entropy: float = np.nan
    proportions: Array = field(default_factory=lambda: np.zeros(0))
    fingerprint: Array = field(default_factory=lambda: np.zeros(0))
    converged: bool = False
    gate_separated: bool = False
    degenerate: bool = False
    finished: bool = False
    twin: "Run | None" = None

    @property
    def rank(self) -> tuple[bool, float]:
        return not self.degenerate, self.history[-1]

    @property
    def original(self) -> "Run":
        return self if self.twin is None else self.twin.original

    def in_order(self) -> tuple[Array, Parameters]:
        """Put the largest expert first, and equal ones by their prediction at the mean row."""
        order = np.lexsort((self.parameters.coef[:, 0], -self.proportions.round(6)))
        return self.proportions[order], Parameters(*(part[order] for part in self.parameters))

    @property
    def status(self) -> str:
        if self.original.degenerate:
            return "degenerate"
        if self.twin is not None:
            return "duplicate"
        if not self.finished:
            return "dropped"
        return "converged" if self.converged else "max_iter"


@dataclass(frozen=True)
class Stage:
    """Data, a family and a stopping rule: all that is needed to take a run further."""

    data: Data
    counts: Array
    settings: Settings
    resumes: bool = False  # whether the objective is that of the stage before
    final: bool = False

    def advance(self, run: Run) -> Array:
        """Take the run to this stage's stopping rule, and return its posterior."""
        earlier = run.history[:-1] if self.resumes else run.history[:0]
        settings = self.settings._replace(max_iter=self.settings.max_iter - len(earlier))
        outcome = run_ecm(self.data, run.parameters, settings)
        posterior, weight = outcome.posterior, self.data.weight
        run.history = np.concatenate([earlier, outcome.history])
        run.log_likelihood = float(outcome.row_log_likelihood @ weight)
        if not self.final and self.settings.max_iter > 0:
            run.fingerprint = outcome.row_log_likelihood
        run.converged, run.gate_separated = outcome.converged, outcome.gate_separated
        run.degenerate = bool((posterior @ self.counts).min() < self._min_rows(len(posterior)))
        if self.final:
            run.finished = True
            run.proportions = posterior @ weight / weight.sum()
            run.entropy = -float((posterior * np.log(posterior + 1e-300)).sum(axis=0) @ weight)
        return posterior

    def _min_rows(self, n_experts: int) -> float:
        """Two rows per coefficient, or as near as the data allow. Less can be fitted exactly."""
        size = len(self.data.expert_design)
        return min(2 * size, max(size + 0.5, self.counts.sum() / (2 * n_experts)))


def search(
    problem: Problem,
    n_experts: int,
    family: Family,
    settings: Settings,
    rng: np.random.Generator,
    *,
    n_init: int,
    init: str,
    screen: bool,
    n_jobs: int | None,
) -> tuple[Run, list[Run]]:
    """Return the best finished run, preferring any that is not degenerate, and all the runs."""
    short = settings._replace(
        tol=max(settings.tol, _SHORT_TOL), max_iter=min(settings.max_iter, _SHORT_ITERATIONS)
    )
    starter = FAMILIES[family.starts_from or family.name]
    sample, counts = _sample(problem, n_experts, rng)
    if sample is not problem.data:
        # A sample may miss a rare category, where Firth's penalty would be infinite.
        short = short._replace(firth=False)
    first = Stage(sample, counts, short._replace(family=code_of(starter)))
    draw = Partitioner(clipped(sample, problem.clip), rng)
    kinds = starts.random_starts(draw, n_experts)
    if init == "mixed":
        kinds = _mixed_starts(draw, n_experts, starter, first)
    runs = _begin(kinds, n_init, draw, starter, first)
    _each(first.advance, runs, n_jobs)

    if starter is not family:
        for run in runs:
            gate, coef, scales, _ = run.parameters
            run.parameters = starts.with_errors(gate, coef, scales[:, 0], family)
        _each(Stage(sample, counts, short).advance, _distinct(runs) if screen else runs, n_jobs)
    alive = _distinct(runs) if screen else runs
    if sample is not problem.data:
        evaluation = Stage(problem.data, problem.counts, settings._replace(max_iter=0))
        _each(evaluation.advance, alive, n_jobs)

    last = Stage(problem.data, problem.counts, settings, resumes=True, final=True)
    leader = max(alive, key=lambda run: run.rank)
    last.advance(leader)
    others = [run for run in alive if run is not leader]
    if screen and not leader.degenerate:
        # A fit to a sample trails its own optimum by as much as the leader's did.
        bar = leader.history[0] if sample is not problem.data else leader.history[-1]
        bar -= _HOPELESS * problem.data.weight.sum() / np.sqrt(len(counts))
        others = [run for run in others if run.history[-1] > bar and not run.degenerate]
    _each(last.advance, others, n_jobs)
    return max([leader, *others], key=lambda run: run.rank), runs


def _sample(problem: Problem, n_experts: int, rng: np.random.Generator) -> tuple[Data, Array]:
    """Return the rows that starts are tried on: all of them, unless there are very many."""
    data, n = problem.data, len(problem.counts)
    n_coefficients = n_experts * (len(data.expert_design) + len(data.gate_design))
    size = max(_SAMPLE_ROWS, _SAMPLE_ROWS_PER_COEFFICIENT * n_coefficients)
    if n < 3 * size:
        return data, problem.counts
    rows = np.sort(rng.choice(n, size, replace=False))
    return subsample(data, rows), problem.counts[rows]


def _begin(
    kinds: Iterator[tuple[str, Array]], count: int, draw: Partitioner, family: Family, stage: Stage
) -> list[Run]:
    return [
        Run(kind, starts.from_membership(draw.data, membership, family, stage.settings))
        for kind, membership in itertools.islice(kinds, count)
    ]


def _mixed_starts(
    draw: Partitioner, n_experts: int, family: Family, stage: Stage
) -> Iterator[tuple[str, Array]]:
    """Yield fresh partitions, alternating from three experts on with splits of a smaller fit."""
    fresh = starts.fresh_starts(draw, n_experts)
    if n_experts < 3:
        yield from fresh
    smaller = _begin(
        starts.fresh_starts(draw, n_experts - 1), _SMALLER_FIT_STARTS, draw, family, stage
    )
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
