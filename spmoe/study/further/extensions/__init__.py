"""The parts of the `extensions` target: studies beyond the paper."""

from spmoe.study.further.extensions.calibration import calibration_grid
from spmoe.study.further.extensions.default_choice import choices
from spmoe.study.further.extensions.error_shapes import shapes
from spmoe.study.further.extensions.intervals import coverage, firth
from spmoe.study.further.extensions.missing_covariates import imputation
from spmoe.study.further.extensions.random_effects import trajectories
from spmoe.study.further.extensions.richer_terms import alternatives, term_coverage
from spmoe.study.further.extensions.structured_rows import censoring, groups

__all__ = [
    "alternatives",
    "calibration_grid",
    "censoring",
    "choices",
    "coverage",
    "firth",
    "groups",
    "imputation",
    "shapes",
    "term_coverage",
    "trajectories",
]
