"""How the market answers one stack when all the others are fixed."""

from collections.abc import Callable
from typing import NamedTuple

from linopy_dr.runtime.arrays import Floats, Ints
from linopy_dr.stacks.arrays import Stacks

LEVEL, FIRST, LAST, PRICE, DOUBT = range(5)


class Steps(NamedTuple):
    """The flat parts of all staircases; scenario s has `table[start[s]:start[s + 1]]`.

    `table[step, part, decision]` holds the step's LEVEL (in column 0), what clears at its FIRST and LAST
    points, the PRICEs along it, and how much higher a tie could make them (DOUBT).
    `swept` is the decision that x measures.
    """

    table: Floats
    start: Ints
    swept: int


StepSource = Callable[[Stacks, int, int], Steps]  # From all stacks, and the site and product to sweep.
