"""Choosing the number of experts and the error family, with the fits as estimators."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, Self

import pandas as pd
from numpy.typing import ArrayLike

from spmoe.estimator.regressor import MixtureOfExperts
from spmoe.estimator.weights import count_cautions
from spmoe.inference.covariance.survey import SurveyDesign
from spmoe.model.cautions import warn_of
from spmoe.model.observations import Observations, observe
from spmoe.model.options import named_options
from spmoe.model.selection import Comparison, compare, family_names


@dataclass(frozen=True)
class Selection:
    """The result of `select_model`.

    Attributes
    ----------
    best : MixtureOfExperts
        The fit with the lowest criterion plus the table's three penalties: for thin experts, for
        few rows and for rounding. A fit that is degenerate, or has an expert on
        one tied value of the response, is chosen only if there is no other.
    table : data frame
        A row per K, for its best family: n_experts, log_likelihood, n_parameters, bic, icl, aic,
        errors and the fit's flags. A K that trails far behind the best is left unconfirmed.
    models : dict
        The fits in `table`, by K.
    criterion : str
    comparison : data frame
        The same columns as `table`, with a row for every family at every K.
    all_models : dict
        The fits in `comparison`, by (family, K).
    """

    best: MixtureOfExperts
    table: pd.DataFrame
    models: dict[int, MixtureOfExperts]
    criterion: str
    comparison: pd.DataFrame = field(default_factory=pd.DataFrame)
    all_models: dict[tuple[str, int], MixtureOfExperts] = field(default_factory=dict)

    @classmethod
    def from_comparison(
        cls, compared: Comparison, rows: Observations | None, design: SurveyDesign | None = None
    ) -> Self:
        """Wrap each fit as an estimator. For use within spmoe."""
        wrapped = {
            candidate: MixtureOfExperts.from_fitted(fitted, rows, design)
            for candidate, fitted in compared.all_fits.items()
        }
        models = {
            count: wrapped[fitted.options.errors, count] for count, fitted in compared.fits.items()
        }
        best = wrapped[compared.chosen]
        return cls(best, compared.table, models, compared.criterion, compared.full_table, wrapped)


def select_model(
    X: ArrayLike,
    y: ArrayLike,
    n_experts: int | Iterable[int] = (1, 2, 3),
    errors: str | Iterable[str] = "npmle",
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
    errors : str or list of str, default "npmle"
        An error family of `MixtureOfExperts`, or several to compare at every K. "auto" stands for
        "npmle" and "skew-npmle", or with random effects for "normal", "t" and "npmle".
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
    families = family_names(errors, random_effects=options.get("random_features") is not None)
    shared = named_options(errors=families[0], **options)
    rows = observe(X, y, sample_weight, censoring, groups)
    for caution in count_cautions(rows):
        raise ValueError(str(caution))
    compared = compare(
        shared,
        rows,
        n_experts,
        criterion,
        families=families,
        entropy_weight=entropy_weight,
        progress=progress,
    )
    for fitted in compared.fits.values():
        # The comparison names all the point masses at once, and only the choice's rivals matter.
        omitted = {"point_mass"} if fitted is compared.best else {"point_mass", "rival_optimum"}
        warn_of(caution for caution in fitted.cautions() if caution.kind not in omitted)
    warn_of(compared.cautions())
    return Selection.from_comparison(compared, rows)
