"""The search for the best optimum: which starts to try, and how one family builds on another."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator
from copy import copy
from functools import partial
from typing import NamedTuple

import numpy as np

from spmoe.model.arrays import Array
from spmoe.model.families import FAMILIES, Family
from spmoe.model.options import Options
from spmoe.model.search import constants, floors, starts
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
        for each in (family, _starting_family(family), _nested_family(family)):
            # Now, since another process may be compiling the loop.
            self._optimizer(each, n_experts).routines()
        found = self._search(family, n_experts, effort if self.auto else Effort.QUICK)
        if not found.optimizer.rows.is_sample:
            return found
        optimizer = Optimizer.of(self.rows, self.options, family)
        found = on_all_rows(found, optimizer, self._on_all_rows[family])
        if family.skewed:  # all the rows may favour another optimum than the sample did
            self._end_no_lower_than(self.find(family.symmetric, n_experts, effort), found)
        return found

    def _search(self, family: Family, n_experts: int, effort: Effort) -> Multistart:
        """Return the finished search of the rows on which starts are tried."""
        key = family, n_experts, effort
        if key not in self._searches_made:
            if family.nested is None:
                found = self._search_alone(family, n_experts, effort)
            elif effort == Effort.QUICK:
                found = self._quick_search_beside_nested(family, n_experts)
            else:
                found = self._longer_search_beside_nested(family, n_experts, effort)
            self._searches_made[key] = found
        return self._searches_made[key]

    def _search_alone(self, family: Family, n_experts: int, effort: Effort) -> Multistart:
        found = self._from_starts(family, n_experts, effort)
        if not all(run.finished for run in found.contenders()):
            found = found.copy()  # other families start from the runs as they stand
            found.finish()
        return found

    # A family with another nested in it takes optima from two searches. `own` is the search from
    # its own starts, which for NPMLE is the t search. `nested` is the nested family's search, which
    # for NPMLE is the Normal's, and for a skewed family is that of its symmetric form.

    def _quick_search_beside_nested(self, family: Family, n_experts: int) -> Multistart:
        own = self._from_starts(_starting_family(family), n_experts, Effort.QUICK)
        nested = self._search(_nested_family(family), n_experts, Effort.QUICK)

        found = self._carry_over(family, own)
        if self.auto and _may_catch_up(nested, own):
            self._add_nested_optima(found, nested, [nested.best])
        self._finish_beside_nested(found, nested)
        if not isinstance(self.options.n_init, str):
            found.trim(self.options.n_init)
        return found

    def _longer_search_beside_nested(
        self, family: Family, n_experts: int, effort: Effort
    ) -> Multistart:
        """Take each of the two searches further only if that could change the result."""
        own = self._from_starts(_starting_family(family), n_experts, Effort.QUICK)
        nested = self._search(_nested_family(family), n_experts, Effort.QUICK)

        # 1. The quick search stands, if each search that matters is confirmed.
        nested_matters = _may_catch_up(nested, own)
        if own.confirmed and (nested.confirmed or not nested_matters):
            return self._search(family, n_experts, Effort.QUICK)

        # 2. The nested search goes on first, since it may spare the other.
        if nested_matters:
            nested = self._search(_nested_family(family), n_experts, effort)

        # 3. A family that gains little over the nested one has the same optima, so the nested
        # search serves for both. Any other needs its own search to go on.
        if nested_matters and self._gains_little(family, own, nested):
            found = self._carry_over(family, own)
            found.follow(nested, partial(self._from_nested, nested=nested, family=family))
            found.confirmed = nested.confirmed
        else:
            own = self._from_starts(_starting_family(family), n_experts, effort)
            found = self._carry_over(family, own)
            if nested_matters:
                self._add_nested_optima(found, nested, nested.promising())

        # 4. The best runs converge, and end no lower than the nested fit.
        self._finish_beside_nested(found, nested)
        return found

    def _carry_over(self, family: Family, own: Multistart) -> Multistart:
        """Return a new search of the family, which begins with the optima of `own`."""
        found = own.copy() if family.starts_from is None else self._follow(family, own)
        found.confirmed = own.confirmed
        return found

    def _add_nested_optima(self, found: Multistart, nested: Multistart, optima: list[Run]) -> None:
        """Run from these nested optima too. The result then rests on both searches."""
        family = found.optimizer.family
        found.add([self._from_nested(run, nested, family) for run in optima], watch=True)
        found.confirmed = found.confirmed and nested.confirmed

    def _finish_beside_nested(self, found: Multistart, nested: Multistart) -> None:
        self._settle_bounds(found)
        found.finish()
        self._end_no_lower_than(nested, found)

    def _gains_little(self, family: Family, own: Multistart, nested: Multistart) -> bool:
        """Tell whether neither its own starts nor the nested optimum take the family far beyond."""
        n_experts = len(nested.best.parameters.coef)
        run = self._from_nested(nested.best, nested, family)
        self._optimizer(family, n_experts).at_most(constants.SHORT_RUN).advance(run)
        little = constants.NESTED_GAIN_PER_EXPERT * n_experts * own.optimizer.rows.row_weight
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
        self._settle_bounds(found)
        if self.auto and self.options.screen_starts:
            found.optimizer.to_convergence.advance(found.best)
        else:
            found.finish()
        self._from_starts_made[key] = found
        return found

    def _first_runs(self, family: Family, n_experts: int) -> Multistart:
        multistart = Multistart(self._optimizer(family, n_experts), self.options.screen_starts)
        partitioner, fresh = self._partitioner(n_experts), copy(self._shared(n_experts).fresh)
        mixed, begin = self.options.init == "mixed", self._beginning(family, n_experts)
        if n_experts > 2 and mixed:
            smaller = self._from_starts(family, n_experts - 1, Effort.QUICK).best
            posterior = multistart.optimizer.posterior(smaller)
            splits = starts.split_starts(partitioner, smaller.parameters.coef, posterior)
            fresh = itertools.chain.from_iterable(zip(splits, fresh, strict=True))
        if not isinstance(self.options.n_init, str):
            first = itertools.islice(fresh, self.options.n_init)
            multistart.add([begin(start) for start in first])
            return multistart
        moves = Moves(partitioner, multistart.short) if mixed else None
        confirmation = Confirmation(multistart, fresh, moves, begin)
        self._confirmations[family, n_experts] = confirmation
        return confirmation.go_on(Effort.QUICK)

    def _beginning(self, family: Family, n_experts: int) -> Callable[[Start], Run]:
        """Return what makes a run of a start, with as much of its floors as is known beforehand.

        A floor on scales needs the expert's rows, so a mixture gets it once a run has settled.
        """
        rows, min_scale = self._shared(n_experts).rows, self.min_scale
        equal_sizes = np.full(n_experts, rows.frequencies.sum() / n_experts)
        shares = floors.floors(rows, equal_sizes) * self.adapt
        known = bool(n_experts == 1 and shares[0] and not len(rows.spread_design))
        if known and family.weighs_rows:
            min_scale = max(min_scale, floors.least_scale(rows, rows.frequencies, shares[0]))

        def begin(start: Start) -> Run:
            run = start.run(family, min_scale, shares)
            run.has_floors = known
            return run

        return begin

    def _follow(self, family: Family, earlier: Multistart) -> Multistart:
        """Start from another family's optima, with this family's initial errors."""
        n_experts = len(earlier.best.parameters.coef)
        found = Multistart(self._optimizer(family, n_experts), self.options.screen_starts)

        def begin(run: Run) -> Run:
            bounds = self._bounds(run, earlier, family)
            return starts.from_run(run).run(family, bounds, run.parameters.floors)

        found.follow(earlier, begin)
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

    def _end_no_lower_than(self, nested: Multistart, found: Multistart) -> None:
        """The nested fit is a member of the family, so a run from it ends at least as high."""
        theirs, ours = nested.best, found.best
        if (theirs.rank.soundness, theirs.objective) > (ours.rank.soundness, ours.objective):
            run = self._from_nested(theirs, nested, found.optimizer.family)
            found.settling.advance(run)
            found.put_first(with_lower_bounds(run, found.short) if self.adapt else run)

    def _from_nested(self, earlier: Run, nested: Multistart, family: Family) -> Run:
        run = Run(f"{nested.optimizer.family.label} fit", earlier.copy().parameters)
        run.parameters.min_scales[:] = self._bounds(earlier, nested, family)
        run.sizes, run.has_floors = earlier.sizes, earlier.has_floors and family.skewed
        if self.adapt and floors.lacks_floors(run, nested.optimizer.rows):
            floors.set_floors(run, self._optimizer(family, len(run.sizes)))
        return run

    def _bounds(self, run: Run, earlier: Multistart, family: Family) -> Array:
        """An expert's bound follows its scale in the earlier run, if the family asks for more."""
        earlier_family = earlier.optimizer.family
        if not self.adapt or family.min_scale_fraction == earlier_family.min_scale_fraction:
            return run.parameters.min_scales
        own = family.min_scale_fraction * typical_scales(run, earlier_family)
        return np.maximum(own, run.parameters.min_scales)

    def _raise_floors(self, found: Multistart) -> None:
        """Do so for every run that may win. Each then falls, and others may come to the fore."""
        rows = found.optimizer.rows
        while lacking := [
            run
            for run in (found.contenders() if found.screen else found.runs)
            if floors.lacks_floors(run, rows)
        ]:
            for run in lacking:
                raised = run.copy()
                floors.set_floors(raised, found.optimizer)
                found.settling._replace(resumes=False).advance(raised)
                found.improve(run, raised)

    def _settle_bounds(self, found: Multistart) -> None:
        """Raise the bounds where rows are few, and lower them where many rows support that."""
        tried: list[Run] = []
        while self.adapt and (found.best not in tried):  # a lower bound may show it to be unsound
            self._raise_floors(found)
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


def _starting_family(family: Family) -> Family:
    """Return the family whose optima are this one's starts, or else itself."""
    return FAMILIES[family.starts_from or family.name]


def _nested_family(family: Family) -> Family:
    """Return the family that this one must not end below, or else itself."""
    return FAMILIES[family.nested or family.name]


def _may_catch_up(trailing: Multistart, leading: Multistart) -> bool:
    """Tell whether further search could take one quick search's best as high as another's."""
    return trailing.best.rank.plus(leading.drop_margin) >= leading.best.rank
