"""Boxes as a table, with a row for each."""

from typing import NamedTuple

from linopy_dr.pricemap.bound.boxes.enclosures import Enclosures
from linopy_dr.runtime.arrays import Floats, Ints

LEAF, DROPPED = -1, -2  # In place of a box's first half.
FROM, LEVEL = range(2)  # The columns of a cut.


class Boxes(NamedTuple):
    """Each is a range of the consumer's decisions in one scenario, with one of the market's assignments."""

    scenario: Ints
    assignment: Ints
    rivals: Ints  # Bit a says that assignment a may be cheaper somewhere in the box.
    low: Floats  # As shares of each decision's range, so that they halve exactly.
    high: Floats
    enclosures: Enclosures
    own_profit: Floats  # An affine overestimator of the plant's own profit, in what clears and its prices.
    rival_error: Floats  # The most that a corner gains from prices that a cheaper rival does not have.
    cuts: Floats  # Over (box, decision, cut): the stack is at most at LEVEL just after it passes FROM.
    first_half: Ints  # The second half is in the next row.
