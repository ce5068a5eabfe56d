"""The former name of this module."""

from spmoe.study.real_data.synthetic_survey import *  # noqa: F403
