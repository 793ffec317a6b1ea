"""Cuts that tell the linear relaxation what monotone stacks rule out.

Take any quantity and price. On a falling stack, no scenario can lie above both while another lies below
both. On each piece of a scenario's outcomes, a linear function of the corners' weights is at most 1 inside
such a quadrant and at most 0 outside it, so two scenarios' functions sum to at most 1. The big-M form of
monotonicity hardly sees this, since a small fraction of a binary lifts it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil
from time import monotonic

import numpy as np
import xarray as xr
from linopy import Model
from scipy import sparse

from linopy_dr.lp.highs import Highs
from linopy_dr.mip.solvers import mip_program
from linopy_dr.mip.tuning import CUT_ROUNDS, MAX_THRESHOLDS, MIN_VIOLATION, PAST, STEEPEST, STEEPEST_UNUSED
from linopy_dr.optimality import Corners
from linopy_dr.optimality.terms import expression_of
from linopy_dr.plant.embedding import PLANTS_OWN
from linopy_dr.runtime import progress
from linopy_dr.runtime.arrays import Floats, Ints

NOWHERE = -1e9  # The coefficient on a piece that never enters the quadrant. No cut keeps it.
CONSUMERS_OWN = ("site_", "corner_", "bid_", "ilr_", "binds_site_")


@dataclass(frozen=True)
class _Quadrant:
    """Outcomes with `quantity` and `price` both above thresholds. Both are over corners, with any signs.

    Theta can lower a stack's level below the price, to `capped_price`. On a piece, a quantity above
    `uncapped_from` rules theta out.
    """

    quantity: Floats
    price: Floats
    capped_price: Floats
    uncapped_from: Floats


class _Pieces:
    """All scenarios' corners in one list, piece after piece."""

    def __init__(self, corners: Corners) -> None:
        assert corners.piece is not None
        self.of = corners.piece
        self.scenario = np.nonzero(corners.exists.values)[0]
        self.starts = np.flatnonzero(np.diff(self.of, prepend=-1))

    def max(self, values: Floats) -> Floats:
        return np.maximum.reduceat(values, self.starts)

    def sum(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self.starts)


class _Side:
    """A quadrant, with what separation needs to know of it on each piece."""

    def __init__(self, quadrant: _Quadrant, pieces: _Pieces) -> None:
        self.pieces, self.uncapped_from = pieces, quadrant.uncapped_from
        self.values = np.array([quadrant.quantity, quadrant.price, quadrant.capped_price])
        self.top = np.array([pieces.max(values) for values in self.values])
        self.bottom = -np.array([pieces.max(-values) for values in self.values])

    def inside(self, values: Floats, piece: Ints, quantity: Floats, price: Floats) -> Floats:
        """The linear function at points of the given pieces, over (point, quantity, price threshold)."""

        def ramp(k: int, threshold: Floats) -> Floats:
            rise = self.top[k, piece, None] - threshold
            slanted = np.where(
                rise > PAST, (values[k, :, None] - threshold) / np.maximum(rise, PAST), NOWHERE
            )
            return np.where(self.bottom[k, piece, None] > threshold + PAST, 1.0, slanted)

        uncapped = (self.uncapped_from[piece, None] <= quantity)[:, :, None]
        level = np.where(uncapped, ramp(1, price)[:, None], ramp(2, price)[:, None])
        return ramp(0, quantity)[:, :, None] + level - 1

    def means(self, weight: Floats, used: Ints) -> Floats:
        return (
            np.array([self.pieces.sum(weight * v)[used] for v in self.values]) / self.pieces.sum(weight)[used]
        )

    def coefficients(
        self, scenario: int, quantity: float, price: float, weight: Floats
    ) -> tuple[Ints, Floats]:
        """One scenario's half of a cut. A piece may be left out, and is wherever it would weaken the cut."""
        own = np.flatnonzero(self.pieces.scenario == scenario)
        piece = self.pieces.of[own]
        values = self.inside(self.values[:, own], piece, np.array([quantity]), np.array([price]))[:, 0, 0]
        piece = piece - piece[0]
        lowest = np.minimum.reduceat(values, np.flatnonzero(np.diff(piece, prepend=-1)))
        helps = (np.bincount(piece, weight[own] * values) > 0) & (lowest > -STEEPEST)
        keep = np.where(np.bincount(piece, weight[own]) > 1e-7, helps, lowest > -STEEPEST_UNUSED)[piece]
        keep &= np.abs(values) > 1e-9
        return own[keep], values[keep]


def add_quadrant_cuts(m: Model, corners: Corners, case: xr.Dataset, theta: bool, seconds: float) -> None:
    """Add `quadrant_cuts`: those that bind after some rounds of solving the relaxation and cutting it off."""
    deadline, pieces = monotonic() + seconds, _Pieces(corners)
    labels = m["corner_weight"].labels.transpose(*corners.exists.dims).values[corners.exists.values]
    highs, kept = _relaxation(m)
    columns = np.searchsorted(kept, labels).astype(np.int32)
    opposed = [[_Side(q, pieces) for q in two] for two in _quadrants(m, corners, pieces, case, theta)]
    first = highs.getNumRow()
    cuts: list[tuple[Ints, Floats]] = []
    for done in range(CUT_ROUNDS + 1):
        highs.setOptionValue("time_limit", highs.getRunTime() + max(deadline - monotonic(), 0.0))
        if not highs.find_optimum():
            break
        progress.report(f"Tightening the MIP: bound {highs.getObjectiveValue():,.2f}")
        solution = highs.getSolution()
        weight, activity = np.array(solution.col_value)[columns].clip(0), np.array(solution.row_value)[first:]
        last = done == CUT_ROUNDS or monotonic() > deadline
        fresh = [] if last else [cut for up, down in opposed for cut in _violated(up, down, pieces, weight)]
        if not fresh or done % 4 == 3:
            idle = activity < (0.9 if fresh else 0.999)
            highs.deleteRows(int(idle.sum()), (first + np.flatnonzero(idle)).astype(np.int32))
            cuts = [cut for cut, unused in zip(cuts, idle, strict=True) if not unused]
        if not fresh:
            break
        cuts += fresh
        for corner, values in fresh:
            highs.addRow(-np.inf, 1.0, corner.size, columns[corner], values)
    if cuts:
        corner, values = map(np.concatenate, zip(*cuts, strict=True))
        row = np.repeat(np.arange(len(cuts)), [cut[0].size for cut in cuts])
        number = xr.DataArray(np.arange(len(cuts)), {"cut": np.arange(len(cuts))})
        terms = expression_of(m, sparse.csr_array((values, (row, labels[corner]))), number)
        m.add_constraints(terms <= 1, name="quadrant_cuts")


def _relaxation(m: Model) -> tuple[Highs, Ints]:
    """The linear relaxation and its columns' labels, without the market: the corners say all that it does."""
    matrices = m.matrices
    program = mip_program(matrices).relaxed()
    own = [
        v.labels.values.ravel()
        for name, v in m.variables.items()
        if name.startswith(CONSUMERS_OWN) or PLANTS_OWN in v.attrs
    ]
    dropped = ~np.isin(matrices.vlabels, np.concatenate(own)) & (matrices.c == 0)
    rows = np.flatnonzero(abs(program.matrix) @ dropped == 0)
    highs = Highs(program.submatrix(rows, np.flatnonzero(~dropped)))
    return highs, matrices.vlabels[~dropped]


def _quadrants(
    m: Model, corners: Corners, pieces: _Pieces, case: xr.Dataset, theta: bool
) -> Iterator[tuple[_Quadrant, _Quadrant]]:
    """Opposite quadrants for each site's bid, its ILR offers, and the one less the other."""

    def flat(values: xr.DataArray) -> Floats:
        listed = values.transpose(*corners.exists.dims, "site", ...).values[corners.exists.values]
        return np.atleast_3d(listed).transpose(1, 2, 0)

    def plain(quantity: Floats, price: Floats) -> _Quadrant:
        return _Quadrant(quantity, price, price, np.full(pieces.starts.size, -np.inf))

    sites = corners.sites
    bids = flat(sites["site_load"] - case.site_firm_load)
    arrays = (flat(sites[name]) for name in ("site_ilr", "site_energy_price", "site_reserve_price"))
    has_bid, has_ilr = ("bid_before" in m.variables, "ilr_before" in m.variables)
    for (bid,), ilrs, (energy,), reserves in zip(bids, *arrays, strict=True):
        capped = theta & (pieces.max((ilrs - bid).max(axis=0)) > -PAST)
        if has_bid:
            net = energy - reserves.clip(0).sum(axis=0)
            highest_ilr = np.where(capped, pieces.max(ilrs.max(axis=0)), -np.inf)
            yield _Quadrant(bid, energy, net, highest_ilr), plain(-bid, -energy)
        for ilr, reserve in zip(ilrs, reserves, strict=True) if has_ilr else ():
            lowest_bid = np.where(capped, pieces.max(-bid), -np.inf)
            yield plain(ilr, -reserve), _Quadrant(-ilr, reserve, reserve.clip(max=0), lowest_bid)
        if theta and has_bid and has_ilr and len(ilrs) == 1:
            yield plain(ilrs[0], energy - reserves[0]), plain(-bid, reserves[0] - energy)


def _violated(above: _Side, below: _Side, pieces: _Pieces, weight: Floats) -> Iterator[tuple[Ints, Floats]]:
    """For each scenario, the cuts that it violates most on either side."""
    share = pieces.sum(weight)
    used, held = np.flatnonzero(share > 1e-7), weight > 1e-7
    up, down = above.means(weight, used), below.means(weight, used)
    quantities, prices = (
        np.unique(np.concatenate([up[k], -down[k], above.values[k, held], -below.values[k, held]]).round(3))
        for k in (0, 1)
    )
    quantities = _thinned(np.concatenate([_midpoints(quantities), quantities + 0.002]))
    prices = _thinned(_midpoints(prices))
    if not prices.size:
        return
    owner = pieces.scenario[pieces.starts[used]]
    within = []
    for side, means, sign in ((above, up, 1), (below, down, -1)):
        shares = side.inside(means, used, sign * quantities, sign * prices).clip(0) * share[used, None, None]
        within.append(np.add.reduceat(shares, np.flatnonzero(np.diff(owner, prepend=-1))))

    chosen = set()
    for flipped, (own, others) in enumerate((within, within[::-1])):
        rival, rivals_share = others.argmax(axis=0), others.max(axis=0)
        for scenario, excess in enumerate(own + rivals_share - 1):
            for j in np.argsort(-excess.max(axis=0))[:2]:
                i = excess[:, j].argmax()
                if excess[i, j] > MIN_VIOLATION and rival[i, j] != scenario:
                    chosen.add((i, j, *((rival[i, j], scenario) if flipped else (scenario, rival[i, j]))))
    for i, j, high, low in sorted(chosen):
        halves = (
            above.coefficients(high, quantities[i], prices[j], weight),
            below.coefficients(low, -quantities[i], -prices[j], weight),
        )
        corner, values = np.append(halves[0][0], halves[1][0]), np.append(halves[0][1], halves[1][1])
        if values @ weight[corner] > 1 + MIN_VIOLATION / 2:
            yield corner, values


def _midpoints(values: Floats) -> Floats:
    return (values[1:] + values[:-1]) / 2


def _thinned(values: Floats) -> Floats:
    stride = max(1, ceil(values.size / MAX_THRESHOLDS))
    return np.sort(values)[::stride]
