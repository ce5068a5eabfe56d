"""What an analyst asks of a fit. The names are the flags of `spmoe fit`."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from spmoe.data.names import tidy
from spmoe.inference.checks import MIN_RESAMPLES, check_level
from spmoe.inference.survey import LONELY_PSU
from spmoe.limits import MAX_EXPERTS
from spmoe.model.options import Options
from spmoe.model.validation import require_choice, require_count

_COLUMNS = ("weights", "survey_weights", "strata", "psu", "groups")
_TEXTS = ("formula", "gate", "left_censored", "right_censored", *_COLUMNS)


@dataclass(frozen=True)
class FitSettings:
    """The options that decide the numbers, apart from those for reading the file."""

    formula: str
    gate: str | None = None
    experts: Sequence[int] = (1, 2, 3)
    errors: str = Options.errors
    criterion: str = "bic"
    weights: str | None = None
    survey_weights: str | None = None
    strata: str | None = None
    psu: str | None = None
    lonely_psu: str = "fail"
    left_censored: str | None = None
    right_censored: str | None = None
    groups: str | None = None
    gate_penalty: str | None = None
    starts: int | str = Options.n_init
    max_iter: int | None = None
    min_scale: float | str = Options.min_scale
    robust: bool = False
    bootstrap: int | None = None
    level: float = 0.95
    gate_reference: int | None = None
    odds_ratios: bool = False
    equality_tests: bool = False
    marginal_effects: bool = False
    seed: int = 0

    @classmethod
    def of(cls, **given: Any) -> "FitSettings":
        """Accept each value as a flag or as Python would spell it. None means the default."""
        given = {name: _unwrapped(value) for name, value in given.items() if value is not None}
        if "experts" in given:
            given["experts"] = expert_counts(given["experts"])
        if given.get("gate_penalty") == "none":
            del given["gate_penalty"]
        if isinstance(given.get("gate"), int):
            given["gate"] = str(given["gate"])
        for name in _COLUMNS:
            if isinstance(given.get(name), str):
                given[name] = tidy(given[name])
        return cls(**given)

    def __post_init__(self) -> None:
        for name in _TEXTS:
            if not isinstance(value := getattr(self, name), str | None):
                raise ValueError(
                    f"{flag(name)} must be text that names columns of the data, not a "
                    f"{type(value).__name__}. Add the values to the data as a column."
                )
        require_choice("criterion", self.criterion, ("bic", "icl"))
        require_choice("lonely_psu", self.lonely_psu, LONELY_PSU)
        for name in ("robust", "odds_ratios", "equality_tests", "marginal_effects"):
            require_choice(name, getattr(self, name), (True, False))
        least = {"seed": 0, "max_iter": 1, "bootstrap": MIN_RESAMPLES, "gate_reference": 1}
        for name, minimum in (least | ({} if self.starts == "auto" else {"starts": 1})).items():
            if getattr(self, name) is not None:
                require_count(name, getattr(self, name), minimum)
        check_level(self.level)
        self._refuse_conflicts()

    @property
    def survey_columns(self) -> list[str]:
        """The columns that describe a complex sample. Without any, the rows are a simple one."""
        return [name for name in (self.survey_weights, self.strata, self.psu) if name is not None]

    def _refuse_conflicts(self) -> None:
        if self.weights is not None and self.survey_columns:
            raise ValueError(
                "--weights counts repeated rows, and cannot be combined with --survey-weights, "
                "--strata or --psu. Give a survey's weights as --survey-weights alone."
            )
        if self.lonely_psu != "fail" and self.strata is None:
            raise ValueError("--lonely-psu settles strata with one PSU, so it needs --strata.")
        if self.robust and self.bootstrap:
            raise ValueError("--robust and --bootstrap each give standard errors. Choose one.")
        if (self.gate_reference or 0) > max(self.experts):
            raise ValueError(
                f"--gate-reference is {self.gate_reference}, but --experts allows at most "
                f"{max(self.experts)}. Experts are counted from 1, largest first."
            )


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def expert_counts(experts: int | str | Iterable[int]) -> list[int]:
    """The ascending numbers of experts in 2, [2, 3], "1-4" or "2,3,5"."""
    if not isinstance(experts, str):
        experts = ",".join(map(str, experts)) if isinstance(experts, Iterable) else str(experts)
    counts: set[int] = set()
    for part in experts.split(","):
        match = re.fullmatch(r"\s*([0-9]+)\s*(?:(?:-|:|\.\.)\s*([0-9]+)\s*)?", part)
        first, last = (int(match[1]), int(match[2] or match[1])) if match else (0, 0)
        if not 1 <= first <= last:
            raise ValueError(f"The number of experts {experts!r} is not like 2, 1-4 or 2,3,5.")
        if last > MAX_EXPERTS:
            raise ValueError(f"{last:,} is past the limit of {MAX_EXPERTS} experts.")
        counts.update(range(first, last + 1))
    return sorted(counts)


def _unwrapped(value: Any) -> Any:
    """A NumPy scalar as Python's own, which a model file can hold."""
    return value.item() if getattr(value, "ndim", None) == 0 else value
