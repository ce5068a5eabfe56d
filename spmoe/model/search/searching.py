"""The search for the best optimum: which starts to try, and when to stop."""

import itertools
from collections.abc import Iterator
from copy import copy
from typing import NamedTuple

import numpy as np

from spmoe.model.families import FAMILIES, Family
from spmoe.model.families.base import compiled
from spmoe.model.options import Options
from spmoe.model.search import confirming, constants, starts
from spmoe.model.search.bounds import typical_scales, with_lower_bounds
from spmoe.model.search.moves import Moves
from spmoe.model.search.multistart import Multistart
from spmoe.model.search.optimizer import Optimizer
from spmoe.model.search.partitions import Partitioner
from spmoe.model.search.rows import StandardRows
from spmoe.model.search.runs import Run
from spmoe.model.search.starts import Start
from spmoe.model.validation import as_generator


class SearchResult(NamedTuple):
    best: Run
    runs: list[Run]
    confirmed: bool | None


class _SharedStarts(NamedTuple):
    """What all families share at one number of experts."""

    rows: StandardRows
    partitioner: Partitioner
    fresh: Iterator[Start]  # a copy of it begins again


class Search:
    """The searches of some rows under one set of options, for any family and number of experts.

    One search builds on others, and each is made once. Each has random numbers of its own, so its
    result does not depend on which others are asked for.
    """

    def __init__(self, rows: StandardRows, options: Options, min_scale: float, adapt: bool) -> None:
        self.rows, self.options, self.min_scale, self.adapt = rows, options, min_scale, adapt
        self._seed = int(as_generator(options.random_state).integers(2**63))
        self._shared_starts: dict[int, _SharedStarts] = {}
        self._multistarts: dict[tuple[Family, int], Multistart] = {}

    def find(self, family: Family, n_experts: int) -> SearchResult:
        """Return the best finished run, preferring any that is not degenerate, and all the runs."""
        if family.starts_from:  # now, since another process may be compiling the loop
            for each in (family, FAMILIES[family.starts_from], FAMILIES["normal"]):
                compiled(each, *self._shared(n_experts).rows.needs, False)
        multistart = self._multistart(family, n_experts)
        if multistart.optimizer.rows is self.rows:
            return SearchResult(multistart.best, multistart.runs, multistart.confirmed)
        optimizer = Optimizer.of(self.rows, self.options, family)
        return SearchResult(*multistart.finished_on(optimizer), multistart.confirmed)

    def _multistart(self, family: Family, n_experts: int) -> Multistart:
        if (family, n_experts) not in self._multistarts:
            rows = self._shared(n_experts).rows
            optimizer = Optimizer.of(rows, self.options, family)
            if rows is not self.rows:
                # A sample may miss a rare category, where Firth's penalty would be infinite.
                optimizer = optimizer._replace(firth=False)
            multistart = Multistart(optimizer, self.options.screen_starts)
            fill = self._from_another_family if family.starts_from else self._from_partitions
            if family.skewed:
                fill = self._from_symmetric_family
            fill(multistart, n_experts)
            self._multistarts[family, n_experts] = multistart
        return self._multistarts[family, n_experts]

    def _from_partitions(self, multistart: Multistart, n_experts: int) -> None:
        family, n_init = multistart.optimizer.family, self.options.n_init
        partitioner = self._partitioner(n_experts)
        first = copy(self._shared(n_experts).fresh)
        if n_experts > 2 and self.options.init == "mixed":
            smaller = self._multistart(family, n_experts - 1).best
            splits = starts.split_starts(
                partitioner, smaller.parameters.coef, multistart.optimizer.posterior(smaller)
            )
            first = itertools.chain.from_iterable(zip(splits, first, strict=True))
        if isinstance(n_init, str):
            moves = Moves(partitioner, multistart.short) if self.options.init == "mixed" else None
            multistart.confirmed = confirming.search_until_confirmed(
                multistart, first, moves, self.min_scale
            )
        else:
            multistart.add([s.run(family, self.min_scale) for s in itertools.islice(first, n_init)])
        self._finish(multistart)

    def _from_another_family(self, multistart: Multistart, n_experts: int) -> None:
        family = multistart.optimizer.family
        earlier = self._multistart(FAMILIES[str(family.starts_from)], n_experts)

        def begin(run: Run) -> Run:
            return starts.from_run(run).run(family, self._bounds(run, earlier, family))

        multistart.follow(earlier, begin)
        if self.options.init == "mixed" and not self.adapt:
            self._try_narrow_lines(multistart, earlier.best)
        self._finish(multistart)
        if family.nonparametric:
            self._contain_normal(multistart, self._multistart(FAMILIES["normal"], n_experts))
        if not isinstance(self.options.n_init, str):
            multistart.trim(self.options.n_init)

    def _from_symmetric_family(self, multistart: Multistart, n_experts: int) -> None:
        """Its optima are members of the skewed family, so runs from them end at least as high."""
        earlier = self._multistart(multistart.optimizer.family.symmetric, n_experts)
        multistart.follow(earlier, lambda run: Run(run.kind, run.copy().parameters))
        self._finish(multistart)

    def _try_narrow_lines(self, multistart: Multistart, earlier: Run) -> None:
        """Use the starts that the earlier family led to one optimum."""
        bounds = multistart.best.parameters.min_scales
        if (bounds < constants.NARROW_BOUND * earlier.parameters.scales[:, 0]).any():
            n_init = self.options.n_init
            count = (
                constants.NARROW_STARTS
                if isinstance(n_init, str)
                else n_init - len(multistart.optima)
            )
            moves = Moves(self._partitioner(len(bounds)), multistart.short)
            best = multistart.best
            multistart.add(
                [
                    moves.narrow_line(best).run(multistart.optimizer.family, bounds)
                    for _ in range(count)
                ]
            )

    def _contain_normal(self, multistart: Multistart, normal_multistart: Multistart) -> None:
        """The Normal fit is a member of the family, so a run from it ends at least as high."""
        normal, best = normal_multistart.best, multistart.best
        if multistart.confirmed:
            multistart.confirmed = normal_multistart.confirmed
        if (not normal.degenerate, normal.objective) > (not best.degenerate, best.objective):
            run = Run("Normal fit", normal.copy().parameters)
            run.parameters.min_scales[:] = self._bounds(
                normal, normal_multistart, multistart.optimizer.family
            )
            multistart.settling.advance(run)
            multistart.put_first(with_lower_bounds(run, multistart.short) if self.adapt else run)

    def _bounds(self, run: Run, earlier: Multistart, family: Family) -> np.ndarray:
        """Each expert's bound follows the scale that it has in the earlier family's run."""
        if not self.adapt:
            return run.parameters.min_scales
        own = family.min_scale_fraction * typical_scales(run, earlier.optimizer.family)
        return np.maximum(own, run.parameters.min_scales)

    def _finish(self, multistart: Multistart) -> None:
        if self.adapt:
            for run in multistart.contenders():
                multistart.improve(run, with_lower_bounds(run, multistart.short))
        multistart.finish()

    def _shared(self, n_experts: int) -> _SharedStarts:
        if n_experts not in self._shared_starts:
            rng = np.random.default_rng([self._seed, n_experts, 0])
            rows = _sample(self.rows, n_experts, rng)
            partitioner = Partitioner(rows, rng)
            kinds = starts.fresh_starts if self.options.init == "mixed" else starts.random_starts
            self._shared_starts[n_experts] = _SharedStarts(
                rows, partitioner, itertools.tee(kinds(partitioner, n_experts), 1)[0]
            )
        return self._shared_starts[n_experts]

    def _partitioner(self, n_experts: int) -> Partitioner:
        partitioner = copy(self._shared(n_experts).partitioner)
        partitioner.rng = np.random.default_rng([self._seed, n_experts, 1])
        return partitioner


def _sample(rows: StandardRows, n_experts: int, rng: np.random.Generator) -> StandardRows:
    """Return the rows that starts are tried on: all of them, unless there are very many."""
    n_coefficients = n_experts * (len(rows.data.expert_design) + len(rows.data.gate_design))
    size = max(constants.SAMPLE_ROWS, constants.SAMPLE_ROWS_PER_COEFFICIENT * n_coefficients)
    return rows.sample(
        size, constants.SAMPLE_ROWS_PER_COEFFICIENT * n_experts * len(rows.data.gate_design), rng
    )
