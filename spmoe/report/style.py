"""The look that all figures share. Series differ in shape as well as in colour."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from PIL import Image

from spmoe.files import atomic_path
from spmoe.plots.palette import COLOURS, MARKERS
from spmoe.report.labels import other_methods

_METHODS = {
    "normal": {"color": "#666666", "marker": "s", "linestyle": ":"},
    "t": {"color": COLOURS[1], "marker": "^", "linestyle": "--"},
    "npmle": {"color": COLOURS[0], "marker": "o", "linestyle": "-"},
}


def save_figure(figure: Figure, stem: Path, suffixes: tuple[str, ...] = ("pdf", "png")) -> None:
    """Write stem.pdf and stem.png, without dates, so that equal figures have equal checksums."""
    # With a layout engine in place, each format would be laid out again and drawn twice.
    if engine := figure.get_layout_engine():
        engine.execute(figure)
        figure.set_layout_engine(None)
    for suffix in suffixes:
        metadata = {"CreationDate": None} if suffix == "pdf" else {}
        with atomic_path(f"{stem}.{suffix}") as temporary:
            figure.savefig(temporary, metadata=metadata)
            if suffix == "png":
                _reduce_to_palette(temporary)


def _reduce_to_palette(path: Path) -> None:
    """A plot has few colours, and so takes a third of the space, also inside the report."""
    with Image.open(path) as image:
        reduced = image.convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE)
        resolution = image.info["dpi"]
    reduced.save(path, "PNG", dpi=resolution)


def method_styles(methods: Sequence[str]) -> dict[str, dict[str, Any]]:
    """As `method_style`, for any methods: no two of the first 18 look alike."""
    added = [method for method in methods if method not in _METHODS]
    return {m: _added_style(added.index(m)) if m in added else method_style(m) for m in methods}


def method_style(method: str) -> dict[str, Any]:
    """Keywords for `Axes.plot`: color, marker and linestyle."""
    if method in _METHODS:
        return dict(_METHODS[method])
    return _added_style([*other_methods(), method].index(method))


def _added_style(k: int) -> dict[str, Any]:
    colours, markers = COLOURS[2:], MARKERS[3:]
    return {
        "color": colours[k % len(colours)],
        "marker": markers[k % len(markers)],
        "linestyle": "-.",
    }
