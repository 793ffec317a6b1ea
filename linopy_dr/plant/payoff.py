"""The consumer's profit and limits in each scenario, as arrays for the kernels."""

from typing import Any, NamedTuple

import numpy as np

from linopy_dr.runtime.arrays import Floats
from linopy_dr.runtime.jit import inner

OVER_LIMIT = 1e9  # $/h for each MW beyond a scenario's own limit, which rules it out.


class Payoff(NamedTuple):
    """Over (scenario, site, ...). Decisions are numbered site by site: the bid, then each class of ILR.

    The site pays the energy price on `exposure` plus its cleared bid. Utility block b covers cleared bids
    from `block_end[b - 1]` to `block_end[b]`, and `fixed` is what the firm load and the hedge's strike earn.
    """

    probability: Floats
    fixed: Floats
    exposure: Floats
    block_end: Floats
    block_value: Floats
    limit: Floats

    def worth(self, bid: Floats, scenario: Any = slice(None)) -> Floats:
        """What each site earns before paying for energy, at cleared bids over (..., site)."""
        filled = np.diff(np.minimum(bid[..., None], self.block_end[scenario]), prepend=0, axis=-1)
        return self.fixed[scenario] + (self.block_value[scenario] * filled).sum(axis=-1)


@inner
def payment(payoff: Payoff, scenario: int, cleared: Floats, price: Floats) -> float:
    """What the consumer pays for energy, less what it is paid for reserve."""
    products, total = payoff.limit.shape[2], 0.0
    for site in range(payoff.limit.shape[1]):
        total += price[site * products] * (payoff.exposure[scenario, site] + cleared[site * products])
        for product in range(1, products):
            total -= price[site * products + product] * cleared[site * products + product]
    return total


@inner
def profit(payoff: Payoff, scenario: int, cleared: Floats, price: Floats) -> float:
    total = -payment(payoff, scenario, cleared, price)
    for site in range(payoff.limit.shape[1]):
        total += payoff.fixed[scenario, site]
        filled = 0.0
        for block in range(payoff.block_end.shape[2]):
            reached = min(cleared[site * payoff.limit.shape[2]], payoff.block_end[scenario, site, block])
            total += payoff.block_value[scenario, site, block] * (reached - filled)
            filled = reached
    return total


@inner
def excess(payoff: Payoff, scenario: int, cleared: Floats) -> float:
    """How many MW lie beyond the scenario's own limits."""
    products, total = payoff.limit.shape[2], 0.0
    for decision in range(payoff.limit.shape[1] * products):
        total += max(
            0.0, cleared[decision] - payoff.limit[scenario, decision // products, decision % products] - 1e-7
        )
    return total
