# TRANSITIONAL
from linopy_dr.market import starts


def borrowed_start(market, lender, start, scenario, program):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN201
    return starts.borrowed_start(start, market.places(lender), program, market.places(scenario))
