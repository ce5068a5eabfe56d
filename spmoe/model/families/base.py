"""What an error family supplies."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

from spmoe.model.arrays import Array
from spmoe.model.families.distribution import ErrorDistribution
from spmoe.model.families.two_piece import TwoPiece
from spmoe.model.kernels import plug_ins, tails, units
from spmoe.model.kernels.firth import penalty
from spmoe.model.kernels.skewness import update_line_and_skewness
from spmoe.model.kernels.state import Errors, Routines, Rows


class GroupKernels(NamedTuple):
    """What random effects need of a family. `plug_ins` describes them."""

    density: Callable[[Rows, Errors, Array, Array], None]
    update: Callable[[Rows, Errors, Array], float]


@dataclass(frozen=True, eq=False)
class Family:
    """An error family: four kernels, described in `plug_ins`, and what Python needs."""

    name: str
    label: str
    log_density: Callable[[Array, Errors, Array], None]
    precision: Callable[[Array, Errors, Array, Array], None]
    update: Callable[[Rows, Errors, Array], float]
    project: Callable[[Errors], None]
    distribution: type[ErrorDistribution]  # the symmetric one, even in a skewed family
    # Scales and shapes to begin with, given a rough scale of the errors.
    initial: Callable[[float], tuple[list[float], list[float]]]
    min_scale_fraction: float = 0.05
    # The family whose fit, and not the partition itself, is this one's start.
    starts_from: str | None = None
    # A family whose members all belong to this one, so that this one's fit is never below it.
    nested: str | None = None
    # True if `update` climbs the whole likelihood over a mixing distribution of Normal scales.
    nonparametric: bool = False
    # True if the scales decide how much say each row has in the line, so that they need a floor.
    weighs_rows: bool = False
    # `update` for `MANY_ROWS` or more. It pools its sums, so that threads can share the rows.
    update_on_many: Callable[[Rows, Errors, Array], float] | None = None
    # A further kernel, without which censored rows are refused.
    tails: Callable[[Array, Array, Errors, Array], None] | None = None
    # A further kernel, which takes the place of weighted least squares.
    update_line: Callable[[Routines, Array, Rows, Errors, Array], None] | None = None
    # Further kernels, without which random effects are refused.
    of_groups: GroupKernels | None = None
    two_piece_of: "Family | None" = None

    @property
    def skewed(self) -> bool:
        return self.two_piece_of is not None

    @property
    def symmetric(self) -> "Family":
        """The family of the members without skewness, which may be this one."""
        return self.two_piece_of or self

    def two_piece(self) -> "Family":
        """Return the skewed family made from this one."""
        return replace(
            self,
            name=f"skew-{self.name}",
            label=f"Skew-{self.label}",
            starts_from=self.starts_from and f"skew-{self.starts_from}",
            nested=self.name,
            update_line=update_line_and_skewness,
            of_groups=None,
            two_piece_of=self,
        )

    def make_errors(self, scales: Array, shapes: Array, skewness: float = 0.0) -> ErrorDistribution:
        if self.skewed:
            return TwoPiece(scales, shapes, self.distribution, float(skewness))
        return self.distribution(scales, shapes)


@cache
def compiled(family: Family, many: bool, censored: bool, grouped: bool, firth: bool) -> Routines:
    """Compile, or load, only what such a fit needs."""
    routines = Routines(
        plug_ins.compile_log_density(family.log_density),
        plug_ins.compile_precision(family.precision),
        plug_ins.compile_update((many and family.update_on_many) or family.update),
        plug_ins.compile_project(family.project),
        family.nonparametric,
        firth=plug_ins.compile_firth(penalty) if firth else 0,
        skewed=family.skewed,
        smooth=family.distribution.smooth,
    )
    if family.update_line is not None:
        routines = routines._replace(update_line=plug_ins.compile_update_line(family.update_line))
    if censored:
        if family.tails is None:
            raise ValueError(f"errors={family.name!r} cannot fit censored rows. Choose another.")
        routines = routines._replace(tails=plug_ins.compile_tails(family.tails))
    if censored and family.skewed:
        routines = routines._replace(two_piece_tails=plug_ins.compile_tails(tails.two_piece_tails))
    if censored and family.nonparametric:
        address = plug_ins.compile_scale_tails(tails.normal_scale_tails)
        routines = routines._replace(scale_tails=address)
    if grouped and family.nonparametric:
        routines = routines._replace(group_gain=plug_ins.compile_group_gain(units.group_gain))
    return routines


@cache
def compiled_for_random_effects(family: Family, firth: bool) -> Routines:
    assert family.of_groups is not None
    return Routines(
        log_density=plug_ins.compile_group_density(family.of_groups.density),
        precision=0,
        update=plug_ins.compile_group_update(family.of_groups.update),
        project=plug_ins.compile_project(family.project),
        nonparametric=family.nonparametric,
        firth=plug_ins.compile_firth(penalty) if firth else 0,
    )
