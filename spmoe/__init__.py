"""Mixture-of-experts regression with Normal, t and nonparametric errors.

The names here and those of `spmoe.plots` are the public interface. Other modules may change.
"""

from typing import TYPE_CHECKING

from spmoe._lazy import lazy_attributes

if TYPE_CHECKING:
    from spmoe.model.estimator import MixtureOfExperts as MixtureOfExperts
    from spmoe.model.inference.likelihood_ratio import LikelihoodRatioTest as LikelihoodRatioTest
    from spmoe.model.inference.likelihood_ratio import (
        likelihood_ratio_test as likelihood_ratio_test,
    )
    from spmoe.model.inference.summary_table import Summary as Summary
    from spmoe.model.scale_mixture import ScaleMixtureFit as ScaleMixtureFit
    from spmoe.model.scale_mixture import fit_scale_mixture as fit_scale_mixture
    from spmoe.model.selection import Selection as Selection
    from spmoe.model.selection import select_model as select_model
    from spmoe.model.validation import FitWarning as FitWarning

_MODULES = {
    "FitWarning": "validation",
    "LikelihoodRatioTest": "inference.likelihood_ratio",
    "MixtureOfExperts": "estimator",
    "ScaleMixtureFit": "scale_mixture",
    "Selection": "selection",
    "Summary": "inference.summary_table",
    "fit_scale_mixture": "scale_mixture",
    "likelihood_ratio_test": "inference.likelihood_ratio",
    "select_model": "selection",
}
__version__ = "0.1.0"
__all__ = list(_MODULES)
__getattr__ = lazy_attributes(__name__, _MODULES)


def __dir__() -> list[str]:
    return __all__
