"""Energy targets: what they ask, what missing them costs, and what is left of them later in the day."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
import xarray as xr

from linopy_dr.case import has_periods, has_targets, select_periods
from linopy_dr.case.periods import matched
from linopy_dr.errors import InputError
from linopy_dr.runtime.arrays import Floats

ROUNDING = 1e-7  # The error in a replay's energy, as a share of the most that the site can use.


@dataclass(frozen=True)
class Targets:
    """Each array is over sites. A blank in the table is infinite here.

    Attributes:
        lower, upper: MWh over all periods.
        penalty: $/MWh outside them. An infinite one makes a hard target.
        hours: The length of a period.
        capacity: MWh at the largest load.
        slack: MWh by which a hard target may be missed, because it is narrower than a quantity tick.
        largest_multiplier: $/MWh. Any multiplier up to the penalty gives a true bound, so for a hard target
            this need only be far above what a MWh can cost or earn.
        price_tick, energy_tick: $/MWh, and the MWh of a quantity tick in one period.
    """

    lower: Floats
    upper: Floats
    penalty: Floats
    hours: float
    capacity: Floats
    slack: Floats
    largest_multiplier: Floats
    price_tick: float
    energy_tick: float

    @classmethod
    def of(cls, case: xr.Dataset) -> "Targets":
        def column(name: str, blank: float) -> Floats:
            given = case[name].values if name in case else np.full(case.sizes["site"], np.nan)
            return np.where(np.isnan(given), blank, given)

        lower, upper = column("target_min_energy", -np.inf), column("target_max_energy", np.inf)
        penalty, hours = column("target_penalty", np.inf), float(case.period_hours)
        firm, capacity = (
            hours * case.probability.values @ case[f"site_{name}_load"].values for name in ("firm", "max")
        )
        energy_tick = hours * float(case.quantity_tick)
        # Bidding nothing, or everything, meets a target at an end of the site's range exactly.
        is_inside = (upper > firm) & (lower < capacity)
        slack = np.where(np.isinf(penalty) & is_inside, (energy_tick - (upper - lower)).clip(0) / 2, 0)
        prices = (
            *("site_value", "utility_value"),
            *("energy_shortfall_price", "energy_surplus_price", "reserve_shortfall_price"),
        )
        spread = sum(np.nanmax(np.abs(case[name].values), initial=0) for name in prices if name in case)
        largest = np.minimum(penalty, 10 * spread)
        return cls(
            lower, upper, penalty, hours, capacity, slack, largest, float(case.price_tick), energy_tick
        )

    @property
    def sites(self) -> list[int]:
        """Those that have a target."""
        return np.flatnonzero(np.isfinite(self.lower) | np.isfinite(self.upper)).tolist()

    @property
    def is_hard(self) -> np.ndarray:
        return np.isinf(self.penalty)

    @property
    def rounding(self) -> Floats:
        return ROUNDING * self.capacity

    @property
    def tolerance(self) -> Floats:
        """The MWh by which a hard target may be missed and still count as met."""
        return self.slack + self.rounding

    def after(self, used: Floats) -> "Targets":
        """What is left once these MWh have been used."""
        return replace(self, lower=self.lower - used, upper=self.upper - used)

    def nearest_ticks(self, energy: Floats) -> Floats:
        """The whole number of energy ticks that is nearest to this energy and meets the target."""
        fewest = np.ceil((self.lower - self.tolerance) / self.energy_tick)
        most = np.floor((self.upper + self.tolerance) / self.energy_tick)
        return np.round(energy / self.energy_tick).clip(fewest, most)

    def outside(self, energy: Floats) -> Floats:
        return np.maximum(self.lower - energy, energy - self.upper).clip(0)

    def is_broken(self, energy: Floats) -> np.ndarray:
        """Where a hard target is not met."""
        return self.is_hard & (self.outside(energy) > self.tolerance)

    def cost(self, energy: Floats) -> float:
        """The penalties. A hard target has none."""
        return float(self.outside(energy) @ np.where(self.is_hard, 0, self.penalty))

    def worth(self, multiplier: Floats) -> float:
        """The most that multiplier * energy less the penalties can be, for energy that breaks no target."""
        binding_end = np.select([multiplier > 0, multiplier < 0], [self.upper, self.lower])
        return float(multiplier @ binding_end + np.abs(multiplier) @ (self.is_hard * self.tolerance))


def rest_of_day(
    case: xr.Dataset, from_period: str | None, energy_used: float | Mapping[str, float] | None
) -> xr.Dataset:
    """The case from this period on, with its targets lowered by the energy that has been used."""
    is_later = False
    if from_period is not None:
        if not has_periods(case):
            raise InputError("--from-period needs a case with periods. Leave it out.")
        periods = case.indexes["period"]
        first = periods.get_loc(matched([from_period], periods, "period")[0])
        case, is_later = select_periods(case, periods[first:]), first > 0
    if not has_targets(case):
        if energy_used is not None:
            raise InputError("--energy-used counts towards a target, and the case has none. Leave it out.")
        return case
    sites, used = case.indexes["site"], xr.full_like(case.target_max_energy, np.nan)
    targeted = sites[(case.target_min_energy.notnull() | case.target_max_energy.notnull()).values]
    if isinstance(energy_used, Real) and len(targeted) > 1:
        raise InputError(
            f"--energy-used: several sites have targets. Write it as {targeted[0]}=MWH for each."
        )
    given = dict.fromkeys(targeted, energy_used) if isinstance(energy_used, Real) else energy_used or {}
    assert isinstance(given, Mapping)
    for site, energy in given.items():
        if not (isinstance(energy, Real) and 0 <= float(energy) < np.inf):
            raise InputError(f"--energy-used is {energy}. Give the MWh used so far, zero or more.")
        used.loc[matched([site], targeted, "targeted site")[0]] = energy
    if is_later and (missing := targeted[used.sel(site=targeted).isnull().values]).size:
        raise InputError(
            f"--from-period: {missing[0]} has a target. Give the MWh that it has used so "
            "far with --energy-used."
        )
    over = (used - case.target_max_energy).where(case.target_penalty.isnull()).to_series()
    for site, excess in over[over > Targets.of(case).tolerance].items():
        raise InputError(
            f"--energy-used: {site} is already {excess:,.2f} MWh over its max_energy, which is a hard limit. "
            "Raise that, or give the target a penalty."
        )
    left = {name: case[name] - used.fillna(0) for name in ("target_min_energy", "target_max_energy")}
    return case.assign({name: case[name].copy(data=values.values) for name, values in left.items()})


class UnreachableError(InputError):
    """A hard target that no stacks were found to meet."""


def unreachable(case: xr.Dataset, site: int | np.intp, reason: str) -> UnreachableError:
    ends = {"at least": case.target_min_energy.values[site], "at most": case.target_max_energy.values[site]}
    target = " and ".join(f"{word} {end:,.2f}" for word, end in ends.items() if not np.isnan(end))
    return UnreachableError(
        f"targets: {case.site.values[site]} cannot use {target} MWh in the periods planned, because "
        f"{reason}. Change the target, or give it a penalty."
    )
