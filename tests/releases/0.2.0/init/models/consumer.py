"""The consumer: what it decides at each site, its limits (II.1-II.3), and what it earns.

This is the only statement of the plant. Replay, the search, the bound and every MIP are derived from it.
It may add variables of its own, continuous or binary, with the dimension `scenario`: they are chosen to earn
the most once the market has cleared. The market sees only `site_load` and `site_ilr`.
"""

from linopy import LinearExpression, Model, QuadraticExpression, Variable
from xarray import DataArray, Dataset, zeros_like

from linopy_dr.algebra import positive_part, total

Profit = LinearExpression | QuadraticExpression  # $/h, over (scenario, site)


def add_decisions(m: Model, case: Dataset) -> None:
    """Load lies between the firm load and the maximum (II.1), and ILR within its own (II.2)."""
    m.add_variables(case.site_firm_load, case.site_max_load, name="site_load")
    most_ilr = case.site_max_ilr
    if "reserve_class" in case.coords:
        most_ilr = most_ilr.expand_dims(reserve_class=case.indexes["reserve_class"], axis=-1)
    m.add_variables(0, most_ilr, name="site_ilr")


def add_limits(m: Model, case: Dataset) -> None:
    """Only load above the firm load can be interrupted (II.3)."""
    m.add_constraints(m["site_load"] - m["site_ilr"] >= case.site_firm_load, name="site_ilr_limit")


def add_energy_profit(m: Model, case: Dataset, energy_price: Variable) -> Profit:
    """The load's value less its cost, and what the contract for differences pays."""
    hedge = (energy_price - case.site_hedge_price) * case.site_hedge_quantity
    return add_utility(m, case) + hedge - energy_price * m["site_load"]


def add_reserve_profit(m: Model, case: Dataset, reserve_price: Variable) -> Profit:
    """What the ILR is paid, over all reserve classes."""
    paid = reserve_price * m["site_ilr"]
    return paid.sum("reserve_class") if "reserve_class" in paid.dims else paid


def add_contract_profit(m: Model, case: Dataset, energy_price: Variable) -> Profit:
    """Where the case has contracts. A floor pays what a cap does, less what a swap does."""
    swap, cap, floor = (1.0 * (case.contract_kind == kind) for kind in ("swap", "cap", "floor"))
    over_strike = energy_price - case.contract_strike.fillna(0)
    above = positive_part(over_strike, name="contract_above_strike", mask=cap + floor > 0)
    paid = (cap + floor) * above + (swap - floor) * over_strike - case.contract_premium
    return total(case.contract_quantity.fillna(0) * paid, "contract")


def add_utility(m: Model, case: Dataset) -> LinearExpression:
    """The value of `site_load`. Values fall, so the blocks fill in order."""
    width, value = utility_blocks(case)
    block = m.add_variables(zeros_like(width), width, name="site_block")
    m.add_constraints(total(block, "block") == m["site_load"], name="site_blocks")
    return total(value * block, "block")


def keep_blocks_whole(m: Model, case: Dataset) -> None:
    """Where the case has all-or-nothing blocks, each runs at its full width or not at all."""
    block, width, whole = m["site_block"], utility_blocks(case)[0], case.utility_all_or_nothing
    runs = m.add_variables(coords=width.coords, binary=True, name="site_block_runs", mask=whole)
    m.add_constraints(block == width * runs, name="site_block_whole", mask=whole)
    # No part of the firm load, or of a block beyond max_load, may stand in for a block that is off.
    begins = width.cumsum("block") - width
    least, most = ((load - begins).clip(0, width) for load in (case.site_firm_load, case.site_max_load))
    block.update(lower=least.transpose(*width.dims), upper=most.transpose(*width.dims))
    # Of two like blocks the first is worth more, so it runs first. That leaves far fewer combinations.
    alike = whole & whole.shift(block=-1, fill_value=False) & (width == width.shift(block=-1))
    if alike.any():
        m.add_constraints(runs >= runs.shift(block=-1), name="site_block_order", mask=alike)


def utility_blocks(case: Dataset) -> tuple[DataArray, DataArray]:
    """The width and value of successive blocks of load. A site with a single value has one block."""
    if "utility_value" not in case:
        return case.site_max_load.expand_dims(block=[1], axis=-1), case.site_value.expand_dims(
            block=[1], axis=-1
        )
    single = case.utility_value.isnull().all("block") & (case.block == case.block[0].item())
    return (
        case.utility_quantity.where(~single, case.site_max_load).fillna(0),
        case.utility_value.where(~single, case.site_value).fillna(0),
    )
