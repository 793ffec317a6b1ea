"""Choose a split among polygons. It bears only on the speed of the bound."""

from functools import cached_property

import numpy as np

from linopy_dr.pricemap.bound import tuning
from linopy_dr.pricemap.bound.polygons.chart_bound import PolygonBound
from linopy_dr.pricemap.bound.polygons.outcomes import GAIN
from linopy_dr.pricemap.bound.splits import (
    Alternatives,
    Split,
    best_split,
    clearest_conflict,
    lines_between,
    losses,
    no_alternatives,
)
from linopy_dr.pricemap.bound.tables import best_rows, first_rows
from linopy_dr.pricemap.tolerances import APART, FAR
from linopy_dr.pricemap.value_function.polygons import Pieces, join
from linopy_dr.runtime.arrays import Floats


class PathOutcomes:
    """The outcomes among `pieces` that one chart's bound rests on. `best` has a row for each scenario."""

    def __init__(self, chart_bound: PolygonBound, pieces: Pieces) -> None:
        self.chart_bound, self._pieces = chart_bound, pieces
        self._touched = touched = chart_bound.touched(pieces)
        misses_a_scenario = first_rows(touched.scenario).size < len(chart_bound.envelopes.frames)
        gain = np.ascontiguousarray(touched.corners[:, GAIN])
        self.on_path = self.on_any_path if misses_a_scenario else Alternatives(touched, gain)
        candidates, value = self.on_path
        self.best = candidates.corners[best_rows(value, candidates.corner_scenarios())]

    @cached_property
    def on_any_path(self) -> Alternatives:
        """All outcomes, each valued as if the path had moved to suit it."""
        both = join(self._touched, self._pieces)
        return Alternatives(both, self.chart_bound.conditional_bounds(both))


def choose_split(tightest: PathOutcomes, chart_bounds: list[PolygonBound], gap: float) -> Split | None:
    """The clearest conflict among the outcomes of the tightest chart, in any chart, if there is one.

    Conflicts that no other path escapes count most. Where the outcomes are monotone but need too many
    tranches, or too high a price, the split is between them and the best path that is allowed.
    """
    points, splits = tightest.best, []
    for alternatives, weight in ((tightest.on_any_path, 1.0), (tightest.on_path, tuning.ESCAPABLE_WEIGHT)):
        for each in chart_bounds:
            if each is tightest.chart_bound or each.path.is_limited or each.chart.highest < FAR:
                found = _conflict_or_detour(alternatives, points, each, gap)
            else:
                found = clearest_conflict(alternatives, points, each.chart, gap)
            splits.append(found._replace(score=weight * found.score))
    if not _best(splits).score:
        splits = [
            clearest_conflict(no_alternatives(points), points, each.chart, gap) for each in chart_bounds
        ]
    split = _best(splits)
    return split if split.score else None


def _best(splits: list[Split]) -> Split:
    return max(splits, key=lambda split: split.score)


def _conflict_or_detour(
    alternatives: Alternatives, points: Floats, chart_bound: PolygonBound, gap: float
) -> Split:
    """A detour has the favoured outcomes in one quadrant, and the chart's longest path in the other."""
    chart, (path_x, path_y) = chart_bound.chart, chart_bound.path_corners()
    xs = np.append(points[:, [chart.left, chart.right]], path_x)
    candidates = lines_between(xs, np.append(points[:, chart.level], path_y))
    if not candidates.xs.size or not candidates.ys.size:
        return Split(0.0, chart)
    upper_left, lower_right = losses(alternatives, chart, candidates, gap)
    # How far each corner of the path lies beyond each crossing, as a share of the chart.
    rightwards = _beyond(path_x, candidates.xs)[:, :, None]
    upwards = _beyond(path_y, candidates.ys)[:, None, :]
    in_lower_right = np.minimum(rightwards, -upwards).max(axis=0).clip(0, 1)
    in_upper_left = np.minimum(-rightwards, upwards).max(axis=0).clip(0, 1)
    scores = (
        upper_left * lower_right,
        tuning.DETOUR_WEIGHT * upper_left * np.sqrt(in_lower_right),
        tuning.DETOUR_WEIGHT * lower_right * np.sqrt(in_upper_left),
    )
    return _best([best_split(score, chart, candidates) for score in scores])


def _beyond(path: Floats, lines: Floats) -> Floats:
    return (path[:, None] - lines) / max(np.ptp(lines), APART)
