"""Where to branch. Any point loses no stacks (docs/proof.md, lemma 8), so this decides only the speed.

A rising path misses the quadrant above and left of any point, or the one below and right of it. At a good
point, barring either quadrant would cost the favoured outcomes much of the gap. Its score is the product of
those two shares, as in Achterberg's product rule ("Constraint Integer Programming", 2007).
"""

from typing import NamedTuple

import numpy as np

from linopy_dr.pricemap.bound import tuning
from linopy_dr.pricemap.bound.chart import Chart, Lines, Quadrant
from linopy_dr.pricemap.tolerances import APART, FAR
from linopy_dr.pricemap.value_function.polygons import AT_LEAST, AT_MOST, Pieces
from linopy_dr.runtime.arrays import Floats, Ints
from linopy_dr.runtime.jit import kernel


class Alternatives(NamedTuple):
    """The outcomes that each scenario could move to, and what each corner would be worth."""

    pieces: Pieces
    value: Floats


def no_alternatives(points: Floats) -> Alternatives:
    """Each scenario has only its row of `points`, so it loses all if that is barred."""
    count = len(points)
    return Alternatives(Pieces(points, np.arange(count + 1), np.arange(count)), np.zeros(count))


class Split(NamedTuple):
    """A point to branch at. A score of zero means that there is none."""

    score: float
    chart: Chart
    x: float = 0.0
    y: float = 0.0

    def quadrants(self) -> list[Quadrant]:
        """Each child bars one."""
        return [Quadrant(self.chart, self.x, self.y, is_upper_left) for is_upper_left in (True, False)]


def clearest_conflict(alternatives: Alternatives, points: Floats, chart: Chart, gap: float) -> Split:
    """The split between the favoured `points` that would cost both children most of the absolute `gap`."""
    candidates = lines_between(points[:, [chart.left, chart.right]].ravel(), points[:, chart.level])
    upper_left, lower_right = losses(alternatives, chart, candidates, gap)
    return best_split(upper_left * lower_right, chart, candidates)


def lines_between(xs: Floats, ys: Floats) -> Lines:
    """Candidates for a split: a sample of the lines midway between these quantities, and these levels."""
    found = []
    for values in (xs, ys):
        values = np.unique(values[np.abs(values) < FAR / 4])
        spacing = np.diff(values)
        middles = (values[:-1] + spacing / 2)[spacing > APART]
        found.append(middles[:: 1 + middles.size // tuning.MAX_SPLIT_LINES].copy())
    return Lines(*found)


def best_split(score: Floats, chart: Chart, candidates: Lines) -> Split:
    """The crossing of the candidate lines with the highest score."""
    if not score.size:
        return Split(0.0, chart)
    i, j = np.unravel_index(score.argmax(), score.shape)
    return Split(float(score[i, j]), chart, float(candidates.xs[i]), float(candidates.ys[j]))


def losses(alternatives: Alternatives, chart: Chart, candidates: Lines, gap: float) -> tuple[Floats, Floats]:
    """The share of the gap lost by barring the upper left quadrant of each crossing, and the lower right."""
    xs, ys = candidates
    to_right = _loss(alternatives, chart.right, AT_LEAST, xs)
    to_left = _loss(alternatives, chart.left, AT_MOST, xs)
    downwards = _loss(alternatives, chart.level, AT_MOST, ys)
    upwards = _loss(alternatives, chart.level, AT_LEAST, ys)
    return _share_lost(to_right, downwards, gap), _share_lost(to_left, upwards, gap)


def _loss(alternatives: Alternatives, column: int, side: float, lines: Floats) -> Floats:
    """What each scenario loses if its outcome must reach one side of each line."""
    pieces, value = alternatives
    # AT_LEAST is AT_MOST in a mirror.
    order = slice(None, None, int(side))
    place, lines = side * pieces.corners[:, column], side * lines[order]
    best = np.full((pieces.scenario[-1] + 1, lines.size + 1), -FAR)
    _best_within(place, value, pieces.start, pieces.scenario, lines, best)
    best = np.maximum.accumulate(best, axis=1)
    loss = best[:, -1:] - best[:, :-1]
    return np.ascontiguousarray(loss[:, order])


def _share_lost(by_x: Floats, by_y: Floats, gap: float) -> Floats:
    """Each scenario leaves a quadrant by its cheaper way out."""
    total = np.zeros((by_x.shape[1], by_y.shape[1]))
    _add_least(by_x, by_y, total)
    share = np.minimum(total / gap, 1)
    return np.where(share > tuning.NO_LOSS, share, 0)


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
