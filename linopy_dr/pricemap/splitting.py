"""Choose where to branch.

A rising path misses the quadrant above and left of any point, or the one below and right of it. A good point
has much of the best outcomes' profit at stake in both.
"""

from dataclasses import dataclass

import numpy as np

from linopy_dr.market.program import Floats, Ints
from linopy_dr.pricemap.jit import kernel
from linopy_dr.pricemap.pieces import AT_LEAST, AT_MOST, Pieces, join, trim
from linopy_dr.pricemap.planes import FAR, Plane, View

APART = 2e-5  # Points nearer than this are not told apart.


@dataclass(frozen=True)
class Split:
    score: float
    plane: Plane
    x: float
    y: float

    def children(self, pieces: Pieces) -> list[Pieces]:
        """The outcomes outside the upper left quadrant, and those outside the lower right one."""
        plane, sides = (
            self.plane,
            ((self.plane.right, AT_LEAST, AT_MOST), (self.plane.left, AT_MOST, AT_LEAST)),
        )
        children = []
        for column, away, toward in sides:
            clear = trim(pieces, [(plane.level, toward, self.y)])
            beyond = (
                pieces.highest(plane.level) > self.y
                if toward == AT_MOST
                else pieces.lowest(plane.level) < self.y
            )
            children.append(
                join(
                    clear,
                    trim(
                        pieces, [(column, away, self.x), (plane.level, away, self.y)], np.flatnonzero(beyond)
                    ),
                )
            )
        return children


def best_split(
    pieces: Pieces, promise: Floats, chosen: Floats, view: View, stake: float
) -> tuple[Split, Split]:
    """The best point between two conflicting outcomes, and the best between an outcome and the view's path.

    `promise` rates each corner, `chosen` is each scenario's best corner, and `stake` is the most worth losing.
    """
    plane = view.plane
    path_x, path_y = view.corners()
    (xs, left, right), (ys, below, above) = (
        _losses(pieces, promise, columns, _between(np.append(chosen[:, columns], path)), len(chosen))
        for columns, path in (([plane.left, plane.right], path_x), ([plane.level, plane.level], path_y))
    )
    if not xs.size or not ys.size:
        return Split(0, plane, 0, 0), Split(0, plane, 0, 0)
    upper_left, lower_right = _summed(right, below, stake), _summed(left, above, stake)

    # How far the path reaches into each quadrant, as a share of the whole plane.
    across = (path_x[:, None] - xs) / max(np.ptp(xs), APART)
    along = (path_y[:, None] - ys) / max(np.ptp(ys), APART)
    path_upper_left = np.minimum(-across[:, :, None], along[:, None, :]).max(axis=0, initial=0)
    path_lower_right = np.minimum(across[:, :, None], -along[:, None, :]).max(axis=0, initial=0)
    conflict = upper_left * lower_right
    detour = np.maximum(upper_left * np.sqrt(path_lower_right), lower_right * np.sqrt(path_upper_left))
    splits = []
    for score in (conflict / stake**2, detour / stake):
        i, j = np.unravel_index(score.argmax(), score.shape)
        splits.append(Split(float(score[i, j]), plane, float(xs[i]), float(ys[j])))
    return splits[0], splits[1]


def _between(values: Floats) -> Floats:
    values = np.unique(values[np.abs(values) < FAR / 4])
    return (values[:-1] + np.diff(values) / 2)[np.diff(values) > APART]


def _losses(
    pieces: Pieces, promise: Floats, columns: list[int], lines: Floats, scenarios: int
) -> tuple[Floats, Floats, Floats]:
    """What each scenario loses if its outcome must reach the low side of each line, and the high side."""
    losses = []
    for column, side in zip(columns, (AT_MOST, AT_LEAST), strict=True):
        best = np.full((scenarios, lines.size + 1), -FAR)
        order = slice(None, None, int(side))
        _best_within(
            side * pieces.corners[:, column],
            promise,
            pieces.start,
            pieces.scenario,
            side * lines[order],
            best,
        )
        best = np.maximum.accumulate(best, axis=1)
        losses.append((best[:, -1:] - best[:, :-1])[:, order])
    return lines, losses[0], losses[1]


def _summed(by_x: Floats, by_y: Floats, stake: float) -> Floats:
    """Each scenario leaves a quadrant by the cheaper way out."""
    total = np.zeros((by_x.shape[1], by_y.shape[1]))
    _add_least(np.ascontiguousarray(by_x), np.ascontiguousarray(by_y), total)
    return np.where(total > 1e-6 * stake, np.minimum(total, stake), 0)


@kernel
def _add_least(by_x: Floats, by_y: Floats, total: Floats) -> None:
    for scenario in range(len(by_x)):
        for i in range(by_x.shape[1]):
            loss = by_x[scenario, i]
            if loss > 0:
                for j in range(by_y.shape[1]):
                    total[i, j] += min(loss, by_y[scenario, j])


@kernel
def _best_within(
    place: Floats, value: Floats, start: Ints, scenario: Ints, lines: Floats, best: Floats
) -> None:
    """The best value between each line and the one before it, along the pieces' sides."""
    for piece in range(scenario.size):
        own, previous = best[scenario[piece]], start[piece + 1] - 1
        for corner in range(start[piece], start[piece + 1]):
            line, last = 0, lines.size
            while line < last:
                middle = (line + last) // 2
                if lines[middle] < place[corner]:
                    line = middle + 1
                else:
                    last = middle
            own[line] = max(own[line], value[corner])
            step = 1 if place[previous] > place[corner] else -1
            line -= 1 if step < 0 else 0
            while 0 <= line < lines.size and step * (place[previous] - lines[line]) > 0:
                share = (lines[line] - place[corner]) / (place[previous] - place[corner])
                own[line] = max(own[line], value[corner] + share * (value[previous] - value[corner]))
                line += step
            previous = corner
