"""Read the consumer's payoff and the rules for its stacks from a case and the consumer's model file."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from linopy import Model

from linopy_dr.market.model import Market
from linopy_dr.market.program import Floats
from linopy_dr.pricemap.payoff import Payoff
from linopy_dr.replay import earnings
from linopy_dr.stacks.arrays import BID, DECIMALS, Stacks, reserve_classes


@dataclass(frozen=True)
class Rules:
    """What may be submitted. `most[site, product]` is the largest limit in any scenario."""

    most: Floats
    bid_tranches: float
    ilr_tranches: float
    ilr_price_cap: float
    price_tick: float
    quantity_tick: float

    def tranches(self, product: int) -> int:
        """The tranche limit, or zero for none."""
        limit = self.bid_tranches if product == BID else self.ilr_tranches
        return int(limit) if np.isfinite(limit) else 0

    def with_ticks(self, tick: float) -> "Rules":
        return replace(
            self, price_tick=min(tick, self.price_tick), quantity_tick=min(tick, self.quantity_tick)
        )


def floor_to(values: Floats | float, tick: float) -> Floats:
    """The highest tick at or, allowing for rounding, just above each value."""
    return np.round(np.floor(np.asarray(values) / tick + 1e-6) * tick, DECIMALS)


def read_rules(case: xr.Dataset) -> Rules:
    bid, ilr, cap = (
        np.nan_to_num(float(case[name]), nan=np.inf)
        for name in ("max_bid_tranches", "max_ilr_tranches", "max_ilr_price")
    )
    most = _limits(case).max(axis=0)
    most[:, 1:] *= ilr > 0
    most *= bid > 0
    return Rules(most, bid, ilr, cap, float(case.price_tick), float(case.quantity_tick))


def read_payoff(market: Market) -> Payoff:
    case = market.case
    with market.files.running():
        blocks = market.files["consumer"].utility_blocks(case)
    width, value = (np.array(array.transpose("scenario", "site", "block"), order="C") for array in blocks)
    firm, hedged = case.site_firm_load.values, case.site_hedge_quantity.values
    ends = width.cumsum(axis=2)
    under_firm = np.clip(firm[..., None] - (ends - width), 0, width)
    return Payoff(
        probability=np.array(case.probability.values),
        fixed=np.ascontiguousarray((value * under_firm).sum(axis=2) - hedged * case.site_hedge_price.values),
        exposure=np.ascontiguousarray(firm - hedged),
        block_end=np.maximum(ends - firm[..., None], 0),
        block_value=value,
        limit=_limits(case),
    )


def _limits(case: xr.Dataset) -> Floats:
    flexible = (case.site_max_load - case.site_firm_load).values
    ilr = np.minimum(case.site_max_ilr.values, flexible)
    return np.ascontiguousarray(np.stack([flexible] + [ilr] * len(reserve_classes(case)), axis=2))


def worth(payoff: Payoff, site: int) -> tuple[Floats, Floats]:
    """The expected value of successive blocks of a site's flexible load: where each ends, and its value."""
    block_end, block_value = payoff.block_end[:, site], payoff.block_value[:, site]
    most = payoff.limit[:, site, BID].min()
    ends = np.unique(np.minimum(block_end, most))
    ends = ends[ends > 0]
    block = (block_end[:, None, :] < ends[None, :, None]).sum(axis=2).clip(max=block_end.shape[1] - 1)
    return ends, payoff.probability @ np.take_along_axis(block_value, block, axis=1)


def truthful_stacks(payoff: Payoff, rules: Rules) -> Stacks:
    """All flexible load at its value and all ILR at one tick, within every scenario's limits."""
    stacks = Stacks.empty(*rules.most.shape)
    for site, product in np.ndindex(rules.most.shape):
        if product == BID:
            ends, value = worth(payoff, site)
            price, width = value, np.diff(ends, prepend=0)
        else:
            price = np.array([min(rules.price_tick, rules.ilr_price_cap)])
            width = np.array([min(payoff.limit[:, site, product].min(), rules.most[site, product])])
        stacks = stacks.with_stack(site, product, price, width)
    return stacks


def is_standard(market: Market, payoff: Payoff) -> bool:
    """Whether the consumer's model file, which users may edit, has the limits and profit assumed here."""
    case, consumer, m = market.case, market.files["consumer"], Model()
    with market.files.running():
        consumer.add_decisions(m, case)
        consumer.add_limits(m, case)
    firm, classes = case.site_firm_load.values, payoff.limit.shape[2] - 1
    most_ilr = np.repeat(case.site_max_ilr.values.ravel(), classes)
    matrices = m.matrices
    if matrices.A is None or matrices.A.shape != (most_ilr.size, firm.size + most_ilr.size):
        return False

    random = np.random.default_rng(0)
    cleared, price = payoff.limit * random.random(payoff.limit.shape), 100 * random.random(payoff.limit.shape)
    bid = cleared[..., BID]
    filled = np.diff(np.minimum(bid[..., None], payoff.block_end), prepend=0, axis=2)
    assumed = (
        payoff.fixed + (payoff.block_value * filled).sum(axis=2) - price[..., BID] * (payoff.exposure + bid)
    )
    assumed += (price * cleared)[..., 1:].sum(axis=2)
    point = np.concatenate([(firm + bid).ravel(), cleared[..., 1:].ravel()])
    return (
        np.allclose(earnings(market, cleared, price).profit.values, assumed)
        and np.allclose(matrices.lb, np.concatenate([firm.ravel(), 0 * most_ilr]))
        and np.allclose(matrices.ub, np.concatenate([case.site_max_load.values.ravel(), most_ilr]))
        and np.allclose(
            np.abs(matrices.A @ point - matrices.b), np.abs(bid[..., None] - cleared[..., 1:]).ravel()
        )
    )
