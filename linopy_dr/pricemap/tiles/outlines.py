"""What a tile's outcomes can earn, as each stack sees them (docs/proof.md, lemma 15).

Each decision has a chart of its quantity x against its stack's level. The level is b, which is minus the
cost's slope, shifted by any theta. In its chart a tile is a rectangle, with a gain that is affine in x and b.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from linopy_dr.pricemap.bound.charts import Quadrant
from linopy_dr.pricemap.tiles.holds import WIDEST, useful_holds
from linopy_dr.pricemap.tiles.table import FROM, LEVEL, Tiles, rows_of
from linopy_dr.pricemap.tiles.tiling import Tiling
from linopy_dr.pricemap.tolerances import CLIP_SLACK, COST_DIGITS, SAME_COST
from linopy_dr.runtime.arrays import Floats, Ints
from linopy_dr.stacks.arrays import BID

Barred = tuple[int, Quadrant]  # A decision, and a quadrant of its chart that the path misses.
LOW, HIGH = 0, 1
MOST_AT_ONCE = 200
NARROWEST = 2.0**-30  # As a share of a decision's range.
WORTH_A_LOOK = 1.0  # A blur that is this many times a tile's doubt gets samples beyond the tile.
CLIFF = 10.0  # Prices that spread over this many times the gain on a MW.
SAG_WEIGHT = 70.0  # Roughly the gain that is overstated for each $/h by which the cost sags across a tile.


class Outlines(NamedTuple):
    """Over (tile, decision), and ranges over (tile, decision, LOW or HIGH). Gains are times the probability.

    The level is b plus something in `shift`. The gain is at most `top`, and in each chart at most
    `base + per_x * x + per_b * b`. Two hyperbolas cut corners off the rectangle: at a distance h from its LOW
    `face`, b is at most that end's `limit + gap / h`, and from its HIGH one at least `limit - gap / h`. A
    path reaches the tile above the LEVEL of a `hold` only by rising through that level after its FROM.
    The lower hold comes first.
    """

    number: Ints
    scenario: Ints
    x: Floats
    b: Floats
    level: Floats
    shift: Floats
    face: Floats
    limit: Floats
    gap: Floats
    hold: Floats
    base: Floats
    per_x: Floats
    per_b: Floats
    top: Floats

    def drawn(self, decision: int) -> tuple[Floats, Floats]:
        """The ranges that each tile takes up in a chart, where its lower hold stands in for its top."""
        x, level, hold = self.x[:, decision].copy(), self.level[:, decision], self.hold[:, decision, 0]
        x[:, LOW] = np.where(hold[:, LEVEL] < np.inf, hold[:, FROM], x[:, LOW])
        return x, np.minimum(level, hold[:, [LEVEL]])

    def best_corner(self) -> tuple[Floats, Floats]:
        """The quantity and the level at which each chart's gain is highest."""
        x, b = (
            np.where(per > 0, ends[..., HIGH], ends[..., LOW])
            for per, ends in ((self.per_x, self.x), (self.per_b, self.b))
        )
        return x, b.clip(self.level[..., LOW], self.level[..., HIGH])


def outline(tiling: Tiling, numbers: Ints, missed: Sequence[Barred], has_theta: bool) -> Outlines:
    """The parts of these tiles that keep the limits and stay out of the quadrants."""
    tiles = rows_of(tiling.tiles, numbers)
    face = np.stack([tiles.low, tiles.high], axis=-1) * tiling.scale[:, None]
    x, limit = face.copy(), -np.stack([tiles.slopes.high_slope, tiles.slopes.low_slope], axis=-1)
    gap = np.stack([tiles.slopes.low_gap, tiles.slopes.high_gap], axis=-1)
    b = -np.stack([tiles.slopes.high, tiles.slopes.low], axis=-1)
    np.minimum(
        x[..., HIGH], tiling.payoff.limit.reshape(-1, tiling.most.size)[tiles.scenario], out=x[..., HIGH]
    )
    # ILR that clears is paid at least nothing, so no class has more than the income of all.
    b[:, tiling.is_ilr, HIGH] = np.minimum(
        b[:, tiling.is_ilr, HIGH], _per(tiles.slopes.income, x[:, tiling.is_ilr, LOW])
    )
    shift = _thetas(x, b, tiles.slopes.income, tiling.most) if has_theta else np.zeros(x.shape)
    level = b + shift
    for decision, quadrant in missed:
        at_x, at_y, side = quadrant.x, quadrant.y, 1 if quadrant.is_upper_left else -1
        # A rectangle on one side of a quadrant's corner loses its end. One around the corner is left whole.
        near, far = (LOW, HIGH) if side > 0 else (HIGH, LOW)
        own_x, own_level = x[:, decision], level[:, decision]
        beside, beyond = side * (own_x[:, far] - at_x) < 0, side * (own_level[:, near] - at_y) > 0
        own_level[beside & (side * (own_level[:, far] - at_y) > 0), far] = at_y
        own_x[beyond & (side * (own_x[:, near] - at_x) < 0), near] = at_x
    b[..., LOW] = np.maximum(b[..., LOW], level[..., LOW] - shift[..., HIGH])
    b[..., HIGH] = np.minimum(b[..., HIGH], level[..., HIGH] - shift[..., LOW])
    by_site = x.reshape(-1, *tiling.most.shape, 2)
    by_site[:, :, BID, LOW] = by_site[..., LOW].max(axis=2)
    by_site[..., HIGH] = np.minimum(by_site[..., HIGH], by_site[:, :, [BID], HIGH])
    is_empty = np.any([_is_empty(ends) for ends in (x, b, level)], axis=(0, 2))
    gains = _gains(tiling, tiles, x, b, _cut_off(x, b, face, limit, gap))
    hold = useful_holds(tiles.hold, x[..., HIGH], level[..., HIGH], *gains[1:3])
    found = Outlines(numbers, tiles.scenario, x, b, level, shift, face, limit, gap, hold, *gains)
    return rows_of(found, ~is_empty)


def _is_empty(ranges: Floats) -> np.ndarray:
    """The ends of a range at one penalty price may cross, by its rounding error."""
    low, high = ranges[..., LOW], ranges[..., HIGH]
    return low > high + CLIP_SLACK + COST_DIGITS * np.abs(high)


def _cut_off(x: Floats, b: Floats, face: Floats, limit: Floats, gap: Floats) -> tuple[Floats, Floats]:
    """How much of its two sides the corner opposite each face loses to the hyperbola, in x and in b."""
    inwards = np.array([1.0, -1.0])
    away, over = inwards * (x[..., ::-1] - face), inwards * (b[..., ::-1] - limit)
    lost = (1 - gap / np.maximum(away.clip(0) * over.clip(0), gap + SAME_COST)) * (
        away * over > gap + SAME_COST
    )
    return away * lost, over * lost


def _per(income: Floats, quantity: Floats) -> Floats:
    return np.divide(income[:, None], quantity, out=np.full(quantity.shape, np.inf), where=quantity > 0)


def _thetas(x: Floats, b: Floats, income: Floats, most: Floats) -> Floats:
    """Where a class can be on the cap, up to its whole price moves from its own level to the bid's."""
    x, b = (each.reshape(-1, *most.shape, 2) for each in (x, b))
    on_cap = (x[:, :, 1:, HIGH] >= x[:, :, [BID], LOW] - CLIP_SLACK) & (most[:, 1:] > 0)
    theta, shift = on_cap * b[:, :, 1:, HIGH].clip(0), np.zeros(x.shape)
    shift[:, :, BID, HIGH] = np.minimum(theta.sum(axis=2), _per(income.clip(0), x[:, :, BID, LOW]))
    shift[:, :, 1:, LOW] = -np.minimum(theta, shift[:, :, [BID], HIGH])
    return shift.reshape(-1, most.size, 2)


def _gains(
    tiling: Tiling, tiles: Tiles, x: Floats, b: Floats, cut: tuple[Floats, Floats]
) -> tuple[Floats, Floats, Floats, Floats]:
    """The profit is at most a constant plus a term for each decision: `m * x + n * b + rate * x * b`."""
    size, slopes = tiling.most.size, tiles.slopes
    constant, m, n = tiles.own[:, :1], tiles.own[:, 1 : 1 + size], -tiling.signs * tiles.own[:, 1 + size :]
    rate = tiling.signs * tiling.payoff.profit.rate[tiles.scenario]
    (x_mid, x_half), (b_mid, b_half) = (
        ((ends[..., HIGH] + ends[..., LOW]) / 2, np.abs(ends[..., HIGH] - ends[..., LOW]) / 2)
        for ends in (x, b)
    )
    per_x, per_b, twist = m + rate * b_mid, n + rate * x_mid, rate * x_half * b_half
    centre, along_x = m * x_mid + per_b * b_mid, per_x * x_half

    def most_of_plane(per_b: Floats) -> Floats:
        """The most that an affine function rises from the centre. A hyperbola lies within its chord."""
        lost = np.minimum(np.abs(per_x)[..., None] * cut[0], np.abs(per_b)[..., None] * cut[1])
        lost = np.where(per_x > 0, lost[..., LOW], lost[..., HIGH]) * (per_x * per_b > 0)
        return np.abs(along_x) + np.abs(per_b) * b_half - lost

    def most_of_terms(less: Floats | float) -> Floats:
        """Of each term less `less * b`."""
        along_b = (per_b - less) * b_half
        at_corners = np.maximum(twist + np.abs(along_x + along_b), np.abs(along_x - along_b) - twist)
        return centre - less * b_mid + np.minimum(at_corners, np.abs(twist) + most_of_plane(per_b - less))

    # The joint limits are on weight @ slope, which is -weight @ b.
    alone, leftover = most_of_terms(0.0), most_of_terms(-slopes.weight)
    # All ILR's terms together are also at most their linear parts and the income.
    is_ilr = tiling.is_ilr
    linear = m * x_mid + np.abs(m) * x_half + n * b_mid + np.abs(n) * b_half
    paid = linear[:, is_ilr].sum(axis=1) + rate[:, is_ilr].max(axis=1).clip(0) * slopes.income
    separately = alone[:, ~is_ilr].sum(axis=1) + np.minimum(alone[:, is_ilr].sum(axis=1), paid)
    others = np.where(is_ilr, alone.sum(axis=1, keepdims=True), separately[:, None]) - alone
    jointly = leftover.sum(axis=1, keepdims=True) - leftover + slopes.rest - slopes.tilt * b_mid
    per_b = per_b - np.where(jointly < others, slopes.tilt, 0.0)
    middle = constant + centre + np.abs(twist) + np.minimum(others, jointly)
    top = np.minimum(
        constant[:, 0] + np.minimum(separately, leftover.sum(axis=1) + slopes.joint),
        (middle + most_of_plane(per_b)).min(axis=1),
    )
    chance = tiling.payoff.probability[tiles.scenario, None]
    return (
        chance * (middle - per_x * x_mid - per_b * b_mid),
        chance * per_x,
        chance * per_b,
        chance[:, 0] * top,
    )


class Doubts(NamedTuple):
    """Guesses at what a tile's gain overstates, over (tile, decision). They decide only where work is spent.

    `width` is what halving a decision would help with, and `blur` what samples beyond the tile would, on the
    side that its sign gives.
    """

    width: Floats
    blur: Floats


def doubts(tiling: Tiling, outlines: Outlines, decision: int, unexplained: Floats | float = 0.0) -> Doubts:
    """In one decision's chart.

    A tile with one price overstates nothing, unless some gain is `unexplained`.
    """
    tiles = tiling.tiles
    slopes, chance = (
        rows_of(tiles.slopes, outlines.number),
        tiling.payoff.probability[outlines.scenario, None],
    )
    width, spread = outlines.x[..., HIGH] - outlines.x[..., LOW], slopes.seen_high - slopes.seen_low
    stake = chance * np.abs(slopes.weight)
    blur = stake * np.where(
        slopes.weight > 0, slopes.high - slopes.seen_high, slopes.seen_low - slopes.low
    ).clip(0)
    income = chance * slopes.income[:, None]
    blur[:, tiling.is_ilr] = np.minimum(blur[:, tiling.is_ilr], income)
    # A gain may rest on a choice that the market does not take there, or on a theta away from the cap.
    unearned = (chance[:, 0] * tiles.undercut[outlines.number] + unexplained)[:, None]
    theta = np.ptp(outlines.shift[:, [decision]], axis=-1) * stake[:, [decision]]
    kinked = np.minimum(width, 3 * slopes.sag / (spread + SAME_COST))
    drift = np.minimum(np.abs(outlines.per_x) * kinked, stake * spread)
    drift = np.maximum(drift, np.minimum(np.abs(outlines.per_x) * width, unearned + theta))
    drift = np.maximum(drift, _gain_past_a_cliff(tiling, outlines, spread) * width)
    sag = np.minimum(SAG_WEIGHT * chance * slopes.sag, blur.sum(axis=1, keepdims=True) + unearned)
    drift[:, tiling.is_ilr] = np.minimum(drift[:, tiling.is_ilr], income / 2)
    # Holds tell little until the tile is narrow enough for them all.
    held = (outlines.level[..., HIGH] - outlines.hold[..., 0, LEVEL]).clip(0) * stake
    drift += held * (width > WIDEST[-1] * tiling.scale)
    can_halve = tiles.high[outlines.number] - tiles.low[outlines.number] > NARROWEST
    return Doubts((drift + sag) * can_halve, blur * np.sign(slopes.weight))


def _gain_past_a_cliff(tiling: Tiling, outlines: Outlines, spread: Floats) -> Floats:
    """What each MW gains at the tile's best price, where its others are so bad that no hyperbola helps.

    A penalty price that begins on the tile's very face makes the cost sag nowhere, yet is overlooked.
    """
    payoff = tiling.payoff
    rate = (payoff.probability[:, None] * tiling.signs * payoff.profit.rate)[outlines.scenario]
    at_best = outlines.per_x + rate * np.sign(outlines.per_b) * np.ptp(outlines.b, axis=-1) / 2
    is_cliff = (at_best * outlines.per_x < 0) & (np.abs(rate) * spread > CLIFF * np.abs(at_best))
    return np.abs(at_best) * is_cliff


def halve(
    tiling: Tiling, outlines: Outlines, found: Doubts, urgency: Floats, spared: int | None = None
) -> None:
    """Halve each scenario's most urgent tiles where their doubt is greatest.

    An urgency of -inf leaves one alone. No samples are taken beyond
    the tiles in the `spared` decision.
    """
    shares = tiling.tiles.high[outlines.number] - tiling.tiles.low[outlines.number]
    chosen = np.flatnonzero((urgency > -np.inf) & (shares.max(axis=1) > NARROWEST))
    if not chosen.size:
        return
    chosen = chosen[np.lexsort((-urgency[chosen], outlines.scenario[chosen]))]
    scenario = outlines.scenario[chosen]
    chosen = chosen[np.arange(chosen.size) - np.searchsorted(scenario, scenario) < MOST_AT_ONCE]
    width, blur = found.width[chosen], found.blur[chosen]
    look = np.sign(blur) * (np.abs(blur) > WORTH_A_LOOK * width.sum(axis=1, keepdims=True))
    if spared is not None:
        look[:, spared] = 0
    tiling.halve(
        outlines.number[chosen], (width + SAME_COST * shares[chosen]).argmax(axis=1), look.astype(np.int64)
    )
