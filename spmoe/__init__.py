"""Mixture-of-experts regression with Normal, t, skewed and nonparametric errors.

The names here and those of `spmoe.plots` are the public interface. Other modules may change.
"""

from typing import TYPE_CHECKING

from spmoe._lazy import lazy_attributes
from spmoe._version import __version__ as __version__

if TYPE_CHECKING:
    from spmoe.analysis.interface import fit as fit
    from spmoe.analysis.interface import load as load
    from spmoe.analysis.result import Fit as Fit
    from spmoe.data.reading.table import read_table as read_table
    from spmoe.estimator.likelihood_ratio import LikelihoodRatioTest as LikelihoodRatioTest
    from spmoe.estimator.likelihood_ratio import likelihood_ratio_test as likelihood_ratio_test
    from spmoe.estimator.regressor import MixtureOfExperts as MixtureOfExperts
    from spmoe.estimator.scoring import density_score as density_score
    from spmoe.estimator.selecting import Selection as Selection
    from spmoe.estimator.selecting import select_model as select_model
    from spmoe.inference.summary import Summary as Summary
    from spmoe.model.cautions import FitWarning as FitWarning
    from spmoe.model.scale_mixture import ScaleMixtureFit as ScaleMixtureFit
    from spmoe.model.scale_mixture import fit_scale_mixture as fit_scale_mixture

_MODULES = {
    "Fit": "analysis.result",
    "FitWarning": "model.cautions",
    "LikelihoodRatioTest": "estimator.likelihood_ratio",
    "MixtureOfExperts": "estimator.regressor",
    "ScaleMixtureFit": "model.scale_mixture",
    "Selection": "estimator.selecting",
    "Summary": "inference.summary",
    "density_score": "estimator.scoring",
    "fit": "analysis.interface",
    "fit_scale_mixture": "model.scale_mixture",
    "likelihood_ratio_test": "estimator.likelihood_ratio",
    "load": "analysis.interface",
    "read_table": "data.reading.table",
    "select_model": "estimator.selecting",
}
__all__ = list(_MODULES)
__getattr__ = lazy_attributes(__name__, _MODULES)


def __dir__() -> list[str]:
    return __all__
