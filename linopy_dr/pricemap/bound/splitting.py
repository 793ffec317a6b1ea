"""Choose where to branch. Only `Split.children` bears on the proof (docs/proof.md, lemma 8).

A rising path misses the quadrant above and left of any point, or the one below and right of it. A good point
has much of the best outcomes' profit at stake in both.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from linopy_dr.pricemap.bound.charts import Chart, View
from linopy_dr.pricemap.bound.outcomes import GAIN, best_corners
from linopy_dr.pricemap.maps.pieces import AT_LEAST, AT_MOST, Pieces, join, trim
from linopy_dr.pricemap.tolerances import APART, FAR
from linopy_dr.runtime.arrays import Floats, Ints
from linopy_dr.runtime.jit import kernel

MOST_CANDIDATES = 150
CLEAR_CONFLICT, LOOSE = 1e-3, 0.05
DETOUR = 0.1  # A detour lowers the bound in one child only, so it counts for less than a conflict.

Rated = tuple[Pieces, Floats]  # Pieces, and a value at each corner.


@dataclass(frozen=True)
class Split:
    score: float
    chart: Chart
    x: float
    y: float

    def children(self, pieces: Pieces) -> Iterator[Pieces]:
        """The outcomes outside the upper left quadrant, and those outside the lower right one."""
        level = self.chart.level
        for column, away, beyond in (
            (self.chart.right, AT_LEAST, pieces.highest(level) > self.y),
            (self.chart.left, AT_MOST, pieces.lowest(level) < self.y),
        ):
            aside = trim(pieces, [(column, away, self.x), (level, away, self.y)], np.flatnonzero(beyond))
            yield join(trim(pieces, [(level, -away, self.y)]), aside)


class Favourites:
    """The outcomes that one chart's bound rests on."""

    def __init__(self, view: View, pieces: Pieces) -> None:
        self.view, self._pieces, self._touched = view, pieces, view.touched(pieces)

    @cached_property
    def on_path(self) -> Rated:
        """What the best path touches, or else, for a scenario that it misses, the promising outcomes."""
        if len(np.unique(self._touched.scenario)) < len(self.view.envelopes.frames):
            return self.promising
        return self._touched, np.ascontiguousarray(self._touched.corners[:, GAIN])

    @cached_property
    def promising(self) -> Rated:
        """All outcomes, each valued as if the path had moved to suit it."""
        both = join(self._touched, self._pieces)
        return both, self.view.promise(both)

    @cached_property
    def best(self) -> Floats:
        """Each scenario's best outcome."""
        pieces, value = self.on_path
        return pieces.corners[best_corners(value, pieces.corner_scenarios())]

    def untouched(self) -> Floats:
        """Each scenario's most promising outcome that beats `best`, if it has one; else `best`."""
        pieces, value = self.promising
        scenario = pieces.corner_scenarios()
        better = pieces.corners[:, GAIN] > self.best[scenario, GAIN] + 1e-6
        found = best_corners(np.where(better, value, -FAR), scenario)
        return np.where(better[found, None], pieces.corners[found], self.best)


def alone(points: Floats) -> Rated:
    return Pieces(points, np.arange(len(points) + 1), np.arange(len(points))), np.zeros(len(points))


def choose_split(tightest: Favourites, views: list[View], stake: float) -> Split | None:
    """The clearest conflict among the best outcomes. `stake` is the most that is worth losing.

    Conflicts that no other path escapes come first. Where the outcomes are monotone but need too many
    tranches, or too high a price, the split is between them and the best path that is allowed.
    """
    options = []
    for rated, weight in ((tightest.promising, 1.0), (tightest.on_path, 0.1)):
        for view in views:
            options += _splits(
                rated, tightest.best, view, stake, weight, view.is_limited or view is tightest.view
            )
        if max(split.score for split in options) > CLEAR_CONFLICT:
            break
    if not any(split.score for split in options):
        options = [
            split
            for view in views
            for split in _splits(alone(tightest.best), tightest.best, view, stake, 1.0, False)
        ]
    is_loose = tightest.view.bound - tightest.best[:, GAIN].sum() > LOOSE * stake
    if is_loose and not any(split.score for split in options):
        # The envelope credits the path with outcomes that it only passes near.
        points = tightest.untouched()
        options = _splits(alone(points), points, tightest.view, stake, 1.0, True)
    best = max(options, key=lambda split: split.score)
    return best if best.score > 0 else None


def _splits(rated: Rated, best: Floats, view: View, stake: float, weight: float, detour: bool) -> list[Split]:
    chart, (path_x, path_y) = view.chart, view.corners()
    xs = _between(np.append(best[:, [chart.left, chart.right]], path_x if detour else []))
    ys = _between(np.append(best[:, chart.level], path_y if detour else []))
    if not xs.size or not ys.size:
        return [Split(0, chart, 0, 0)]
    upper_left, lower_right = _in_quadrants(rated, chart, xs, ys, stake)
    scores = [weight * upper_left * lower_right]
    if detour:
        # How far the path reaches into each quadrant, as a share of the chart.
        across, along = (
            (path[:, None] - lines) / max(np.ptp(lines), APART)
            for path, lines in ((path_x, xs), (path_y, ys))
        )
        for side, opposite in ((1, upper_left), (-1, lower_right)):
            depth = np.minimum(side * across[:, :, None], -side * along[:, None, :]).max(axis=0).clip(0, 1)
            scores.append(DETOUR * weight * opposite * np.sqrt(depth))
    places = [np.unravel_index(score.argmax(), score.shape) for score in scores]
    return [
        Split(float(score[i, j]), chart, float(xs[i]), float(ys[j]))
        for score, (i, j) in zip(scores, places, strict=True)
    ]


def clearest_conflict(rated: Rated, best: Floats, chart: Chart, stake: float) -> Split:
    """The point between the best outcomes that has most at stake in both its quadrants."""
    xs, ys = _between(best[:, [chart.left, chart.right]].ravel()), _between(best[:, chart.level])
    if not xs.size or not ys.size:
        return Split(0, chart, 0, 0)
    score = np.multiply(*_in_quadrants(rated, chart, xs, ys, stake))
    i, j = np.unravel_index(score.argmax(), score.shape)
    return Split(float(score[i, j]), chart, float(xs[i]), float(ys[j]))


def _in_quadrants(rated: Rated, chart: Chart, xs: Floats, ys: Floats, stake: float) -> tuple[Floats, Floats]:
    """What is at stake in the upper left quadrant of each point, and in the lower right."""
    return (
        _at_stake(_loss(rated, chart.right, AT_LEAST, xs), _loss(rated, chart.level, AT_MOST, ys), stake),
        _at_stake(_loss(rated, chart.left, AT_MOST, xs), _loss(rated, chart.level, AT_LEAST, ys), stake),
    )


def _between(values: Floats) -> Floats:
    values = np.unique(values[np.abs(values) < FAR / 4])
    lines = (values[:-1] + np.diff(values) / 2)[np.diff(values) > APART]
    return lines[:: 1 + lines.size // MOST_CANDIDATES].copy()


def _loss(rated: Rated, column: int, side: float, lines: Floats) -> Floats:
    """What each scenario loses if its outcome must reach one side of each line."""
    pieces, value = rated
    best, order = np.full((pieces.scenario[-1] + 1, lines.size + 1), -FAR), slice(None, None, int(side))
    _best_within(
        side * pieces.corners[:, column], value, pieces.start, pieces.scenario, side * lines[order], best
    )
    best = np.maximum.accumulate(best, axis=1)
    return np.ascontiguousarray((best[:, -1:] - best[:, :-1])[:, order])


def _at_stake(by_x: Floats, by_y: Floats, stake: float) -> Floats:
    """The share of the stake that is lost if each scenario leaves a quadrant by its cheaper way out."""
    total = np.zeros((by_x.shape[1], by_y.shape[1]))
    _add_least(by_x, by_y, total)
    return np.where(total > 1e-6 * stake, np.minimum(total / stake, 1), 0)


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
