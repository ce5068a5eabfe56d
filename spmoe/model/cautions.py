"""What a user must be told about a fit."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Caution:
    """A finding with its remedy in Python's terms. Other interfaces swap the remedy by `kind`."""

    kind: str
    finding: str
    remedy: str = ""

    def __str__(self) -> str:
        return f"{self.finding} {self.remedy}".rstrip()


class FitWarning(UserWarning):
    """The fit finished, but something about it needs the analyst's attention.

    Its `kind`, such as "not_converged", tells a program what.
    """

    def __init__(self, *message: object, kind: str = "other") -> None:
        super().__init__(*message)
        self.kind = kind


def warn_of(cautions: Iterable[Caution]) -> None:
    """Warn whoever called the function that calls this."""
    for caution in cautions:
        warnings.warn(FitWarning(str(caution), kind=caution.kind), stacklevel=3)
