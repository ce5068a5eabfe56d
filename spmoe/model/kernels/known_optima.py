"""Whether a run is bound for an optimum that the search already has."""

from spmoe.model.arrays import Array
from spmoe.model.kernels.jit import kernel
from spmoe.model.kernels.state import KnownOptima


@kernel
def approached(known: KnownOptima, objective: float, log_likelihood: Array) -> int:
    """Return the first known optimum that the run is near and below, or -1.

    The distance is sum_i (l_i - l*_i)^2 over the units' log-likelihoods (units,). It does not
    depend on the experts' order, and near the optimum it is about twice the gain that is left.
    """
    for m in range(len(known.objectives)):
        if known.lowest_objectives[m] < objective < known.objectives[m]:
            theirs, distance = known.log_likelihoods[m], 0.0
            for i in range(len(theirs)):
                distance += (log_likelihood[i] - theirs[i]) ** 2
            if distance < known.radii[m]:
                return m
    return -1
