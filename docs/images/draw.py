"""Redraw the manual's pictures from the bundled cases: python docs/images/draw.py"""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

import linopy_dr
from linopy_dr.report import plot_price_map, plot_stacks, plot_study
from linopy_dr.report.style import BLUE, FAINT, GREEN, GREY, INK, ORANGE, RED, label, panels
from linopy_dr.studies import sweep


def save(figure: Figure, name: str) -> None:
    path = Path(__file__).with_name(name)
    figure.savefig(path, dpi=130)
    # A palette makes the file a third of the size.
    Image.open(path).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


def proof() -> Figure:
    """A sketch of lemmas 2, 5 and 8."""
    figure, grid = panels(2, 2, 3.3)
    for axes in grid.flat:
        axes.set(xticks=[], yticks=[])
    _faces(grid[0, 0])
    _envelope(grid[0, 1], grid[1, 0])
    _split(grid[1, 1])
    return figure


def _note(axes: Axes, x: float, y: float, text: str, colour: str = INK, **look: str) -> None:
    axes.text(x, y, text, color=colour, fontsize=9, **({"ha": "center", "va": "center"} | look))


def _faces(axes: Axes) -> None:
    label(axes, "A. The faces of a map", "Cleared bid q", "Cleared ILR r")
    axes.fill([0, 5, 6, 2], [0, 0, 2, 2], [5, 10, 10, 8, 6], [0, 0, 5, 5, 2], fc=FAINT, ec=GREY)
    axes.fill([2, 6, 8, 5], [2, 2, 5, 5], fc=BLUE, ec=GREY, alpha=0.2)
    axes.plot([5, 6], [0, 2], color=ORANGE, linewidth=3)
    axes.plot([0, 5], [0, 5], color=GREEN, linewidth=3)
    axes.plot(6, 2, "o", color=RED)
    _note(axes, 5.5, 3.7, "Region: one pair\nof prices", BLUE)
    _note(axes, 5.6, 0.7, "Edge: any prices\nbetween two regions'", ha="left")
    _note(axes, 6.4, 1.9, "Vertex: any prices in\nthe hull of its regions'", RED, ha="left")
    _note(axes, 1.6, 3.3, "The cap, r = q:\nalso any theta", GREEN)


def _envelope(chart: Axes, along: Axes) -> None:
    outcomes = {(0, 4): 2, (1, 4): 5, (2, 3): 6, (3, 2): 7, (4, 2): 4, (5, 1): 9, (6, 0): 8}
    outcomes |= {(1, 0): 3, (5, 4): 1}
    path = [(0, 0), (0, 1), (1, 1), (2, 1), (3, 1), (3, 2), (3, 3), (4, 3), (5, 3), (5, 4)]
    marked = path[3]
    label(chart, "B. One scenario's outcomes, with their gains", "Quantity", "Level")
    chart.vlines(np.arange(8) - 0.5, -0.5, 4.5, color=FAINT)
    chart.hlines(np.arange(6) - 0.5, -0.5, 6.5, color=FAINT)
    chart.fill_between([-0.5, marked[0] + 0.5], -0.5, marked[1] + 0.5, color=ORANGE, alpha=0.25, lw=0)
    chart.fill_between([marked[0] - 0.5, 6.5], marked[1] - 0.5, 4.5, color=GREEN, alpha=0.2, lw=0)
    chart.plot(*np.transpose(path), color=BLUE, linewidth=2.5)
    for at, gain in outcomes.items():
        chart.plot(*at, "o", markersize=14, color=INK, markerfacecolor="white")
        _note(chart, *at, str(gain))
    _note(chart, 2, 0, "Before X")
    _note(chart, 6, 2, "After X")
    _note(chart, marked[0], marked[1] + 0.25, "X")
    _note(chart, 4, 3.25, "Path", BLUE)

    label(along, "C. Its envelope along the path", "Rectangles that the path visits", "Gain")
    before, after = (
        np.array(
            [
                max([0, *(g for at, g in outcomes.items() if (side * np.subtract(at, here) >= 0).all())])
                for here in path
            ]
        )
        for side in (-1, 1)
    )
    steps, envelope = np.arange(len(path)), np.minimum(before, after)
    along.fill_between(steps, envelope, step="mid", color=BLUE, alpha=0.2, lw=0)
    along.step(steps, before, where="mid", color=ORANGE, linewidth=2)
    along.step(steps, after, where="mid", color=GREEN, linewidth=2, linestyle="--")
    for step in np.flatnonzero(np.diff(envelope) > 0):
        low, high = envelope[step : step + 2]
        along.annotate("", (step + 0.7, high), (step + 0.7, low), arrowprops={"arrowstyle": "->"})
        _note(along, step + 1, (low + high) / 2, f"+{high - low}")
    along.set(yticks=[0, 3, 7, 9], ylim=(-0.2, 10.5), xticks=[path.index(marked)], xticklabels=["X"])
    _note(along, 1.5, 9.5, "Best after", GREEN)
    _note(along, 7.9, 8, "Best\nbefore", ha="left")
    _note(along, 4, 1.5, "Envelope:\nthe lesser", BLUE)


def _split(axes: Axes) -> None:
    label(axes, "D. A split", "Quantity", "Level")
    axes.fill([0, 5, 5, 0], [3, 3, 6, 6], fc=ORANGE, alpha=0.25)
    axes.fill([5, 10, 10, 5], [0, 0, 3, 3], fc=GREEN, alpha=0.2)
    axes.plot([0, 0, 3, 3, 7, 7, 9, 9], [0, 1, 1, 2, 2, 4.5, 4.5, 6], color=BLUE, linewidth=2.5)
    axes.plot(5, 3, "o", color=INK)
    _note(axes, 2.5, 4.5, "The first child drops\nthese outcomes")
    _note(axes, 7.5, 0.9, "The second drops these")
    _note(axes, 2.4, 2.45, "This path is in the first", BLUE)


if __name__ == "__main__":
    save(proof(), "proof.png")
    save(plot_stacks(linopy_dr.solve("two-island")), "stacks.png")
    save(plot_price_map(linopy_dr.solve("four-node")), "price-map.png")
    save(plot_study(sweep("single-node")), "sweep.png")
