"""A simple profit that is nowhere below the true one: concave in each site's load, and linear in its price.

It gives the value at which a truthful consumer bids, and serves bounds that need no more than convexity.
"""

import numpy as np

from linopy_dr.lp.polytope import at
from linopy_dr.plant.payoff import Overestimator, Part
from linopy_dr.runtime.arrays import Floats
from linopy_dr.stacks.arrays import BID

Blocks = tuple[Floats, Floats]  # Where each ends, and its value.


def overestimate(
    linear: Floats, parts: list[Part], lower: Floats, upper: Floats, sites: int
) -> Overestimator:
    """For one scenario, which earns `linear` plus its `parts` at outcomes from `lower` to `upper`."""
    decisions = lower.size // 2
    loads = np.arange(sites) * (decisions // sites) + BID
    others = np.setdiff1d(np.arange(lower.size), [*loads, *(loads + decisions)])
    at_ends = linear[1 + others] * lower[others], linear[1 + others] * upper[others]
    fixed = linear[0] + np.maximum(*at_ends).sum()
    slope = linear[1 + decisions + loads].copy()
    blocks = [[(upper[[load]], linear[[1 + load]])] for load in loads]
    for part in parts:
        regions = [region for mode in part for region in mode.regions]
        points = np.concatenate([region.vertices for region in regions])
        profit = np.concatenate([at(region.facet, region.vertices) for region in regions])
        # Less any concave function, a region's profit is convex, so it is highest at a vertex.
        rest = profit.copy()
        for site, load in enumerate(loads):
            ends, values = _concave_envelope(points[:, load], profit)
            blocks[site].append((ends, values))
            rest -= np.diff(np.minimum(points[:, [load]], ends), prepend=0, axis=1) @ values
            ends, values = _concave_envelope(points[:, load + decisions], profit)
            at_zero = values[np.searchsorted(ends[:-1], 0)]
            slope[site] += at_zero
            rest -= at_zero * points[:, load + decisions]
        fixed += rest.max()
    summed = [_sum(own, upper[load]) for own, load in zip(blocks, loads, strict=True)]
    ends, values = (stacked([own[i] for own in summed]) for i in range(2))
    return Overestimator(np.where(np.arange(sites) == 0, fixed, 0.0), 0.0 - slope, ends, values)


def stacked(arrays: list[Floats]) -> Floats:
    """Arrays of blocks as one, with each one's last block repeated as often as it takes."""
    length = max(array.shape[-1] for array in arrays)
    return np.stack([array[..., np.arange(length).clip(max=array.shape[-1] - 1)] for array in arrays])


def _concave_envelope(x: Floats, y: Floats) -> Blocks:
    """The slopes of the least concave function above the points. The last runs on without end."""
    corners: list[tuple[float, float]] = []
    for point in sorted(zip(x.round(9).tolist(), y.tolist(), strict=True)):
        while corners and (
            corners[-1][0] == point[0]
            or (len(corners) > 1 and _slope(*corners[-2:]) <= _slope(corners[-1], point) + 1e-9)
        ):
            corners.pop()
        corners.append(point)
    places, heights = np.array(corners).T
    slopes = np.diff(heights) / np.diff(places) if places.size > 1 else np.zeros(1)
    return np.append(places[1:-1], np.inf), slopes


def _slope(left: tuple[float, float], right: tuple[float, float]) -> float:
    return (right[1] - left[1]) / (right[0] - left[0])


def _sum(blocks: list[Blocks], upper: float) -> Blocks:
    ends = np.unique(np.concatenate([own_ends for own_ends, _ in blocks]).clip(0, upper))
    values = [own[np.searchsorted(own_ends[:-1], ends)] for own_ends, own in blocks]
    return ends, np.sum(values, axis=0)
