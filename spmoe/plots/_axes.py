"""What the plots share: axes, the experts' looks, and thinning of large data."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from spmoe.model.fitted import Fitted
from spmoe.plots.palette import COLOURS, LINES, MARKERS

GUIDE: dict[str, Any] = {"color": "#59636e", "linewidth": 0.8}
MOST_POINTS = 4_000


class Estimator(Protocol):
    @property
    def fitted_(self) -> Fitted: ...


Model = Fitted | Estimator


def fitted_of(model: Model) -> Fitted:
    return model if isinstance(model, Fitted) else model.fitted_


def given_or_new(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def point_style(k: int) -> dict[str, Any]:
    return {"color": COLOURS[k % len(COLOURS)], "marker": MARKERS[k % len(MARKERS)]}


def line_style(k: int) -> dict[str, Any]:
    return {"color": COLOURS[k % len(COLOURS)], "linestyle": LINES[k % len(LINES)]}


def expert_label(k: int) -> str:
    return f"Expert {k + 1}"


def chosen_experts(fitted: Fitted, expert: int | None) -> Sequence[int]:
    """Positions of the experts to draw: all, or the one numbered `expert`."""
    n_experts = fitted.n_experts
    if expert is None:
        return range(n_experts)
    if expert not in range(1, n_experts + 1):
        raise ValueError(f"expert must be a number from 1 to {n_experts}, not {expert!r}.")
    return [int(expert) - 1]


def thinned(order: NDArray[np.intp]) -> NDArray[np.intp]:
    """At most MOST_POINTS entries of `order`: both its ends in full, and the rest evenly."""
    if len(order) <= MOST_POINTS:
        return order
    end = MOST_POINTS // 40
    middle = np.linspace(end, len(order) - end - 1, MOST_POINTS - 2 * end).astype(np.intp)
    return np.concatenate([order[:end], order[middle], order[-end:]])
