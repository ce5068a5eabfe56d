"""The former name of this module."""

from spmoe.study.running.source import *  # noqa: F403
