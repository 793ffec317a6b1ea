"""From units' limits and cost curves to tranches."""

import numpy as np
import pandas as pd

from linopy_dr.case.limits import MAX_ROWS, MAX_TRANCHES
from linopy_dr.errors import InputError, warn
from linopy_dr.sources.grid.parts import UNIT, Grid, stacked
from linopy_dr.sources.tuning import COST_ERROR, NOTABLE_ERROR, UNLIMITED

SMALL_PRICE = 1.0  # $/MWh. The error of a marginal cost nearer to zero is a share of this.
ROUNDING = 0.001  # What a marginal cost may fall by, as a share of it, and still pass for convex.
SLIVER = 1e-9  # MW


def energy_offers(grid: Grid, cost_error: float | None) -> pd.DataFrame:
    """Generation above zero and consumption below. What a unit cannot go without is must-run."""
    units = grid.units[[*UNIT, "lower", "upper"]]
    if np.isinf(units[["lower", "upper"]].to_numpy(float)).any():
        units = units.replace([-np.inf, np.inf], [-UNLIMITED, UNLIMITED])
        grid.notes.append(f"An output with no limit is limited to {UNLIMITED:,.0f} MW.")
    _check_convex(grid)
    curves = grid.costs.merge(units, on=UNIT)
    lower, upper = curves.lower, curves.upper
    pieces = stacked(
        curves.assign(
            start=curves.start.clip(lower=start), end=curves.end.clip(upper=end), kind=kind, must_run=forced
        )
        for kind, forced, start, end in (
            ("generation", True, 0, lower),
            ("generation", False, lower.clip(lower=0), upper),
            ("consumption", True, upper, 0),
            ("consumption", False, lower, upper.clip(upper=0)),
        )
    )
    pieces = pieces[pieces.end - pieces.start > SLIVER]
    sloping = (pieces.slope > 0) & ~pieces.must_run
    stack = sloping.groupby([pieces.scenario, pieces.unit, pieces.kind])
    free_places, sloping_pieces = MAX_TRANCHES - stack.transform("size"), stack.transform("sum")
    pieces = pieces.assign(room=free_places // sloping_pieces.clip(lower=1))
    # At its mean marginal cost, a piece that clears whole costs just what the curve says.
    whole = pieces[~sloping]
    middle = (whole.start + whole.end) / 2
    whole = whole.assign(price=whole.price + whole.slope * middle, quantity=whole.end - whole.start)
    offers = stacked([whole, _cut(grid, pieces[sloping], cost_error)]) if sloping.any() else whole
    return offers[[*UNIT, "kind", "price", "quantity", "must_run"]]


def _check_convex(grid: Grid) -> None:
    costs = grid.costs
    before = costs.groupby(UNIT, sort=False).price.shift()
    falling = (costs.slope < 0) | (before - costs.price > ROUNDING * before.abs().clip(lower=SMALL_PRICE))
    if falling.any():
        raise InputError(
            f"{grid.source}: the marginal cost of {costs.unit[falling].iloc[0]!r} falls as its output rises, "
            "which a stack of offers cannot express. Make its cost convex."
        )


def _cut(grid: Grid, pieces: pd.DataFrame, cost_error: float | None) -> pd.DataFrame:
    """Tranches whose prices rise by a steady ratio, so that each errs by the same share of its price."""
    first, last = (
        np.arcsinh((pieces.price + pieces.slope * pieces[end]).to_numpy(float) / SMALL_PRICE)
        for end in ("start", "end")
    )
    wanted = np.ceil((last - first) / (2 * (cost_error or COST_ERROR))).clip(min=1)
    counts = np.minimum(wanted, pieces.room.to_numpy()).astype(int)
    if counts.sum() > MAX_ROWS / 10:
        raise InputError(
            f"{grid.source}: the quadratic costs need {counts.sum():,} tranches. "
            "Raise --cost-error, or import fewer snapshots."
        )
    piece = np.repeat(np.arange(len(pieces)), counts)
    place = np.arange(piece.size) - (counts.cumsum() - counts)[piece]
    low, high = (np.sinh(first[piece] + ((last - first) / counts)[piece] * (place + n)) for n in (0, 1))
    span = (np.sinh(last) - np.sinh(first))[piece]
    share = np.divide(high - low, span, out=np.ones(piece.size), where=counts[piece] > 1)
    cut = pieces.iloc[piece]
    cut = cut.assign(price=SMALL_PRICE * (low + high) / 2, quantity=share * (cut.end - cut.start))

    error = SMALL_PRICE * (high - low) / 2
    worst = (error / np.hypot(cut.price.to_numpy(float), SMALL_PRICE)).max()
    grid.notes.append(
        f"Quadratic costs are cut into tranches, each priced within {100 * worst:.2g}% of its unit's "
        f"marginal cost, and within {error.max():.2g} $/MWh."
    )
    if (wanted > counts).any() and worst > (cost_error or NOTABLE_ERROR):
        warn(
            f"{grid.source}: the cost of {pieces.unit[wanted > counts].iloc[0]!r} rises too far for "
            f"{MAX_TRANCHES:,} tranches to meet --cost-error. They err by up to {100 * worst:.2g}%."
        )
    return cut
