"""The pilot scale: a robust size of the errors, which sets the lower bound on scales."""

import numpy as np

from spmoe.model.kernels.lines import Lines, fit_lines
from spmoe.model.kernels.state import Data
from spmoe.model.partitions import Labels, Partitioner

# Relative to the spread of the response. It is reached when most rows lie exactly on lines.
FLOOR = 1e-8
MIN_LINES = 3
ROWS = 2000
# L lines through pure noise leave about 1 / L of its scale, so real structure must beat that.
_PENALTY = 1.5
_ITERATIONS = 30
_FAR = 2.5  # scales
_ROWS_PER_COEFFICIENT = 4


def pilot_scale(data: Data, clipped: Data, max_lines: int) -> float:
    """Return the M-scale of the residuals to the nearest of a few lines.

    It depends on the data alone, not on the seed or the error family.
    """
    size, n = data.expert_design.shape
    draw = Partitioner(clipped, np.random.default_rng(0))
    most = min(max_lines, n // (_ROWS_PER_COEFFICIENT * size))

    def fit(n_lines: int, *partitions: Labels) -> Lines:
        return fit_lines(data, clipped.response, np.array(partitions), n_lines, FLOOR, _ITERATIONS)

    fits = [fit(1, np.zeros(n, np.int64), draw.elemental(1))]
    for count in range(2, most + 1):
        last = fits[-1]
        far = last.squared_distance > (_FAR * last.scale) ** 2
        one_more = np.where(far, count - 1, last.nearest.astype(np.int64))
        kinds = (draw.joint, draw.covariates, draw.residuals, draw.elemental, draw.elemental)
        fits.append(fit(count, one_more, *(kind(count) for kind in kinds)))
    scores = [lines.loss + _PENALTY * np.log(count) for count, lines in enumerate(fits, 1)]
    return fits[int(np.argmin(scores))].scale
