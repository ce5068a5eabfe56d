"""The search for the best optimum: which starts to try, and when to stop."""

import itertools
from collections.abc import Iterator
from copy import copy
from typing import NamedTuple

import numpy as np

from spmoe.model.families import FAMILIES, Family
from spmoe.model.families.base import compiled
from spmoe.model.options import Options
from spmoe.model.search import confirming, starts
from spmoe.model.search.bounds import typical_scales, with_lower_bounds
from spmoe.model.search.moves import Mover
from spmoe.model.search.partitions import Partitioner
from spmoe.model.search.pool import Pool
from spmoe.model.search.rows import StandardRows
from spmoe.model.search.runs import Run, Stage
from spmoe.model.search.starts import Start
from spmoe.model.validation import as_generator

_SAMPLE_ROWS = 4000
_SAMPLE_ROWS_PER_COEFFICIENT = 50
# Below this fraction of an expert's scale, a bound lets a few rows hold its line in place.
_NARROW = 0.2
_NARROW_STARTS = 100


class Found(NamedTuple):
    best: Run
    runs: list[Run]
    confirmed: bool | None


class _Ground(NamedTuple):
    """What all families share at one number of experts."""

    rows: StandardRows
    draw: Partitioner
    fresh: Iterator[Start]  # a copy of it begins again


class Search:
    """The searches of some rows under one set of options, for any family and number of experts.

    One search builds on others, and each is made once. Each has random numbers of its own, so its
    result does not depend on which others are asked for.
    """

    def __init__(self, rows: StandardRows, options: Options, min_scale: float, adapt: bool) -> None:
        self.rows, self.options, self.min_scale, self.adapt = rows, options, min_scale, adapt
        self._seed = int(as_generator(options.random_state).integers(2**63))
        self._grounds: dict[int, _Ground] = {}
        self._pools: dict[tuple[Family, int], Pool] = {}

    def find(self, family: Family, n_experts: int) -> Found:
        """Return the best finished run, preferring any that is not degenerate, and all the runs."""
        if family.starts_from:  # now, since another process may be compiling the loop
            for each in (family, FAMILIES[family.starts_from], FAMILIES["normal"]):
                compiled(each, *self._ground(n_experts).rows.needs, False)
        pool = self._pool(family, n_experts)
        if pool.stage.rows is self.rows:
            return Found(pool.leader, pool.runs, pool.confirmed)
        stage = Stage.of(self.rows, self.options, family)
        return Found(*pool.finished_on(stage), pool.confirmed)

    def _pool(self, family: Family, n_experts: int) -> Pool:
        if (family, n_experts) not in self._pools:
            rows = self._ground(n_experts).rows
            stage = Stage.of(rows, self.options, family)
            if rows is not self.rows:
                # A sample may miss a rare category, where Firth's penalty would be infinite.
                stage = stage._replace(firth=False)
            pool = Pool(stage, self.options.screen_starts)
            fill = self._from_another_family if family.starts_from else self._from_partitions
            fill(pool, n_experts)
            self._pools[family, n_experts] = pool
        return self._pools[family, n_experts]

    def _from_partitions(self, pool: Pool, n_experts: int) -> None:
        family, n_init = pool.stage.family, self.options.n_init
        draw = self._draw(n_experts)
        first = copy(self._ground(n_experts).fresh)
        if n_experts > 2 and self.options.init == "mixed":
            smaller = self._pool(family, n_experts - 1).leader
            splits = starts.split_starts(
                draw, smaller.parameters.coef, pool.stage.posterior(smaller)
            )
            first = itertools.chain.from_iterable(zip(splits, first, strict=True))
        if isinstance(n_init, str):
            mover = Mover(draw, pool.short) if self.options.init == "mixed" else None
            pool.confirmed = confirming.search_until_confirmed(pool, first, mover, self.min_scale)
        else:
            pool.add([s.run(family, self.min_scale) for s in itertools.islice(first, n_init)])
        self._finish(pool)

    def _from_another_family(self, pool: Pool, n_experts: int) -> None:
        family = pool.stage.family
        earlier = self._pool(FAMILIES[str(family.starts_from)], n_experts)

        def begin(run: Run) -> Run:
            return starts.from_run(run).run(family, self._bounds(run, earlier, family))

        pool.follow(earlier, begin)
        if self.options.init == "mixed" and not self.adapt:
            self._try_narrow_lines(pool, earlier.leader)
        self._finish(pool)
        if family.nonparametric:
            self._contain_normal(pool, self._pool(FAMILIES["normal"], n_experts))
        if not isinstance(self.options.n_init, str):
            pool.trim(self.options.n_init)

    def _try_narrow_lines(self, pool: Pool, earlier: Run) -> None:
        """Use the starts that the earlier family led to one optimum."""
        bounds = pool.leader.parameters.min_scales
        if (bounds < _NARROW * earlier.parameters.scales[:, 0]).any():
            n_init = self.options.n_init
            count = _NARROW_STARTS if isinstance(n_init, str) else n_init - len(pool.optima)
            mover = Mover(self._draw(len(bounds)), pool.short)
            leader = pool.leader
            pool.add(
                [mover.narrow_line(leader).run(pool.stage.family, bounds) for _ in range(count)]
            )

    def _contain_normal(self, pool: Pool, normal_pool: Pool) -> None:
        """The Normal fit is a member of the family, so a run from it ends at least as high."""
        normal, leader = normal_pool.leader, pool.leader
        if pool.confirmed:
            pool.confirmed = normal_pool.confirmed
        if (not normal.degenerate, normal.objective) > (not leader.degenerate, leader.objective):
            run = Run("Normal fit", normal.copy().parameters)
            run.parameters.min_scales[:] = self._bounds(normal, normal_pool, pool.stage.family)
            pool.settling.advance(run)
            pool.lead_with(with_lower_bounds(run, pool.short) if self.adapt else run)

    def _bounds(self, run: Run, earlier: Pool, family: Family) -> np.ndarray:
        """Each expert's bound follows the scale that it has in the earlier family's run."""
        if not self.adapt:
            return run.parameters.min_scales
        own = family.min_scale_fraction * typical_scales(run, earlier.stage.family)
        return np.maximum(own, run.parameters.min_scales)

    def _finish(self, pool: Pool) -> None:
        if self.adapt:
            for run in pool.contenders():
                pool.replace(run, with_lower_bounds(run, pool.short))
        pool.finish()

    def _ground(self, n_experts: int) -> _Ground:
        if n_experts not in self._grounds:
            rng = np.random.default_rng([self._seed, n_experts, 0])
            rows = _sample(self.rows, n_experts, rng)
            draw = Partitioner(rows, rng)
            kinds = starts.fresh_starts if self.options.init == "mixed" else starts.random_starts
            self._grounds[n_experts] = _Ground(
                rows, draw, itertools.tee(kinds(draw, n_experts), 1)[0]
            )
        return self._grounds[n_experts]

    def _draw(self, n_experts: int) -> Partitioner:
        draw = copy(self._ground(n_experts).draw)
        draw.rng = np.random.default_rng([self._seed, n_experts, 1])
        return draw


def _sample(rows: StandardRows, n_experts: int, rng: np.random.Generator) -> StandardRows:
    """Return the rows that starts are tried on: all of them, unless there are very many."""
    n_coefficients = n_experts * (len(rows.data.expert_design) + len(rows.data.gate_design))
    size = max(_SAMPLE_ROWS, _SAMPLE_ROWS_PER_COEFFICIENT * n_coefficients)
    return rows.sample(
        size, _SAMPLE_ROWS_PER_COEFFICIENT * n_experts * len(rows.data.gate_design), rng
    )
