"""Choosing the number of experts."""

import numbers
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from spmoe.model import validation
from spmoe.model.core import PARAMETERS, MixtureModel

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Selection:
    """The result of `select_model`.

    Attributes
    ----------
    best : MixtureOfExperts
        The fit with the lowest criterion. A degenerate fit is chosen only if all are.
    table : data frame
        A row per K: n_experts, log_likelihood, n_parameters, bic, icl and the fit's flags.
    models : dict
        Every fit, by K.
    criterion : str
    """

    best: MixtureModel
    table: "pd.DataFrame"
    models: dict[int, MixtureModel]
    criterion: str


def select_model(
    X: ArrayLike,
    y: ArrayLike,
    n_experts: int | Iterable[int] = (1, 2, 3),
    errors: str = "npmle",
    criterion: str = "bic",
    *,
    sample_weight: ArrayLike | None = None,
    entropy_weight: float = 1.0,
    progress: Callable[[int], Any] | None = None,
    **options: Any,
) -> Selection:
    """Fit each number of experts, with one bound on scales, and choose by "bic" or "icl".

    Parameters
    ----------
    X : array or data frame of shape (n, p)
    y : array of shape (n,)
    n_experts : list of int, default (1, 2, 3)
    errors : {"npmle", "t", "normal"}, default "npmle"
    criterion : {"bic", "icl"}, default "bic"
    sample_weight : array of shape (n,), optional
    entropy_weight : float, default 1.0
        See `MixtureOfExperts.icl`.
    progress : callable, optional
        Called with K after each fit.
    **options
        Passed to `MixtureOfExperts`.
    """
    from spmoe.model.estimator import MixtureOfExperts

    return select_with(
        MixtureOfExperts,
        X,
        y,
        n_experts,
        errors,
        criterion,
        sample_weight=sample_weight,
        entropy_weight=entropy_weight,
        progress=progress,
        **options,
    )


def select_with(
    model_class: type[MixtureModel],
    X: ArrayLike,
    y: ArrayLike,
    n_experts: int | Iterable[int] = (1, 2, 3),
    errors: str = "npmle",
    criterion: str = "bic",
    *,
    sample_weight: ArrayLike | None = None,
    entropy_weight: float = 1.0,
    progress: Callable[[int], Any] | None = None,
    **options: Any,
) -> Selection:
    """Do as `select_model`, with models of the given class."""
    import pandas as pd

    validation.require_choice("criterion", criterion, ("bic", "icl"))
    validation.require_number("entropy_weight", entropy_weight, zero=True)
    if unknown := sorted(set(options) - set(PARAMETERS)):
        raise ValueError(f"Unknown option {unknown[0]!r}. The options are {', '.join(PARAMETERS)}.")
    models = {k: model_class(k, errors, **options) for k in _counts(n_experts)}
    prepared = models[max(models)]._prepare(X, y, sample_weight)
    X, y, weights = prepared[1]
    rows = []
    for k, model in models.items():
        model._fit_prepared(*prepared)
        rows.append(
            {
                "n_experts": k,
                "log_likelihood": model.log_likelihood_,
                "n_parameters": model.n_parameters_,
                "bic": model.bic(X, y, weights),
                "icl": model.icl(X, y, entropy_weight, weights),
                "converged": model.converged_,
                "degenerate": model.degenerate_,
                "gate_separated": model.gate_separated_,
            }
        )
        if progress is not None:
            progress(k)
    best = min(
        zip(rows, models.values(), strict=True),
        key=lambda pair: (pair[0]["degenerate"], pair[0][criterion]),
    )
    return Selection(best[1], pd.DataFrame(rows), models, criterion)


def _counts(n_experts: Any) -> list[int]:
    single = isinstance(n_experts, numbers.Number | str) or not isinstance(n_experts, Iterable)
    counts = [n_experts] if single else list(n_experts)
    if not counts:
        raise ValueError(
            "n_experts is empty. List the numbers of experts to compare, as [1, 2, 3]."
        )
    for count in counts:
        validation.require_count("n_experts", count)
    return sorted({int(count) for count in counts})
