"""What the driver sees of any way to bound."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

from linopy_dr.runtime.arrays import Floats


class Favoured(NamedTuple):
    """The outcomes that a bound rests on, over (scenario, site, product). Good stacks may pass near them.

    `level` is signed so that it rises along each stack.
    """

    cleared: Floats
    level: Floats


class Bound:
    """An upper bound on the objective of any stacks. One that is found at once need only set `value`.

    Attributes:
        value: No stacks earn more, in $/h. It holds at every moment, so work may stop anywhere.
        is_conditional: Whether it holds only while the market's integer decisions stay as they are.
        is_exhausted: Whether more work would be of no use.
        nodes: The size of its tree, if it has one.
        work: What it has cost, in solves of the market. Unlike seconds, that can be repeated.
    """

    value: float = math.inf
    is_conditional: bool = False
    is_exhausted: bool = True
    nodes: int = 0
    work: float = 0.0

    def raise_cutoff(self, cutoff: float) -> None:
        """Say that `value` need not fall below `cutoff`, since stacks are known that earn nearly as much."""

    def tighten(self, keep_going: Callable[[], bool]) -> Iterator[list[Favoured]]:
        """Lower `value` in rounds, until it is exhausted or `keep_going()` is false.

        Each round yields one or more sets of favoured outcomes, the most telling first.
        """
        return iter(())
