"""Residual supply curves: how the market answers one stack when all the others are fixed.

A curve is a staircase. Along each flat *step* the prices are constant, and between steps it is vertical.
Its height is the *level*: the price at which the stack is met, negated for a bid. So for both products a
stack's level rises with its quantity, and in a linear market the curve's level falls.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from linopy_dr.runtime.arrays import Floats, Ints
from linopy_dr.stacks.arrays import Stacks

LEVEL, FIRST, LAST, PRICE, TIE_RANGE = range(5)
PARTS = 5


class SupplyCurves(NamedTuple):
    """One curve for each scenario. Scenario s has the steps `table[start[s]:start[s + 1]]`.

    `table[step, part, decision]` holds the step's LEVEL (in column 0), what clears at its FIRST and LAST
    points, the PRICEs along it, and how much higher a tie could make them (TIE_RANGE). `swept` is the
    decision that the curves run along. Decisions are numbered by site, and then by product.
    """

    table: Floats
    start: Ints
    swept: int

    @staticmethod
    def joined(tables: Sequence[Floats], swept: int) -> "SupplyCurves":
        """From the steps of each scenario."""
        return SupplyCurves(np.concatenate(tables), np.cumsum([0, *map(len, tables)]), swept)

    def steps_of(self, scenario: int) -> Floats:
        return self.table[self.start[scenario] : self.start[scenario + 1]]


CurveSource = Callable[
    [Stacks, int, int], SupplyCurves
]  # From all stacks, and the site and product to sweep.
# For each site and product, the curves last traced and a key for what they depend on.
CurveMemory = dict[tuple[int, int], tuple[bytes, SupplyCurves]]


@dataclass(frozen=True)
class CachedCurves:
    """A `CurveSource` that asks `source` again only when one of the other stacks has changed."""

    source: CurveSource
    memory: CurveMemory

    def __call__(self, stacks: Stacks, site: int, product: int) -> SupplyCurves:
        place, key = (site, product), stacks.without(site, product).key()
        if place not in self.memory or self.memory[place][0] != key:
            self.memory[place] = (key, self.source(stacks, site, product))
        return self.memory[place][1]

    def latest(self, site: int, product: int) -> SupplyCurves | None:
        """The curves that this stack last faced, whatever the others were."""
        return self.memory[site, product][1] if (site, product) in self.memory else None


def moved_along(curves: SupplyCurves, shifts: Floats) -> SupplyCurves:
    """Copies of each curve, as if others took `shifts[scenario, copy]` more of the swept decision."""
    copies = shifts.shape[1]
    counts = np.repeat(np.diff(curves.start), copies)
    start = np.append(0, counts.cumsum())
    copy = np.repeat(np.arange(counts.size), counts)
    step = np.arange(start[-1]) - start[copy]
    table = curves.table[curves.start[copy // copies] + step]

    # Each copy covers the same range as its original, so its end steps stretch or shrink.
    ends = table[:, FIRST : LAST + 1, curves.swept]
    extent = ends[start[1:] - 1, 1]
    ends[:] = (ends - shifts.ravel()[copy, None]).clip(0, extent[copy, None])
    ends[start[:-1], 0] = 0
    ends[start[1:] - 1, 1] = extent
    has_width = ends[:, 1] > ends[:, 0]
    return SupplyCurves(table[has_width], np.append(0, has_width.cumsum())[start], curves.swept)
