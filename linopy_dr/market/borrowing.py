"""Start one scenario's clearing from the basis of another.

From cold, a lossy network takes a few pivots for each arc, and most of them end the same in every scenario.
"""

from linopy_dr.market.model import Market
from linopy_dr.market.program import Program
from linopy_dr.market.starts import Start, first_guess


def borrowed_start(market: Market, lender: int, start: Start, scenario: int, program: Program) -> Start:
    """`start` is the lender's. Columns and rows with the same name and labels take its status."""
    guess = first_guess(program)
    statuses = ((start.column_status, guess.column_status), (start.row_status, guess.row_status))
    for (known, status), theirs, ours in zip(
        statuses, market.places(lender), market.places(scenario), strict=True
    ):
        for name, place in ours.items():
            if name in theirs and theirs[name].shape == place.shape:
                both = (place >= 0) & (theirs[name] >= 0)
                status[place[both]] = known[theirs[name][both]]
    return guess
