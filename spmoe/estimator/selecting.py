"""Choosing the number of experts, with the fits as estimators."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Self

import pandas as pd
from numpy.typing import ArrayLike

from spmoe.estimator.regressor import MixtureOfExperts
from spmoe.estimator.weights import count_cautions
from spmoe.inference.survey import SurveyDesign
from spmoe.model.cautions import warn_of
from spmoe.model.observations import Observations, observe
from spmoe.model.options import named_options
from spmoe.model.selection import Comparison, compare


@dataclass(frozen=True)
class Selection:
    """The result of `select_model`.

    Attributes
    ----------
    best : MixtureOfExperts
        The fit with the lowest criterion plus `thin_penalty`, which is two for each row that an
        expert has fewer than six per coefficient. A degenerate fit is chosen only if all are.
    table : data frame
        A row per K: n_experts, log_likelihood, n_parameters, bic, icl, aic and the fit's flags.
    models : dict
        Every fit, by K.
    criterion : str
    """

    best: MixtureOfExperts
    table: pd.DataFrame
    models: dict[int, MixtureOfExperts]
    criterion: str

    @classmethod
    def from_comparison(
        cls, compared: Comparison, rows: Observations, design: SurveyDesign | None = None
    ) -> Self:
        """Wrap each fit as an estimator. For use within spmoe."""
        models = {
            count: MixtureOfExperts.from_fitted(fitted, rows, design)
            for count, fitted in compared.fits.items()
        }
        return cls(models[compared.best.n_experts], compared.table, models, compared.criterion)


def select_model(
    X: ArrayLike,
    y: ArrayLike,
    n_experts: int | Iterable[int] = (1, 2, 3),
    errors: str = "npmle",
    criterion: str = "bic",
    *,
    sample_weight: ArrayLike | None = None,
    censoring: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    entropy_weight: float = 1.0,
    progress: Callable[[int], Any] | None = None,
    **options: Any,
) -> Selection:
    """Fit each number of experts, with one pilot scale, and choose by "bic" or "icl".

    Parameters
    ----------
    X : array or data frame of shape (n, p)
    y : array of shape (n,)
    n_experts : list of int, default (1, 2, 3)
    errors : {"npmle", "t", "normal"}, default "npmle"
    criterion : {"bic", "icl"}, default "bic"
        The ICL is BIC plus `entropy_weight` times the entropy of the classification.
    sample_weight, censoring, groups : arrays of shape (n,), optional
        As in `MixtureOfExperts.fit`.
    entropy_weight : float, default 1.0
        flexmix and mclust use 2.
    progress : callable, optional
        Called with K after each fit.
    **options
        Passed to `MixtureOfExperts`.
    """
    shared = named_options(errors=errors, **options)
    rows = observe(X, y, sample_weight, censoring, groups)
    for caution in count_cautions(rows):
        raise ValueError(str(caution))
    compared = compare(
        shared, rows, n_experts, criterion, entropy_weight=entropy_weight, progress=progress
    )
    for fitted in compared.fits.values():
        warn_of(fitted.cautions())
    return Selection.from_comparison(compared, rows)
