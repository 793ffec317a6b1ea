"""Read the consumer's payoff and the rules for its stacks from a case and the consumer's model file."""

from collections.abc import Callable

import numpy as np
import xarray as xr
from linopy import Model

from linopy_dr.market.model import DECISIONS, Market
from linopy_dr.plant.payoff import Payoff
from linopy_dr.runtime.arrays import Floats
from linopy_dr.stacks.arrays import BID, Stacks, reserve_classes
from linopy_dr.stacks.rules import Rules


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


def expected_values(payoff: Payoff, site: int) -> tuple[Floats, Floats]:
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
            ends, value = expected_values(payoff, site)
            price, width = value, np.diff(ends, prepend=0)
        else:
            price = np.array([min(rules.price_tick, rules.ilr_price_cap)])
            width = np.array([min(payoff.limit[:, site, product].min(), rules.most[site, product])])
        stacks = stacks.with_stack(site, product, price, width)
    return stacks


def is_standard(market: Market, payoff: Payoff, earnings: Callable[..., xr.Dataset]) -> bool:
    """Whether the consumer's model file, which users may edit, has the limits and profit assumed here."""
    case, consumer, m = market.case, market.files["consumer"], Model()
    with market.files.running():
        consumer.add_decisions(m, case)
        consumer.add_limits(m, case)
    firm, matrices = case.site_firm_load.values, m.matrices
    load, ilr = (m[name].labels.transpose("scenario", "site", ...).values for name in DECISIONS)
    ilr = np.atleast_3d(ilr)
    if matrices.A is None or matrices.A.shape != (ilr.size, load.size + ilr.size):
        return False

    random = np.random.default_rng(0)
    cleared, price = payoff.limit * random.random(payoff.limit.shape), 100 * random.random(payoff.limit.shape)
    bid, point = cleared[..., BID], np.empty(load.size + ilr.size)
    point[load], point[ilr] = firm + bid, cleared[..., 1:]
    assumed = (
        payoff.worth(bid) - price[..., BID] * (payoff.exposure + bid) + (price * cleared)[..., 1:].sum(axis=2)
    )
    slack = (matrices.A @ point - matrices.b) * np.where(matrices.sense == "<", -1, 1)
    pairs = (
        (earnings(market, cleared, price).profit.values, assumed),
        (np.sort(slack), np.sort((bid[..., None] - cleared[..., 1:]).ravel())),
        (matrices.lb[load], firm),
        (matrices.ub[load], case.site_max_load.values),
        (matrices.lb[ilr], 0),
        (matrices.ub[ilr], case.site_max_ilr.values[..., None]),
    )
    return all(np.allclose(*pair) for pair in pairs) and not (matrices.sense == "=").any()
