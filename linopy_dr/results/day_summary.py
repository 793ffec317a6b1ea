"""A day's result by period, as figures, tables and sentences, for the terminal and the report."""

import numpy as np
import xarray as xr

from linopy_dr.case import periods_of
from linopy_dr.runtime.arrays import Floats
from linopy_dr.runtime.formatting import Table, money, number

ON_TARGET = 0.005  # MWh


def period_means(result: xr.Dataset, values: Floats) -> Floats:
    """The expected value in each period, of an array whose first axis is the scenario."""
    chance = result.probability.values if "probability" in result else np.ones(len(values))
    return np.array([np.average(values[at], 0, chance[at]) for at in periods_of(result).values()])


def period_quantiles(result: xr.Dataset, values: Floats, shares: list[float]) -> Floats:
    """Over (share, period), among the scenarios that can happen."""
    found = []
    for at in periods_of(result).values():
        at = at[result.probability.values[at] > 0]
        order = at[np.argsort(values[at], kind="stable")]
        chance = result.probability.values[order].cumsum()
        found.append(values[order[np.searchsorted(chance / chance[-1], np.array(shares) - 1e-9)]])
    return np.transpose(found)


def hours_of(result: xr.Dataset) -> float:
    return float(result.attrs["period_hours"]) * len(periods_of(result))


def period_table(result: xr.Dataset, site: str) -> Table:
    """A line for each period, of what is expected at one site."""
    own = result.sel(site=site)
    lowest, highest = period_quantiles(own, own["load"].values, [0, 1])
    columns = {"Load MW": period_means(own, own["load"].values), "Least MW": lowest, "Most MW": highest}
    arrays = {"Price $/MWh": own.energy_price}
    for name in own.reserve_class.values if "reserve_class" in own.ilr.dims else [None]:
        part = own if name is None else own.sel(reserve_class=name)
        arrays |= {f"{name or 'ILR'} MW": part.ilr, f"{name or 'Reserve'} $/MWh": part.reserve_price}
    arrays["Profit $/h"] = own.profit
    columns |= {name: period_means(own, array.values) for name, array in arrays.items()}
    decimals = [2 if "$/MWh" in name else 0 if "$/h" in name else 1 for name in columns]
    rows = [
        [label, *(number(column[p], d) for column, d in zip(columns.values(), decimals, strict=True))]
        for p, label in enumerate(periods_of(result))
    ]
    return Table(f"Expected at {site}", ["Period", *columns], rows)


def target_of(own: xr.Dataset) -> tuple[float, float]:
    """One site's least and most energy, each NaN if there is none."""
    return float(own.get("target_min_energy", np.nan)), float(own.get("target_max_energy", np.nan))


def truthful_caveat(result: xr.Dataset) -> list[str]:
    """Truthful bids take no notice of a target, which may flatter them or the stacks."""
    if "target_penalty" not in result or "truthful_load" not in result:
        return []
    load = result.truthful_load.transpose("scenario", "site").values
    energy = result.attrs["period_hours"] * period_means(result, load).sum(axis=0)
    outside = np.fmax(result.target_min_energy.values - energy, energy - result.target_max_energy.values)
    if not (misses := outside > ON_TARGET).any():
        return []
    penalty = float(outside[misses] @ result.target_penalty.values[misses])
    cost = "though it is a hard limit" if np.isnan(penalty) else f"and pay a penalty of {money(penalty)}"
    return [f"Truthful bids miss the target by {number(outside[misses].sum(), 1)} MWh, {cost}."]


def energy_sentences(result: xr.Dataset, site: str) -> list[str]:
    """The site's energy and its spread, against its target, and what that target costs."""
    own = result.sel(site=site)
    energy, (least, most) = float(own.site_energy), target_of(own)
    spread = f"a standard deviation of {number(own.site_energy_std, 1)} MWh"
    if own.get("site_energy_std_most", 0) > own.site_energy_std + 0.05:
        spread += (
            f" if periods err independently, and up to {number(own.site_energy_std_most, 1)} if together"
        )
    said = [f"The site at {site} is expected to use {number(energy, 1)} MWh, with {spread}."]
    if np.isnan(least) and np.isnan(most):
        return said

    ends = {"exactly": least} if least == most else {"at least": max(least, 0), "at most": most}
    target = " and ".join(f"{word} {number(end, 1)}" for word, end in ends.items() if not np.isnan(end))
    outside, penalty = float(np.fmax(least - energy, energy - most)), float(own.target_penalty)
    if outside <= ON_TARGET:
        said.append(f"That meets its target of {target} MWh.")
    else:
        miss = f"{number(outside, 2)} MWh {'short of' if energy < least else 'over'}"
        cost = "which is a hard limit" if np.isnan(penalty) else f"at a penalty of {money(outside * penalty)}"
        said.append(f"That is {miss} its target of {target} MWh, {cost}.")
    if "target_price" in own:
        price = float(own.target_price)
        if abs(price) < 0.005:
            said.append("The target does not bind, so its price is zero.")
        else:
            said.append(
                f"The target's price is {number(price)} $/MWh: the site bids as if energy were worth "
                f"{money(abs(price))} {'less' if price > 0 else 'more'}, which is about what it would gain "
                f"for each MWh {'more that it may' if price > 0 else 'less that it must'} use."
            )
    return said
