"""Merge the narrow tranches that earn next to nothing."""

from collections.abc import Iterator

import numpy as np

from linopy_dr.pricemap.search.crossings import Path
from linopy_dr.pricemap.search.improving import Search, path_of, with_path
from linopy_dr.stacks.arrays import DECIMALS, Stacks
from linopy_dr.stacks.rules import floor_to

SLIVER = 0.0025  # As a share of the most that the stack may hold.


def without_slivers(search: Search, stacks: Stacks, least: float) -> Stacks:
    """Cheapest first, for as long as the stacks are worth at least this much."""
    for place in search.places():
        wide = float(floor_to(SLIVER * search.rules.most[place], search.rules.quantity_tick))
        merged = stacks
        while options := [with_path(merged, *place, path) for path in _mended(path_of(merged, *place), wide)]:
            values = [search.value(each, *place) for each in options]
            if max(values) < least:
                break
            merged = options[int(np.argmax(values))]
        if merged is not stacks and search.score(merged).value >= least:
            stacks = merged
    return stacks


def _mended(path: Path, wide: float) -> Iterator[Path]:
    """Each way to be rid of one sliver: join it to a neighbour, or else widen it at a neighbour's cost."""
    level, end = path
    width = np.diff(end, prepend=0).round(DECIMALS)
    for sliver in np.flatnonzero(width < wide):
        yield np.delete(level, sliver), np.delete(end, sliver)
        if sliver:
            yield np.delete(level, sliver), np.delete(end, sliver - 1)
        for neighbour, moved, side in ((sliver - 1, sliver - 1, -1), (sliver + 1, sliver, 1)):
            if 0 <= neighbour < width.size and width[neighbour] >= 2 * wide:
                yield level, end + side * (wide - width[sliver]) * (np.arange(end.size) == moved)
