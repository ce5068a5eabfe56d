"""A covariate's imputed values beside its observed ones."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from spmoe.escaping import plain
from spmoe.plots._axes import given_or_new
from spmoe.plots.palette import COLOURS

_OBSERVED = "#b6bec8"
_MOST_BINS = 30
_TAIL = 0.005  # of the values at each end, which the outer bins take in
_LEVELS_IN_A_ROW = 40  # letters, beyond which the labels are turned


def plot_imputations(
    observed: pd.Series, imputed: pd.Series, labels: Mapping[str, str], ax: Axes | None = None
) -> Axes:
    """Draw the shares of a categorical's levels, or the histograms of a number."""
    ax = given_or_new(ax)
    if isinstance(observed.dtype, pd.CategoricalDtype):
        names = [plain(labels.get(level, level)) for level in observed.cat.categories]
        at = np.arange(len(names))
        seen, drawn = (
            each.value_counts(normalize=True, sort=False) for each in (observed, imputed)
        )
        ax.bar(at - 0.2, seen, 0.4, color=_OBSERVED, label="Observed")
        ax.bar(at + 0.2, drawn, 0.4, color=COLOURS[0], label="Imputed")
        ax.set_xticks(at, names, rotation=90 * (len("".join(names)) > _LEVELS_IN_A_ROW))
    else:
        edges = _edges(np.r_[observed, imputed])
        seen, drawn = (
            np.histogram(each.clip(edges[0], edges[-1]), edges)[0] / len(each)
            for each in (observed, imputed)
        )
        ax.stairs(seen, edges, fill=True, color=_OBSERVED, label="Observed")
        ax.stairs(drawn, edges, color=COLOURS[0], linewidth=1.5, label="Imputed")
    ax.set(xlabel=plain(observed.name), ylabel="Share of the values")
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.margins(y=0.2)
    ax.legend(ncols=2, frameon=False, loc="upper right")
    return ax


def _edges(values: np.ndarray) -> np.ndarray:
    low, high = np.quantile(values, [_TAIL, 1 - _TAIL], method="nearest")
    if low == high:
        low, high = values.min(), values.max()
    if (values % 1 == 0).all():  # each bin then needs the same number of whole values
        width = np.ceil((high - low + 1) / _MOST_BINS)
        return low - 0.5 + width * np.arange(np.ceil((high - low + 1) / width) + 1)
    return np.linspace(low, high, _MOST_BINS + 1)
