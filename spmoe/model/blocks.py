"""The model's parameters, as named blocks. Each block has a row of numbers for every expert.

This is their one declaration. `layout.py` counts, orders and labels them for inference, the
kernels pack them for the optimizers, and `storage.py` saves them, all by looping over `BLOCKS`.
"""

import math
from dataclasses import dataclass
from enum import Enum


class Link(Enum):
    """The scale on which a block's numbers are free."""

    IDENTITY = "identity"
    LOG = "log"
    LOG_ODDS = "log-odds"  # against one expert, whose own row is therefore not a parameter


@dataclass(frozen=True)
class Block:
    """`name` is the block's `part` in tables."""

    name: str
    link: Link
    # Heads an expert's table. A block without a title is listed in the table of the expert's line.
    title: str = ""
    # The kernels stay within these. The scales, shapes and gate have bounds that the user sets.
    bounds: tuple[float, float] = (-math.inf, math.inf)
    limits: tuple[float, float] = (-math.inf, math.inf)  # which no interval exceeds


@dataclass(frozen=True)
class Coefficients(Block):
    """An intercept, and a slope for each of the columns of X that the block uses."""

    fields: tuple[str, str] = ("", "")  # the names of the two, in a fit and in its stored form
    free_intercept: bool = True


GATE = Coefficients(
    "gate",
    Link.LOG_ODDS,
    title="Gate: log-odds of expert {expert} against expert {reference}",
    fields=("gate_intercept", "gate_coef"),
)
LINE = Coefficients(
    "expert", Link.IDENTITY, title="Expert {expert}: {description}", fields=("intercept", "coef")
)
# The logarithm of the factor by which a row's errors are wider than those of the mean row. The
# intercept only centres it, and the bounds are on each row's value.
SPREAD = Coefficients(
    "spread",
    Link.IDENTITY,
    title="Spread: logarithm of the scale of expert {expert}",
    bounds=(-math.log(1000), math.log(1000)),
    fields=("spread_intercept", "spread_coef"),
    free_intercept=False,
)
# Those coefficients of `LINE` that are the same in every expert, which a layout holds once.
SHARED = Block("shared", Link.IDENTITY, title="Shared by all experts")
# Each family gives these two a meaning and a length.
SCALES = Block("scales", Link.LOG)
SHAPES = Block("shapes", Link.LOG)
# Errors with one short side take the skewness to its limit of one, where that side has no width.
SKEWNESS = Block("skewness", Link.IDENTITY, bounds=(-0.95, 0.95), limits=(-1.0, 1.0))
# Lambda, such that a group of scale u has random effects with the covariance u^2 Lambda Lambda'.
RANDOM = Block("random", Link.IDENTITY)
MAX_RANDOM_EFFECTS = 4

BLOCKS = (GATE, LINE, SPREAD, SKEWNESS, SCALES, SHAPES, RANDOM)  # in the order of the kernels
COEFFICIENTS = (LINE, SPREAD, GATE)  # in the order of a summary
OF_ERRORS = (SCALES, SHAPES, SKEWNESS)  # which an expert's `ErrorDistribution` holds
