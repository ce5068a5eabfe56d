"""The former name of this module."""

from spmoe.study.config.settings import *  # noqa: F403
