"""The former name of this module."""

from spmoe.study.simulation.blocks import *  # noqa: F403
