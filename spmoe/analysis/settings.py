"""What an analyst asks of a fit. The names are the flags of `spmoe fit`."""

from dataclasses import dataclass


@dataclass(frozen=True)
class FitSettings:
    """The options that decide the numbers, apart from those for reading the file."""

    formula: str
    gate: str | None
    weights: str | None
    experts: list[int]
    errors: str
    criterion: str
    gate_penalty: str | None
    starts: int
    max_iter: int | None
    min_scale: float | str
    bootstrap: int | None
    level: float
    seed: int
