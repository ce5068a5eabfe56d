"""The former name of this module."""

from spmoe.study.running.parallel import *  # noqa: F403
