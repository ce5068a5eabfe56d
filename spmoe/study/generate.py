"""The former name of this module."""

from spmoe.study.simulation.generate import *  # noqa: F403
