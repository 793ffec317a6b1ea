"""The look of every plot. Nothing here touches pyplot."""

import re
from collections.abc import Iterable, Sequence
from io import BytesIO
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import FixedLocator, FuncFormatter, NullLocator

from linopy_dr.runtime.formatting import number

Look = dict[str, Any]

# From Okabe and Ito's palette for colour-blind readers. Series also differ in marker or dash.
BLUE, ORANGE, SKY, GREEN, PURPLE, RED = "#0072B2", "#E69F00", "#56B4E9", "#009E73", "#CC79A7", "#D55E00"
INK, GREY, FAINT = "#1c2733", "#8793a0", "#e6eaee"
WIDTH, SMALL = 10.0, 9
LONGEST_LABEL = 28
SHADES = 9
LEAST_SPAN = (
    0.5  # A price axis spans this share of its highest price, and a dollar, so that cents look small.
)
WIDE_RANGE = 7  # An axis turns logarithmic once its extreme is this many times its typical value.

CLEARED: Look = {
    "marker": "o",
    "linestyle": "",
    "color": INK,
    "markeredgecolor": "white",
    "markeredgewidth": 0.6,
}
CLAIRVOYANT: Look = {
    "marker": "D",
    "linestyle": "",
    "markerfacecolor": "none",
    "color": RED,
    "markeredgewidth": 1.1,
}
TRUTHFUL: Look = {"marker": "x", "linestyle": "", "color": INK, "markeredgewidth": 1.3}


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows this. It shows a plain figure only once pyplot has been used."""
        stream = BytesIO()
        self.savefig(stream, format="png", dpi=100)
        return stream.getvalue()


def panels(rows: int, columns: int, height: float = 3.9) -> tuple[Figure, np.ndarray]:
    figure = _Figure(figsize=(WIDTH, 0.4 + height * rows), dpi=130, layout="constrained", facecolor="white")
    grid = figure.subplots(rows, columns, squeeze=False, gridspec_kw={"wspace": 0.06, "hspace": 0.08})
    for axes in grid.flat:
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines[["left", "bottom"]].set_color(GREY)
        axes.tick_params(color=GREY, labelcolor=INK, labelsize=SMALL)
        axes.grid(axis="y", color=FAINT)
        axes.set_axisbelow(True)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter(plain_numbers())
    return figure, grid


def plain_numbers() -> FuncFormatter:
    return FuncFormatter(lambda value, _: f"{round(value, 9) + 0.0:,.10g}")


def label(axes: Axes, title: str, x: str, y: str) -> None:
    axes.set_title(title, loc="left", fontsize=11, fontweight="bold", color=INK)
    axes.set_xlabel(x, fontsize=SMALL + 0.5, color=INK)
    axes.set_ylabel(y, fontsize=SMALL + 0.5, color=INK)


def short(text: object, most: int = LONGEST_LABEL) -> str:
    """A user's label, on one line and of a length that fits."""
    text = "".join(letter if letter.isprintable() else " " for letter in str(text))
    return text if len(text) <= most else f"{text[: most // 2]}…{text[1 - most // 2 :]}"


def note(axes: Axes, text: str) -> None:
    box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.85}
    axes.text(0.5, 0.6, text, transform=axes.transAxes, ha="center", color=INK, bbox=box, zorder=9)


def fit_prices(axes: Axes, values: Iterable[np.ndarray], typical: np.ndarray) -> str:
    """Frame the values, on a logarithmic scale if they dwarf the typical ones. Returns the units to show."""
    shown = np.concatenate([np.ravel(each) for each in values])
    shown = shown[np.isfinite(shown)]
    low, high = (shown.min(), shown.max()) if shown.size else (0, 1)
    usual = max(float(np.median(np.abs(typical))), 0.1)
    if max(high, -low) <= WIDE_RANGE * usual or max(high, -low) <= 2:
        margin = max(0.15 * (high - low), (max(LEAST_SPAN * abs(high), 1) - (high - low)) / 2)
        axes.set_ylim(max(low - margin, -0.2 * margin) if low >= 0 else low - margin, high + margin)
        return "$/MWh"
    linear = 10 ** np.floor(np.log10(usual))
    axes.set_yscale("symlog", linthresh=linear, linscale=0.6)
    steps = (1, 2, 5) if high < 1000 * linear and low > -10 * linear else (1,)
    ticks = linear * np.outer(10.0 ** np.arange(13), steps).ravel()
    axes.yaxis.set_major_locator(FixedLocator([*-ticks[::-1], 0, *ticks]))
    axes.yaxis.set_minor_locator(NullLocator())
    axes.yaxis.set_major_formatter(plain_numbers())
    axes.set_ylim(min(2 * low, -0.1 * linear), max(2 * high, linear))
    return "$/MWh, log scale"


def shade_by_price(figure: Figure, axes: Axes, shapes: PolyCollection) -> None:
    """Draw shapes whose array holds their prices, and a scale beside them."""
    levels = np.unique(np.asarray(shapes.get_array()).round(2))
    # Each shade covers as many of the distinct prices, so that one spike does not flatten the rest.
    floors = levels[np.unique(np.linspace(0, levels.size, SHADES, endpoint=False).astype(int))]
    edges = np.append(floors, levels[-1] + 0.01) - 0.005
    shapes.set_cmap(ListedColormap(colormaps["cividis"](np.linspace(0.12, 1, floors.size))))
    shapes.set_norm(BoundaryNorm(edges, floors.size, clip=True))
    axes.add_collection(shapes, autolim=False)
    bar = figure.colorbar(shapes, ax=axes, pad=0.02)
    tops = levels[np.searchsorted(levels, edges[1:]) - 1]
    names = [" to ".join(dict.fromkeys(map(number, ends))) for ends in zip(floors, tops, strict=True)]
    bar.set_ticks(list((edges[:-1] + edges[1:]) / 2), labels=names, fontsize=SMALL - 1)
    bar.ax.minorticks_off()
    bar.ax.set_title("$/MWh", fontsize=SMALL, loc="left", color=INK)
    bar.ax.spines[:].set_visible(False)


def period_ticks(axes: Axes, labels: Iterable[object], most: int) -> None:
    """Label an x axis on which period p runs from p to p + 1. A date is shown only where it changes."""
    names = [str(name) for name in labels]
    places = np.arange(len(names))[:: -(-len(names) // most)]
    stamps = [re.fullmatch(r"(\d{4}-\d\d-\d\d)T(\d\d:\d\d).*", names[place]) for place in places]
    texts, date = [], ""
    for place, stamp in zip(places, stamps, strict=True):
        if stamp:
            shows_date = stamp[1] != date and len(names) <= 200
            texts.append(f"{stamp[2]}\n{stamp[1]}" if shows_date else stamp[2])
            date = stamp[1]
        else:
            texts.append(short(names[place], 14))
    slanted = not all(stamps) and max(map(len, texts)) > 7
    turn = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if slanted else {}
    axes.set_xticks(places, texts, minor=False, **turn)
    axes.set_xlim(0, len(names))


def name_ticks(axes: Axes, names: Sequence[object], most: int = 24) -> None:
    """Label the places 0, 1, 2... on the x axis, leaving some out if they would crowd."""
    places = np.arange(len(names))[:: -(-len(names) // most)]
    texts = [short(names[place], 20) for place in places]
    slanted = len(texts) * (max(map(len, texts)) + 2) > 110
    turn = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if slanted else {}
    axes.set_xticks(places, texts, minor=False, **turn)
    axes.set_xlim(-0.7, len(names) - 0.3)


def finished(figure: Figure, columns: int = 5) -> Figure:
    """Add one legend for all the panels, and keep every label from being read as mathematics."""
    entries: dict[str, Artist] = {}
    for axes in figure.axes:
        for handle, name in zip(*axes.get_legend_handles_labels(), strict=True):
            entries.setdefault(name, handle)
    if entries:
        figure.legend(
            entries.values(),
            entries,
            loc="outside lower center",
            ncols=columns,
            frameon=False,
            fontsize=SMALL,
        )
    for text in figure.findobj(Text):
        text.set_parse_math(False)
        text.set_usetex(False)
    return figure
