"""The consumer: what it decides at each site, its limits (II.1-II.3), and what it earns.

This is the only statement of the plant. Replay, the search, the bound and every MIP are derived from it.
It may add variables of its own, continuous or binary, with the dimension `scenario`: they are chosen to earn
the most once the market has cleared. The market sees only `site_load` and `site_ilr`.
"""

from linopy import LinearExpression, Model, QuadraticExpression, Variable
from xarray import DataArray, Dataset, zeros_like

from linopy_dr.algebra import total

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


def add_utility(m: Model, case: Dataset) -> LinearExpression:
    """The value of `site_load`. Values fall, so the blocks fill in order."""
    width, value = utility_blocks(case)
    block = m.add_variables(zeros_like(width), width, name="site_block")
    m.add_constraints(total(block, "block") == m["site_load"], name="site_blocks")
    return total(value * block, "block")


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
