"""The consumer: what it decides at each site, its limits (II.1-II.3), and what it earns."""

from linopy import LinearExpression, Model
from xarray import DataArray, Dataset, zeros_like

from linopy_dr.algebra import total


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


def add_utility(m: Model, case: Dataset) -> LinearExpression:
    """The value of `site_load` in a model that maximises it. Values fall, so the blocks fill in order."""
    width, value = utility_blocks(case)
    block = m.add_variables(zeros_like(width), width, name="site_block")
    m.add_constraints(total(block, "block") == m["site_load"], name="site_blocks")
    return total(value * block, "block")


def utility(case: Dataset, load: DataArray) -> DataArray:
    """The value of a given load."""
    width, value = utility_blocks(case)
    filled = (load - (width.cumsum("block") - width)).clip(0, width)
    return (value * filled).sum("block")


def energy_profit(case: Dataset, load: DataArray, energy_price: DataArray) -> DataArray:
    """The load's value less its cost, and what the contract for differences pays."""
    hedge = (energy_price - case.site_hedge_price) * case.site_hedge_quantity
    return utility(case, load) - energy_price * load + hedge


def reserve_profit(case: Dataset, ilr: DataArray, reserve_price: DataArray) -> DataArray:
    """What the ILR is paid, over all reserve classes."""
    paid = reserve_price * ilr
    return paid.sum("reserve_class") if "reserve_class" in paid.dims else paid
