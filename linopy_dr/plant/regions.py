"""Cut sets of outcomes into regions where the plant's limits hold and its own profit is affine."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from linopy_dr.lp.polytope import at
from linopy_dr.plant.payoff import Part, Payoff
from linopy_dr.plant.tuning import ADMITTED
from linopy_dr.runtime.arrays import Floats, Ints


class RegionTable:
    """Every region of every part, as arrays. Part p has the regions from `first[p]` to `first[p + 1]`.

    `half_spaces[region]` is padded with rows that never bind. A part's regions overlap where its modes do,
    and the part earns the most that any of them gives.
    """

    def __init__(self, payoff: Payoff) -> None:
        by_part = [[region for mode in part for region in mode.regions] for part in payoff.part_list]
        listed = [region for own in by_part for region in own]
        self.first: Ints = np.cumsum([0, *map(len, by_part)])
        self.facets = np.array([region.facet for region in listed])
        self.half_space_counts = np.array([len(region.half_spaces) for region in listed])
        self.half_spaces = np.zeros((len(listed), self.half_space_counts.max(), self.facets.shape[1]))
        for half_spaces, region in zip(self.half_spaces, listed, strict=True):
            half_spaces[: len(region.half_spaces)] = region.half_spaces

    def pairs(self, parts: Ints) -> tuple[Ints, Ints]:
        """Each position in `parts`, once with each region of its part."""
        counts = np.diff(self.first)[parts]
        position = np.repeat(np.arange(parts.size), counts)
        within_part = np.arange(position.size) - (counts.cumsum() - counts)[position]
        return position, self.first[parts][position] + within_part


def regions(payoff: Payoff, scenario: int) -> Iterator[Floats]:
    """The half-spaces of each way to take one region from every part. Some of these are empty."""
    parts = (payoff.part_list[number] for number in payoff.profit.parts[scenario])
    for listed in product(*([region for mode in part for region in mode.regions] for part in parts)):
        yield np.concatenate([region.half_spaces for region in listed])


def majorant(payoff: Payoff, scenario: Ints, low: Floats, high: Floats) -> Floats:
    """For each box from `low` to `high`, an affine function that is nowhere below the plant's own profit.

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
    possible, lowest = [], []
    for mode in part:
        nearest_to_limits = at(mode.limits, centre) - half @ np.abs(mode.limits[:, 1:]).T
        possible.append((nearest_to_limits <= ADMITTED).all(axis=1))
        facets = np.array([region.facet for region in mode.regions])
        lowest.append(facets[at(facets, centre).argmin(axis=1)])
    rows = np.array(lowest)
    value = np.where(possible, rows[..., 0] + (rows[..., 1:] * centre).sum(axis=2), -np.inf)
    chosen = rows[value.argmax(axis=0), np.arange(len(centre))]
    highest = (value + (np.abs(rows - chosen)[..., 1:] * half).sum(axis=2)).max(axis=0)
    chosen[:, 0] = highest - (chosen[:, 1:] * centre).sum(axis=1)
    return chosen
