"""Charts of quantity against level, in which stacks draw rising paths (docs/proof.md, lemma 4)."""

from typing import NamedTuple

import numpy as np

from linopy_dr.pricemap.tolerances import APART, ASIDE, BLUR, FAR
from linopy_dr.runtime.arrays import Floats, Ints
from linopy_dr.stacks.arrays import BID
from linopy_dr.stacks.rules import Rules


class Chart(NamedTuple):
    """An outcome is a row of numbers, and is drawn from its column `left` to its column `right`, at `level`.

    The path may have `tranches` flat runs (zero for any number), at levels from `lowest` to `highest`.
    """

    left: int
    right: int
    level: int
    tranches: int = 0
    lowest: float = -FAR
    highest: float = FAR


def stack_chart(rules: Rules, product: int, quantity: int, level: int) -> Chart:
    """The chart of one product's stack, for outcomes with its `quantity` and `level` in those columns."""
    chart = Chart(quantity, quantity, level, rules.tranches(product))
    return chart if product == BID else chart._replace(lowest=0.0, highest=min(rules.ilr_price_cap, FAR))


class Lines(NamedTuple):
    """Upright and level lines in a chart. In a lattice, rectangle (i, j) begins at xs[i] and ys[j]."""

    xs: Floats
    ys: Floats

    def including(self, xs: Floats, ys: Floats) -> "Lines":
        return Lines(np.append(self.xs, xs), np.append(self.ys, ys))


NO_LINES = Lines(np.zeros(0), np.zeros(0))


def lattice_for(chart: Chart, xs: Floats, ys: Floats) -> Lines:
    """A lattice with these lines that covers the whole chart. The lines decide only how tight a bound is."""
    # Stacks begin at zero and paths in the first column, so zero must lie there, or it would cost a tranche.
    xs = xs[xs > 0]
    if chart.highest < FAR:
        ys = np.append(ys, chart.highest + ASIDE)
    return Lines(np.union1d(xs, [-FAR, FAR]), np.union1d(ys, [-FAR, FAR]))


def interval_of(lines: Floats, values: Floats) -> Ints:
    """The column, or the row, of a lattice that holds each value."""
    return np.searchsorted(lines[1:-1], values)


def separating_lines(lattice: Lines, xs: Floats, ys: Floats) -> Lines:
    """Lines between those of the quantities `xs`, and of the levels `ys`, that share a column or a row."""
    found = []
    for lines, values in zip(lattice, (xs, ys), strict=True):
        values = np.unique(values)
        low, high = values[:-1], values[1:]
        is_shared = interval_of(lines, low + ASIDE / 2) == interval_of(lines, high - ASIDE / 2)
        middles = (low + high) / 2
        found.append(middles[is_shared & (high - low > APART)])
    return Lines(*found)


class Quadrant(NamedTuple):
    """All that lies above and left of a point of a chart, or else all that lies below and right of it."""

    chart: Chart
    x: float
    y: float
    is_upper_left: bool

    def rectangles(self, lattice: Lines) -> tuple[slice, slice]:
        """The columns and rows that lie wholly inside."""
        left, right = _sides_of(lattice.xs, self.x)
        below, above = _sides_of(lattice.ys, self.y)
        return (left, above) if self.is_upper_left else (right, below)


def _sides_of(lines: Floats, value: float) -> tuple[slice, slice]:
    """The intervals that end clearly before a value, and those that begin clearly after it."""
    before = np.searchsorted(lines[1:], value - BLUR)
    after = np.searchsorted(lines, value + BLUR)
    return slice(before), slice(after, None)
