"""The search for the best optimum: which starts to try, and how one family builds on another."""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from copy import copy
from functools import partial
from typing import NamedTuple

import numpy as np

from spmoe.model.arrays import Array
from spmoe.model.families import FAMILIES, Family
from spmoe.model.options import Options
from spmoe.model.search import constants, starts
from spmoe.model.search.all_rows import on_all_rows, sample_for_starts
from spmoe.model.search.bounds import typical_scales, with_lower_bounds
from spmoe.model.search.confirming import Confirmation, Effort
from spmoe.model.search.moves import Moves
from spmoe.model.search.multistart import Multistart
from spmoe.model.search.optimizer import Optimizer
from spmoe.model.search.partitions import Partitioner
from spmoe.model.search.rows import StandardRows
from spmoe.model.search.runs import Run
from spmoe.model.search.starts import Start
from spmoe.model.validation import as_generator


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
        self.auto = isinstance(options.n_init, str)
        self._seed = int(as_generator(options.random_state).integers(2**63))
        self._shared_starts: dict[int, _SharedStarts] = {}
        self._confirmations: dict[tuple[Family, int], Confirmation] = {}
        self._from_starts_made: dict[tuple[Family, int, Effort], Multistart] = {}
        self._searches_made: dict[tuple[Family, int, Effort], Multistart] = {}
        self._on_all_rows: dict[Family, dict[bytes, Run]] = defaultdict(dict)

    def find(self, family: Family, n_experts: int, effort: Effort = Effort.THOROUGH) -> Multistart:
        """Return the finished search, whose best run is a sound one if there is any."""
        for each in (family.name, family.starts_from, family.nested):
            # Now, since another process may be compiling the loop.
            self._optimizer(FAMILIES[each or family.name], n_experts).routines()
        found = self._search(family, n_experts, effort if self.auto else Effort.QUICK)
        if not found.optimizer.rows.is_sample:
            return found
        optimizer = Optimizer.of(self.rows, self.options, family)
        found = on_all_rows(found, optimizer, self._on_all_rows[family])
        if family.skewed:  # all the rows may favour another optimum than the sample did
            self._contain(found, self.find(family.symmetric, n_experts, effort))
        return found

    def _search(self, family: Family, n_experts: int, effort: Effort) -> Multistart:
        key = family, n_experts, effort
        if key in self._searches_made:
            return self._searches_made[key]
        if family.nested is not None:
            found = self._search_beside_nested(*key)
        else:
            found = self._from_starts(*key)
            if not all(run.finished for run in found.contenders()):
                found = found.copy()
                found.finish()
        self._searches_made[key] = found
        return found

    def _search_beside_nested(self, family: Family, n_experts: int, effort: Effort) -> Multistart:
        """Search a family that has another nested in it, as NPMLE has the Normal.

        Its optima come from that family's and from its own starts. Each of those two searches is
        taken further only if that could change the result.
        """
        further = effort > Effort.QUICK
        starting = FAMILIES[family.starts_from or family.name]
        own = self._from_starts(starting, n_experts, Effort.QUICK)
        nested = self._search(FAMILIES[str(family.nested)], n_experts, Effort.QUICK)
        rows = own.optimizer.rows
        margin = Effort.QUICK.plausible_gain(len(rows), rows.mean_weight)
        nested_matters = nested.best.rank.plus(margin) >= own.best.rank
        if further and own.confirmed and (nested.confirmed or not nested_matters):
            return self._search(family, n_experts, Effort.QUICK)
        if further and nested_matters:
            nested = self._search(nested.optimizer.family, n_experts, effort)
        alike = further and nested_matters and self._gains_little(family, own, nested)
        if further and not alike:
            own = self._from_starts(starting, n_experts, effort)

        count = constants.FOLLOWED_OPTIMA_OF_THOROUGH if further else constants.FOLLOWED_OPTIMA
        found = own.copy() if family.starts_from is None else self._follow(family, own, count)
        found.confirmed = own.confirmed
        begin = partial(self._from_nested, nested=nested, family=family)
        if alike:  # so the nested family's starts are this one's
            found.follow(nested, begin, count)
            found.confirmed = nested.confirmed
        elif self.auto and nested_matters:
            found.add([begin(run) for run in nested.promising(count if further else 1)], True)
            found.confirmed = own.confirmed and nested.confirmed
        self._lower_bounds(found)
        found.finish()
        self._contain(found, nested)
        if not isinstance(self.options.n_init, str):
            found.trim(self.options.n_init)
        return found

    def _gains_little(self, family: Family, own: Multistart, nested: Multistart) -> bool:
        """Tell whether neither its own starts nor the nested optimum take the family far beyond."""
        n_experts = len(nested.best.parameters.coef)
        run = self._from_nested(nested.best, nested, family)
        self._optimizer(family, n_experts).at_most(constants.SHORT_RUN).advance(run)
        little = constants.NESTED_GAIN_PER_EXPERT * n_experts * own.optimizer.rows.mean_weight
        return max(run.rank, own.best.rank) <= nested.best.rank.plus(little)

    def _from_starts(self, family: Family, n_experts: int, effort: Effort) -> Multistart:
        """Return the search from partitions of the rows, and from moves.

        Under "auto" only the best is finished, since its many contenders may serve only as starts.
        """
        key = family, n_experts, effort
        if key in self._from_starts_made:
            return self._from_starts_made[key]
        if effort == Effort.QUICK:
            found = self._first_runs(family, n_experts)
        elif (earlier := self._from_starts(family, n_experts, Effort(effort - 1))).confirmed:
            return earlier
        else:
            found = self._confirmations[family, n_experts].go_on(effort)
        self._lower_bounds(found)
        if self.auto and self.options.screen_starts:
            found.optimizer.to_convergence.advance(found.best)
        else:
            found.finish()
        self._from_starts_made[key] = found
        return found

    def _first_runs(self, family: Family, n_experts: int) -> Multistart:
        multistart = Multistart(self._optimizer(family, n_experts), self.options.screen_starts)
        partitioner, fresh = self._partitioner(n_experts), copy(self._shared(n_experts).fresh)
        mixed = self.options.init == "mixed"
        if n_experts > 2 and mixed:
            smaller = self._from_starts(family, n_experts - 1, Effort.QUICK).best
            posterior = multistart.optimizer.posterior(smaller)
            splits = starts.split_starts(partitioner, smaller.parameters.coef, posterior)
            fresh = itertools.chain.from_iterable(zip(splits, fresh, strict=True))
        if not isinstance(self.options.n_init, str):
            first = itertools.islice(fresh, self.options.n_init)
            multistart.add([start.run(family, self.min_scale) for start in first])
            return multistart
        moves = Moves(partitioner, multistart.short) if mixed else None
        confirmation = Confirmation(multistart, fresh, moves, self.min_scale)
        self._confirmations[family, n_experts] = confirmation
        return confirmation.go_on(Effort.QUICK)

    def _follow(self, family: Family, earlier: Multistart, count: int) -> Multistart:
        """Start from another family's optima, with this family's initial errors."""
        n_experts = len(earlier.best.parameters.coef)
        found = Multistart(self._optimizer(family, n_experts), self.options.screen_starts)

        def begin(run: Run) -> Run:
            return starts.from_run(run).run(family, self._bounds(run, earlier, family))

        found.follow(earlier, begin, count)
        if self.options.init == "mixed" and not self.adapt:
            self._try_narrow_lines(found, earlier.best)
        return found

    def _try_narrow_lines(self, found: Multistart, earlier: Run) -> None:
        """Use the starts that the earlier family led to one optimum."""
        best, family, n_init = found.best, found.optimizer.family, self.options.n_init
        bounds = best.parameters.min_scales
        if (bounds < constants.NARROW_BOUND * earlier.parameters.scales[:, 0]).any():
            spare = (
                constants.NARROW_STARTS if isinstance(n_init, str) else n_init - len(found.optima)
            )
            moves = Moves(self._partitioner(len(bounds)), found.short)
            found.add([moves.narrow_line(best).run(family, bounds) for _ in range(spare)])

    def _contain(self, found: Multistart, nested: Multistart) -> None:
        """The nested fit is a member of the family, so a run from it ends at least as high."""
        theirs, ours = nested.best, found.best
        if (theirs.rank.soundness, theirs.objective) > (ours.rank.soundness, ours.objective):
            run = self._from_nested(theirs, nested, found.optimizer.family)
            found.settling.advance(run)
            found.put_first(with_lower_bounds(run, found.short) if self.adapt else run)

    def _from_nested(self, earlier: Run, nested: Multistart, family: Family) -> Run:
        run = Run(f"{nested.optimizer.family.label} fit", earlier.copy().parameters)
        run.parameters.min_scales[:] = self._bounds(earlier, nested, family)
        return run

    def _bounds(self, run: Run, earlier: Multistart, family: Family) -> Array:
        """An expert's bound follows its scale in the earlier run, if the family asks for more."""
        earlier_family = earlier.optimizer.family
        if not self.adapt or family.min_scale_fraction == earlier_family.min_scale_fraction:
            return run.parameters.min_scales
        own = family.min_scale_fraction * typical_scales(run, earlier_family)
        return np.maximum(own, run.parameters.min_scales)

    def _lower_bounds(self, found: Multistart) -> None:
        tried: list[Run] = []
        while self.adapt and (found.best not in tried):  # a lower bound may show it to be unsound
            for run in [run for run in found.contenders() if run not in tried]:
                found.improve(run, with_lower_bounds(run, found.short))
                tried.append(run)

    def _optimizer(self, family: Family, n_experts: int) -> Optimizer:
        rows = self._shared(n_experts).rows
        optimizer = Optimizer.of(rows, self.options, family)
        if not rows.is_sample:
            return optimizer
        bound = min(optimizer.settings.gate_bound, constants.SAMPLE_GATE_BOUND)
        # A sample may miss a rare category, where Firth's penalty would be infinite.
        return optimizer._replace(
            firth=False, settings=optimizer.settings._replace(gate_bound=bound)
        )

    def _shared(self, n_experts: int) -> _SharedStarts:
        if n_experts not in self._shared_starts:
            rng = np.random.default_rng([self._seed, n_experts, 0])
            rows = sample_for_starts(self.rows, n_experts, rng)
            partitioner = Partitioner(rows, rng)
            kinds = starts.fresh_starts if self.options.init == "mixed" else starts.random_starts
            fresh = itertools.tee(kinds(partitioner, n_experts), 1)[0]
            self._shared_starts[n_experts] = _SharedStarts(rows, partitioner, fresh)
        return self._shared_starts[n_experts]

    def _partitioner(self, n_experts: int) -> Partitioner:
        partitioner = copy(self._shared(n_experts).partitioner)
        partitioner.rng = np.random.default_rng([self._seed, n_experts, 1])
        return partitioner
