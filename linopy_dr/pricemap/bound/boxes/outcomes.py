"""What a box's outcomes can earn, as each stack sees them (docs/proof.md, lemma 15).

Each decision has a chart of its quantity x against its stack's level. The level is b, which is minus the
cost's slope, shifted by any theta. In its chart a box is a rectangle, with an overestimator of its gain that
is affine in x and b.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from linopy_dr.pricemap.bound.boxes.cuts import strongest_cuts
from linopy_dr.pricemap.bound.boxes.partition import Partition
from linopy_dr.pricemap.bound.boxes.table import FROM, LEVEL, Boxes
from linopy_dr.pricemap.bound.chart import Quadrant
from linopy_dr.pricemap.bound.tables import rows_of
from linopy_dr.pricemap.tolerances import CLIP_SLACK, COST_DIGITS, SAME_COST
from linopy_dr.runtime.arrays import Floats, Ints
from linopy_dr.stacks.arrays import BID

LOW, HIGH = 0, 1


class BoxOutcomes(NamedTuple):
    """Over (box, decision), and ranges over (box, decision, LOW or HIGH). Gains are times the probability."""

    number: Ints  # In the partition.
    scenario: Ints
    x: Floats
    b: Floats
    level: Floats
    shift: Floats  # The level less b.
    # Two hyperbolas take corners off the rectangle. At a distance h from the LOW `face`, b is at most that
    # end's `asymptote + error / h`, and from the HIGH one at least `asymptote - error / h`.
    face: Floats
    asymptote: Floats
    error: Floats
    # Two cuts, the lower first. A path reaches the box above one's LEVEL only by rising to it after its FROM.
    cuts: Floats
    # The gain is at most `base + per_x * x + per_b * b` in each chart, and at most `top`.
    base: Floats
    per_x: Floats
    per_b: Floats
    top: Floats

    def drawn(self, decision: int) -> tuple[Floats, Floats]:
        """The ranges that each box takes up in a chart, where its lower cut stands in for its top."""
        x, level, cut = self.x[:, decision].copy(), self.level[:, decision], self.cuts[:, decision, 0]
        x[:, LOW] = np.where(cut[:, LEVEL] < np.inf, cut[:, FROM], x[:, LOW])
        return x, np.minimum(level, cut[:, [LEVEL]])

    def best_corner(self) -> tuple[Floats, Floats]:
        """The quantity and the level at which each chart's gain is highest."""
        x = np.where(self.per_x > 0, self.x[..., HIGH], self.x[..., LOW])
        b = np.where(self.per_b > 0, self.b[..., HIGH], self.b[..., LOW])
        return x, b.clip(self.level[..., LOW], self.level[..., HIGH])


def box_outcomes(
    partition: Partition, numbers: Ints, barred: Iterable[Quadrant], with_theta: bool
) -> BoxOutcomes:
    """The parts of the leaves under the boxes `numbers` that keep the limits and miss the `barred` quadrants.

    `with_theta` says whether the market has the cap, whose dual can shift the levels.
    """
    numbers = partition.leaves(numbers)
    boxes, is_ilr = rows_of(partition.boxes, numbers), partition.is_ilr
    slopes = boxes.enclosures
    face = _ranges(boxes.low, boxes.high) * partition.scale[:, None]
    asymptote = -_ranges(slopes.high_slope, slopes.low_slope)
    error = _ranges(slopes.low_error, slopes.high_error)

    x, b = face.copy(), -_ranges(slopes.high, slopes.low)
    x[..., HIGH] = np.minimum(x[..., HIGH], partition.payoff.upper.reshape(-1, is_ilr.size)[boxes.scenario])
    # ILR that clears is paid at least nothing, so no class has more than the income of all.
    b[:, is_ilr, HIGH] = np.minimum(b[:, is_ilr, HIGH], _per(slopes.income, x[:, is_ilr, LOW]))
    shift = _thetas(x, b, slopes.income, partition.upper) if with_theta else np.zeros(x.shape)
    level = b + shift
    for quadrant in barred:
        _leave(quadrant, x[:, quadrant.chart.left], level[:, quadrant.chart.left])
    b[..., LOW] = np.maximum(b[..., LOW], level[..., LOW] - shift[..., HIGH])
    b[..., HIGH] = np.minimum(b[..., HIGH], level[..., HIGH] - shift[..., LOW])
    # No class of ILR exceeds its site's bid.
    by_site = x.reshape(-1, *partition.upper.shape, 2)
    by_site[:, :, BID, LOW] = by_site[..., LOW].max(axis=2)
    by_site[..., HIGH] = np.minimum(by_site[..., HIGH], by_site[:, :, [BID], HIGH])

    lost = _lost_to_hyperbolas(x, b, face, asymptote, error)
    base, per_x, per_b, top = _overestimators(partition, boxes, x, b, lost)
    cuts = strongest_cuts(boxes.cuts, x[..., HIGH], level[..., HIGH], per_x, per_b)
    found = BoxOutcomes(
        numbers, boxes.scenario, x, b, level, shift, face, asymptote, error, cuts, base, per_x, per_b, top
    )
    is_empty = _is_empty(x) | _is_empty(b) | _is_empty(level)
    return rows_of(found, ~is_empty.any(axis=1))


def _ranges(low: Floats, high: Floats) -> Floats:
    return np.stack([low, high], axis=-1)


def _middle_and_half(ranges: Floats) -> tuple[Floats, Floats]:
    low, high = ranges[..., LOW], ranges[..., HIGH]
    return (high + low) / 2, np.abs(high - low) / 2


def _is_empty(ranges: Floats) -> np.ndarray:
    """The ends of a range at one penalty price may cross, by its rounding error."""
    low, high = ranges[..., LOW], ranges[..., HIGH]
    return low > high + CLIP_SLACK + COST_DIGITS * np.abs(high)


def _leave(quadrant: Quadrant, x: Floats, level: Floats) -> None:
    """Shorten, in place, the rectangles on one side of a quadrant's corner. One around the corner stays."""
    side, start, end = (1, LOW, HIGH) if quadrant.is_upper_left else (-1, HIGH, LOW)
    # How far each end lies inside the quadrant's columns, and inside its rows.
    in_columns, in_rows = side * (quadrant.x - x), side * (level - quadrant.y)
    level[(in_columns[:, end] > 0) & (in_rows[:, end] > 0), end] = quadrant.y
    x[(in_rows[:, start] > 0) & (in_columns[:, start] > 0), start] = quadrant.x


def _lost_to_hyperbolas(
    x: Floats, b: Floats, face: Floats, asymptote: Floats, error: Floats
) -> tuple[Floats, Floats]:
    """How much of its two sides the corner opposite each face loses, in x and in b."""
    inwards = np.array([1.0, -1.0])
    from_face = inwards * (x[..., ::-1] - face)
    over_asymptote = inwards * (b[..., ::-1] - asymptote)
    area = from_face.clip(0) * over_asymptote.clip(0)
    kept = np.divide(error, area, out=np.ones(area.shape), where=area > error + SAME_COST)
    return from_face * (1 - kept), over_asymptote * (1 - kept)


def _per(income: Floats, quantity: Floats) -> Floats:
    return np.divide(income[:, None], quantity, out=np.full(quantity.shape, np.inf), where=quantity > 0)


def _thetas(x: Floats, b: Floats, income: Floats, upper: Floats) -> Floats:
    """Where a class can be on the cap, up to its whole price moves from its own level to the bid's."""
    x, b = (each.reshape(-1, *upper.shape, 2) for each in (x, b))
    on_cap = (x[:, :, 1:, HIGH] >= x[:, :, [BID], LOW] - CLIP_SLACK) & (upper[:, 1:] > 0)
    theta, shift = on_cap * b[:, :, 1:, HIGH].clip(0), np.zeros(x.shape)
    shift[:, :, BID, HIGH] = np.minimum(theta.sum(axis=2), _per(income.clip(0), x[:, :, BID, LOW]))
    shift[:, :, 1:, LOW] = -np.minimum(theta, shift[:, :, [BID], HIGH])
    return shift.reshape(-1, upper.size, 2)


def _overestimators(
    partition: Partition, boxes: Boxes, x: Floats, b: Floats, lost: tuple[Floats, Floats]
) -> tuple[Floats, Floats, Floats, Floats]:
    """`BoxOutcomes`' base, per_x, per_b and top.

    The profit is at most a constant plus a term for each decision: `m * x + n * b + rate * x * b`.
    """
    is_ilr, slopes = partition.is_ilr, boxes.enclosures
    constant, m, per_price = np.split(boxes.own_profit, [1, 1 + is_ilr.size], axis=1)
    n = -partition.signs * per_price
    rate = partition.signs * partition.payoff.profit.rate[boxes.scenario]
    x_mid, x_half = _middle_and_half(x)
    b_mid, b_half = _middle_and_half(b)
    # Each term is its tangent plane at the centre, plus or minus `twist` at the corners.
    per_x, per_b, twist = m + rate * b_mid, n + rate * x_mid, rate * x_half * b_half
    centre, along_x = m * x_mid + per_b * b_mid, per_x * x_half

    def highest_rise(per_b: Floats) -> Floats:
        """Of a plane, from the centre. A hyperbola lies within its chord."""
        loss = np.minimum(np.abs(per_x)[..., None] * lost[0], np.abs(per_b)[..., None] * lost[1])
        loss = np.where(per_x > 0, loss[..., LOW], loss[..., HIGH]) * (per_x * per_b > 0)
        return np.abs(along_x) + np.abs(per_b) * b_half - loss

    def highest_terms(less: Floats | float) -> Floats:
        """Of each term less `less * b`."""
        along_b = (per_b - less) * b_half
        at_corners = np.maximum(twist + np.abs(along_x + along_b), np.abs(along_x - along_b) - twist)
        return centre - less * b_mid + np.minimum(at_corners, np.abs(twist) + highest_rise(per_b - less))

    # Each term at its own highest. ILR's terms together are also at most their linear parts and the income.
    alone = highest_terms(0.0)
    linear = m * x_mid + np.abs(m) * x_half + n * b_mid + np.abs(n) * b_half
    paid = linear[:, is_ilr].sum(axis=1) + rate[:, is_ilr].max(axis=1).clip(0) * slopes.income
    all_separately = alone[:, ~is_ilr].sum(axis=1) + np.minimum(alone[:, is_ilr].sum(axis=1), paid)
    others_separately = np.where(is_ilr, alone.sum(axis=1, keepdims=True), all_separately[:, None]) - alone

    # The joint limits are on weight @ slope, which is -weight @ b.
    leftover = highest_terms(-slopes.weight)
    all_jointly = leftover.sum(axis=1) + slopes.joint
    others_jointly = leftover.sum(axis=1, keepdims=True) - leftover + slopes.rest - slopes.tilt * b_mid

    per_b = per_b - np.where(others_jointly < others_separately, slopes.tilt, 0.0)
    middle = constant + centre + np.abs(twist) + np.minimum(others_separately, others_jointly)
    base = middle - per_x * x_mid - per_b * b_mid
    top = constant[:, 0] + np.minimum(all_separately, all_jointly)
    top = np.minimum(top, (middle + highest_rise(per_b)).min(axis=1))
    probability = partition.payoff.probability[boxes.scenario, None]
    return probability * base, probability * per_x, probability * per_b, probability[:, 0] * top
