"""Figure 1: how the gate and the experts make a prediction."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, FancyBboxPatch

from spmoe.plots.canvas import INK, MUTED, new_figure
from spmoe.plots.palette import COLOURS

Point = tuple[float, float]


def gate_and_experts() -> Figure:
    figure, grid = new_figure(width=7.0, height=3.9, margins=(0.05, 0.05, 0.05, 0.05))
    axes = grid[0, 0]
    axes.set(xlim=(0, 14), ylim=(0, 7.8), aspect="equal")
    axes.set_axis_off()
    middle, gate_level, fork, total = 4.8, 0.95, 2.5, 10.7

    _box(axes, (1.0, middle), (1.8, 1.2), "Covariates", r"$\mathbf{x}$", MUTED)
    _line(axes, (1.9, middle), (fork, middle))
    _line(axes, (fork, 6.9), (fork, gate_level))
    for index, level, product in (("1", 6.9, 7.2), ("2", 5.4, 8.1), ("K", 3.2, 9.0)):
        _arrow(axes, (fork, level), (3.3, level))
        formula = rf"$\mathbf{{x}}^\top\boldsymbol{{\beta}}_{index}$"
        _box(axes, (4.7, level), (2.8, 1.2), f"Expert ${index}$", formula, COLOURS[0])
        _arrow(axes, (6.1, level), (product - 0.28, level))
        _node(axes, (product, level), 0.28, r"$\times$")
        _arrow(axes, (product, gate_level + 0.75), (product, level - 0.28), gate=True)
        axes.text(product + 0.1, 2.1, rf"$\pi_{index}$", fontsize=11)
        _line(axes, (product + 0.28, level), (9.6, level))
        _arrow(axes, (9.6, level), (total, middle), shrink=14)
    axes.text(4.7, 4.3, r"$\vdots$", ha="center", va="center", fontsize=13)

    softmax = (
        r"$\pi_k(\mathbf{x}) = \exp(\mathbf{x}^\top\boldsymbol{\alpha}_k)\;/\;"
        r"\Sigma_j \exp(\mathbf{x}^\top\boldsymbol{\alpha}_j)$"
    )
    _arrow(axes, (fork, gate_level), (3.3, gate_level))
    _box(axes, (6.6, gate_level), (6.6, 1.5), "Gate", softmax, COLOURS[1])
    _node(axes, (total, middle), 0.38, "$+$")
    _arrow(axes, (total + 0.38, middle), (11.5, middle))
    mean = r"$\Sigma_k\,\pi_k\,\mathbf{x}^\top\boldsymbol{\beta}_k$"
    _box(axes, (12.7, middle), (2.4, 1.2), "Prediction", mean, MUTED)
    return figure


def _box(axes: Axes, centre: Point, size: Point, name: str, formula: str, colour: str) -> None:
    (x, y), (width, height) = centre, size
    axes.add_patch(
        FancyBboxPatch(
            (x - width / 2, y - height / 2),
            width,
            height,
            boxstyle="round,pad=0,rounding_size=0.12",
            facecolor=(colour, 0.08),
            edgecolor=colour,
        )
    )
    axes.text(x, y + 0.23 * height, name, ha="center", va="center")
    axes.text(x, y - 0.19 * height, formula, ha="center", va="center", fontsize=11)


def _node(axes: Axes, centre: Point, radius: float, symbol: str) -> None:
    axes.add_patch(Circle(centre, radius, facecolor="white", edgecolor=INK, linewidth=0.9))
    axes.text(*centre, symbol, ha="center", va="center_baseline", fontsize=11)


def _line(axes: Axes, start: Point, end: Point) -> None:
    axes.plot(*zip(start, end, strict=True), color=INK, linewidth=0.9)


def _arrow(axes: Axes, start: Point, end: Point, *, gate: bool = False, shrink: float = 0) -> None:
    style = {"arrowstyle": "-|>", "color": COLOURS[1] if gate else INK, "linewidth": 0.9}
    axes.annotate("", end, start, arrowprops={**style, "shrinkA": 0, "shrinkB": shrink})
