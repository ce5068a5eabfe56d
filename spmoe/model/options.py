"""The arguments of a fit. `MixtureOfExperts` documents them."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

from spmoe.model import validation
from spmoe.model.arrays import Positions
from spmoe.model.families import FAMILIES, Family
from spmoe.model.families.student import MAX_DF
from spmoe.model.threads import available_cores

GATE_PENALTIES = ("firth",)
MAX_STARTS = 1_000_000  # each start is kept in memory


@dataclass(frozen=True)
class Options:
    n_experts: int = 2
    errors: str = "npmle"
    n_init: int | str = "auto"
    init: str = "mixed"
    screen_starts: bool = True
    min_scale: float | str = "auto"
    min_scale_fraction: float | None = None
    min_df: float = 1.0
    gate_penalty: str | None = None
    gate_bound: float = 100.0
    expert_features: Sequence[str | int] | None = None
    gate_features: Sequence[str | int] | None = None
    max_iter: int = 5000
    tol: float = 1e-10
    n_jobs: int | None = None
    random_state: Any = None
    spread_features: Sequence[str | int] | None = None
    shared_features: Sequence[str | int] | None = None
    random_features: Sequence[str | int] | None = None

    def __post_init__(self) -> None:
        for name in ("n_experts", "max_iter"):
            validation.require_count(name, getattr(self, name))
        if not validation.is_auto(self.n_init):
            validation.require_count("n_init", self.n_init, 1, MAX_STARTS, other="'auto' or ")
        validation.require_choice("errors", self.errors, FAMILIES)
        validation.require_choice("init", self.init, ("mixed", "random"))
        validation.require_choice("screen_starts", self.screen_starts, (True, False))
        validation.require_choice("gate_penalty", self.gate_penalty, (None, *GATE_PENALTIES))
        if not validation.is_auto(self.min_scale):
            validation.require_number("min_scale", self.min_scale, other="'auto' or ")
        if self.min_scale_fraction is not None:
            validation.require_number("min_scale_fraction", self.min_scale_fraction)
        validation.require_number("min_df", self.min_df, MAX_DF)
        validation.require_number("gate_bound", self.gate_bound, 1e6)
        validation.require_number("tol", self.tol, zero=True)
        validation.require_jobs(self.n_jobs)

    @property
    def family(self) -> Family:
        return FAMILIES[self.errors]

    def columns_among(self, names: Sequence[str], part: str) -> Positions:
        """Resolve `<part>_features`. By default the experts and the gate use all columns."""
        chosen = getattr(self, f"{part}_features")
        if chosen is None and part not in ("expert", "gate"):
            chosen = ()
        return validation.column_positions(chosen, names, f"{part}_features")

    @property
    def threads(self) -> int:
        if self.n_jobs is None or self.n_jobs > 0:
            return int(self.n_jobs or 1)
        return max(available_cores() + 1 + int(self.n_jobs), 1)


OPTION_NAMES = tuple(field.name for field in fields(Options))


def named_options(**given: Any) -> Options:
    """Build options from a user's keywords, naming any that is unknown."""
    if unknown := sorted(set(given) - set(OPTION_NAMES)):
        known = ", ".join(OPTION_NAMES)
        raise ValueError(f"Unknown option {unknown[0]!r}. The options are {known}.")
    return Options(**given)
