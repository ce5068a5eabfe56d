"""Empty values of the kernels' types, by which entry points and plug-ins are declared."""

import numpy as np

from spmoe.model.kernels.state import (
    Data,
    Errors,
    GroupStatistics,
    Observed,
    Parameters,
    Routines,
    Settings,
    allocate_work,
    plain_rows,
)

VECTOR, MATRIX, _CUBE = np.zeros(0), np.zeros((0, 0)), np.zeros((0, 0, 0))
LABELS, PARTITIONS = np.zeros(0, np.int64), np.zeros((0, 0), np.int64)
POSITIONS = np.zeros(0, np.intp)

DATA = Data(MATRIX, MATRIX, VECTOR, VECTOR)
OBSERVED = Observed(MATRIX, VECTOR, VECTOR, VECTOR, MATRIX, VECTOR, POSITIONS, MATRIX, 0)
GROUP_STATISTICS = GroupStatistics(VECTOR, _CUBE, _CUBE, _CUBE, MATRIX, MATRIX, VECTOR, POSITIONS)
ROUTINES = Routines(0, 0, 0, 0, False)
SETTINGS = Settings(0.0, 0)
PARAMETERS = Parameters(MATRIX, MATRIX, MATRIX, MATRIX, VECTOR, VECTOR, MATRIX, VECTOR, MATRIX)
ERRORS = Errors(VECTOR, VECTOR, 0.0, 0.0, VECTOR, 0.0)
ROWS = plain_rows(VECTOR, VECTOR)
WORK = allocate_work(OBSERVED, ROUTINES, 0)
