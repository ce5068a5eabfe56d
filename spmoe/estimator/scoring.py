"""Scoring by density, since R² sees only the mean and cannot tell one expert from two."""

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import MetadataRequest

from spmoe.estimator.regressor import MixtureOfExperts


class _DensityScore:
    """The mean log density of held-out rows: `GridSearchCV(..., scoring=density_score)`.

    The estimator is a `MixtureOfExperts`, or a `Pipeline` that ends in one. Under scikit-learn's
    metadata routing the score asks for `sample_weight`, `censoring` and `groups`.
    """

    def __call__(
        self,
        estimator: BaseEstimator,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        **structure: ArrayLike | None,
    ) -> float:
        while isinstance(estimator, Pipeline):
            X = estimator[:-1].transform(X) if len(estimator) > 1 else X
            estimator = estimator[-1]
        if not isinstance(estimator, MixtureOfExperts):
            raise ValueError(
                "density_score needs a MixtureOfExperts, or a Pipeline that ends in one, and not "
                f"a {type(estimator).__name__}."
            )
        if omitted := sorted(estimator.structure_ - set(structure)):
            raise ValueError(
                f"The model was fitted with {omitted[0]}, which the score did not get. Call "
                "sklearn.set_config(enable_metadata_routing=True), and the model's "
                f"set_fit_request({omitted[0]}=True)."
            )
        rows = estimator.fitted_.columns.observe(X, y, sample_weight, **structure)
        return float(np.average(estimator.fitted_.log_density(rows), weights=rows.weights))

    def get_metadata_routing(self) -> MetadataRequest:
        request = MetadataRequest(owner=repr(self))
        for name in ("sample_weight", "censoring", "groups"):
            request.score.add_request(param=name, alias=True)
        return request

    def __repr__(self) -> str:
        return "density_score"


density_score = _DensityScore()
