"""Cut sets of outcomes into regions where the plant's limits hold and its own profit is affine."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from linopy_dr.lp.polytope import at
from linopy_dr.plant.operating import ADMITTED
from linopy_dr.plant.payoff import Part, Payoff
from linopy_dr.runtime.arrays import Floats, Ints


class Cells:
    """Every cell of every part, as arrays. Part p has the cells from `first[p]` to `first[p + 1]`.

    `walls[cell]` is padded with rows that never bind. A part's cells overlap where its modes do, and the
    part earns the most that any of them gives.
    """

    def __init__(self, payoff: Payoff) -> None:
        by_part = [[cell for mode in part for cell in mode.cells] for part in payoff.part_list]
        cells = [cell for own in by_part for cell in own]
        self.first: Ints = np.cumsum([0, *map(len, by_part)])
        self.facets = np.array([cell.facet for cell in cells])
        self.wall_counts = np.array([len(cell.walls) for cell in cells])
        self.walls = np.zeros((len(cells), self.wall_counts.max(), self.facets.shape[1]))
        for walls, cell in zip(self.walls, cells, strict=True):
            walls[: len(cell.walls)] = cell.walls

    def pairs(self, parts: Ints) -> tuple[Ints, Ints]:
        """Each position in `parts`, once with each cell of its part."""
        counts = np.diff(self.first)[parts]
        position = np.repeat(np.arange(parts.size), counts)
        return position, np.arange(position.size) + (self.first[parts] - counts.cumsum() + counts)[position]


def regions(payoff: Payoff, scenario: int) -> Iterator[Floats]:
    """The walls of each choice of a cell from every part. Some of these regions are empty."""
    parts = (payoff.part_list[number] for number in payoff.profit.parts[scenario])
    for cells in product(*([cell for mode in part for cell in mode.cells] for part in parts)):
        yield np.concatenate([cell.walls for cell in cells])


def majorant(payoff: Payoff, scenario: Ints, low: Floats, high: Floats) -> Floats:
    """For each box of outcomes, an affine function that is nowhere in it below the plant's own profit.

    That is the profit but for the settlement of what clears. The function is exact where that is affine, and
    has the constant -inf where some limit fails all over the box.
    """
    centre, half = (low + high) / 2, (high - low) / 2
    found = payoff.profit.linear[scenario]
    for parts in payoff.profit.parts[scenario].T:
        for number in np.unique(parts):
            own = parts == number
            found[own] += _part_majorant(payoff.part_list[number], centre[own], half[own])
    return found


def _part_majorant(part: Part, centre: Floats, half: Floats) -> Floats:
    """The facet that is in force at the centre, lifted by the most that any possible mode can exceed it."""
    possible, least = [], []
    for mode in part:
        possible.append(
            (at(mode.limits, centre) - half @ np.abs(mode.limits[:, 1:]).T <= ADMITTED).all(axis=1)
        )
        facets = np.array([cell.facet for cell in mode.cells])
        least.append(facets[at(facets, centre).argmin(axis=1)])
    rows = np.array(least)
    value = np.where(possible, rows[..., 0] + (rows[..., 1:] * centre).sum(axis=2), -np.inf)
    chosen = rows[value.argmax(axis=0), np.arange(len(centre))]
    highest = (value + (np.abs(rows - chosen)[..., 1:] * half).sum(axis=2)).max(axis=0)
    chosen[:, 0] = highest - (chosen[:, 1:] * centre).sum(axis=1)
    return chosen
