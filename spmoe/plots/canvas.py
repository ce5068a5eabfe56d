"""Figures in the look that the pages and reports share."""

import logging
from functools import cache
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib import font_manager
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

INK = "#1f2328"
MUTED = "#59636e"
RULE = "#d1d9e0"
_KOREAN_FONTS = ("Noto Sans CJK KR", "NanumGothic", "Malgun Gothic", "Apple SD Gothic Neo")


@cache
def _style() -> dict[Any, Any]:
    installed = set(font_manager.get_font_names())
    settings: dict[Any, Any] = {
        "font.family": ["DejaVu Sans", *(name for name in _KOREAN_FONTS if name in installed)],
        "font.size": 9,
        "text.color": INK,
        "axes.titlesize": 9.5,
        "axes.titlelocation": "left",
        "axes.edgecolor": MUTED,
        "axes.linewidth": 0.7,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.axisbelow": True,
        "grid.color": RULE,
        "grid.linewidth": 0.5,
        "xtick.color": MUTED,
        "ytick.color": MUTED,
        "xtick.labelcolor": INK,
        "ytick.labelcolor": INK,
        "legend.frameon": False,
        # A fixed height spares matplotlib from measuring every tick label to place a title.
        "axes.titley": 1.0,
    }
    # It would warn that a fallback font has no bold, even where that font is not used.
    logging.getLogger("matplotlib.font_manager").setLevel(logging.ERROR)
    return settings


def new_figure(
    rows: int = 1,
    columns: int = 1,
    *,
    width: float = 7.0,
    height: float = 4.0,
    margins: tuple[float, float, float, float] | None = None,
    **options: Any,
) -> tuple[Figure, np.ndarray]:
    """A figure and its axes as a (rows, columns) array. Lengths are in inches.

    Without `margins` (left, bottom, right, top), the layout is fitted to the labels, which takes
    as long again as drawing them.
    """
    mpl.rcParams.update(_style())
    figure = Figure((width, height), dpi=180, layout=None if margins else "constrained")
    FigureCanvasAgg(figure)
    if margins:
        left, bottom, right, top = margins
        figure.subplots_adjust(left / width, bottom / height, 1 - right / width, 1 - top / height)
    return figure, figure.subplots(rows, columns, squeeze=False, **options)
