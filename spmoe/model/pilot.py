"""The pilot scale: a robust size of the errors, which sets the lower bound on scales."""

import numpy as np

from spmoe.model.kernels.lines import fit_lines
from spmoe.model.kernels.state import Data
from spmoe.model.partitions import Partitioner

# Relative to the spread of the response. It is reached when most rows lie exactly on lines.
FLOOR = 1e-8
MIN_LINES = 3
ROWS = 2000
# L lines through pure noise leave about 1 / L of its scale, so real structure must beat that.
_PENALTY_POWER = 1.5
_ITERATIONS = 15
_ROWS_PER_COEFFICIENT = 4


def pilot_scale(data: Data, clipped: Data, max_lines: int) -> float:
    """Return the S-scale of the residuals to the nearest of a few lines.

    It depends on the data alone, not on the seed or the error family.
    """
    size, n = data.expert_design.shape
    draw = Partitioner(clipped, np.random.default_rng(0))
    kinds = (draw.joint, draw.covariates, draw.residuals, draw.joint, *[draw.elemental] * 4)
    best, best_score = 1.0, np.inf
    for n_lines in range(1, max(min(max_lines, n // (_ROWS_PER_COEFFICIENT * size)), 1) + 1):
        if n_lines == 1:
            trials = [np.zeros(n, np.int64), draw.elemental(1), draw.elemental(1)]
        else:
            trials = [kind(n_lines) for kind in kinds]
        scale = fit_lines(data, clipped.response, np.array(trials), n_lines, FLOOR, _ITERATIONS)[0]
        score = scale * n_lines**_PENALTY_POWER
        if score < best_score:
            best, best_score = scale, score
    return best
