"""The former name of this module."""

from spmoe.study.simulation.replication import *  # noqa: F403
