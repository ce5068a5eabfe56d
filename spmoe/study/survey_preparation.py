"""The former name of this module."""

from spmoe.study.real_data.survey_preparation import *  # noqa: F403
