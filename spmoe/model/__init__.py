"""The estimator. It knows nothing of the paper's study, of files or of plots."""

from typing import TYPE_CHECKING

from spmoe._lazy import lazy_attributes

if TYPE_CHECKING:
    from spmoe.model.compilation import warm_up as warm_up
    from spmoe.model.diagnostics import gradient_function as gradient_function
    from spmoe.model.estimator import MixtureOfExperts as MixtureOfExperts
    from spmoe.model.selection import select_model as select_model
    from spmoe.model.validation import FitWarning as FitWarning

__getattr__ = lazy_attributes(
    __name__,
    {
        "FitWarning": "validation",
        "MixtureOfExperts": "estimator",
        "gradient_function": "diagnostics",
        "select_model": "selection",
        "warm_up": "compilation",
    },
)
