"""Choosing the number of experts."""

import numbers
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from spmoe.model import validation
from spmoe.model.fitted import Fitted
from spmoe.model.fitting import Fitter
from spmoe.model.observations import Observations
from spmoe.model.options import Options

CRITERIA = ("bic", "icl")


@dataclass(frozen=True, eq=False)
class Comparison:
    """Fits by their number of experts, a row of `table` for each, and the chosen one."""

    best: Fitted
    table: pd.DataFrame
    fits: dict[int, Fitted]
    criterion: str


def compare(
    options: Options,
    rows: Observations,
    counts: int | Iterable[int],
    criterion: str = "bic",
    *,
    entropy_weight: float = 1.0,
    progress: Callable[[int], object] | None = None,
) -> Comparison:
    """Fit each number of experts in `counts`, and choose by the criterion plus `thin_penalty`.

    A degenerate fit is chosen only if all are.
    """
    validation.require_choice("criterion", criterion, CRITERIA)
    validation.require_number("entropy_weight", entropy_weight, zero=True)
    counts = _ascending(counts)
    fitter = Fitter(replace(options, n_experts=counts[-1]), rows)
    fits, table = {}, []
    for count in counts:
        fits[count] = fitted = fitter.fit(options.errors, count, options.min_scale_fraction)
        table.append(
            {
                "n_experts": fitted.n_experts,
                "log_likelihood": fitted.log_likelihood,
                "n_parameters": fitted.n_parameters,
                **fitted.criteria(rows, entropy_weight),
                "converged": fitted.converged,
                "degenerate": fitted.degenerate,
                "gate_separated": fitted.gate_separated,
                "thin_penalty": 2 * fitted.handicap,
            }
        )
        if progress is not None:
            progress(fitted.n_experts)
    best = min(table, key=lambda row: (row["degenerate"], row[criterion] + row["thin_penalty"]))
    return Comparison(fits[int(best["n_experts"])], pd.DataFrame(table), fits, criterion)


def _ascending(n_experts: Any) -> list[int]:
    single = isinstance(n_experts, numbers.Number | str) or not isinstance(n_experts, Iterable)
    counts = [n_experts] if single else list(n_experts)
    if not counts:
        raise ValueError(
            "n_experts is empty. List the numbers of experts to compare, as [1, 2, 3]."
        )
    for count in counts:
        validation.require_count("n_experts", count)
    return sorted({int(count) for count in counts})
