"""A day's energy against its target, in sentences."""

import numpy as np
import xarray as xr

from linopy_dr.results.periods import period_means
from linopy_dr.runtime.formatting import money, number

ON_TARGET = 0.005  # MWh


def target_of(own: xr.Dataset) -> tuple[float, float]:
    """One site's least and most energy, each NaN if there is none."""
    return float(own.get("target_min_energy", np.nan)), float(own.get("target_max_energy", np.nan))


def target_ends(own: xr.Dataset) -> dict[str, float]:
    """One site's target, as MWh under "at least", "at most" or "exactly"."""
    least, most = target_of(own)
    ends = {"exactly": least} if least == most else {"at least": max(least, 0), "at most": most}
    return {word: end for word, end in ends.items() if not np.isnan(end)}


def truthful_misses_target(result: xr.Dataset) -> list[str]:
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

    target = " and ".join(f"{word} {number(end, 1)}" for word, end in target_ends(own).items())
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
