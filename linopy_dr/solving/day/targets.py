"""Energy targets: what is left of them, their price, and the choice of stacks that meets them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
import xarray as xr

from linopy_dr.case import has_periods, has_targets, select_periods
from linopy_dr.case.periods import matched
from linopy_dr.errors import InputError
from linopy_dr.plant.operating import load, set_whole
from linopy_dr.pricemap.outlook import Choice
from linopy_dr.runtime.arrays import Floats

FIRST_PRICE, PRICE_RESOLUTION = 16.0, 0.02  # $/MWh
CLOSE_ENOUGH, MOST_NODES = (
    1e-5,
    500,
)  # For choosing among the periods' bids; the first is a share of the profit.
MET = 1e-4  # MWh
HARD_LIMIT = 1e7  # $/MWh. It stands in for a blank penalty, so that there is always a nearest choice.


@dataclass(frozen=True)
class Targets:
    """MWh over all periods, by site. A blank is infinite here, and no price is above `dearest`."""

    least: Floats
    most: Floats
    penalty: Floats
    hours: float
    dearest: float

    @classmethod
    def of(cls, case: xr.Dataset) -> "Targets":
        def column(name: str, blank: float) -> Floats:
            given = case[name].values if name in case else np.full(case.sizes["site"], np.nan)
            return np.where(np.isnan(given), blank, given)

        values = [case[name].values for name in ("site_value", "utility_value") if name in case]
        spread = max(float(np.nanmax(np.abs(each), initial=0)) for each in values)
        spread += float(
            case.energy_shortfall_price + case.energy_surplus_price + case.reserve_shortfall_price
        )
        return cls(
            column("target_min_energy", -np.inf),
            column("target_max_energy", np.inf),
            column("target_penalty", np.inf),
            float(case.period_hours),
            10 * spread,
        )

    def after(self, used: Floats) -> "Targets":
        return replace(self, least=self.least - used, most=self.most - used)

    def outside(self, energy: Floats) -> Floats:
        return np.maximum(self.least - energy, energy - self.most).clip(0)

    def is_broken(self, energy: Floats) -> np.ndarray:
        """Where a hard limit is not met."""
        return np.isinf(self.penalty) & (self.outside(energy) > MET)

    def cost(self, energy: Floats) -> float:
        """The penalties. A hard limit has none."""
        return float(self.outside(energy) @ np.where(np.isinf(self.penalty), 0, self.penalty))

    def worth(self, price: Floats) -> float:
        """The most that price * energy less the penalties can be, for a price within the penalty."""
        return float(price @ np.where(price > 0, self.most, np.where(price < 0, self.least, 0)))

    def price(self, loads: Callable[[Floats, int], float], start: Floats | None = None) -> Floats:
        """The price at which each site meets its target. `loads(price, site)` is summed over the periods."""
        price = np.zeros(self.most.size) if start is None else start.copy()
        for site in np.flatnonzero(np.isfinite(self.least) | np.isfinite(self.most)):
            price[site] = self._site_price(loads, price, int(site))
        return price

    def _site_price(self, loads: Callable[[Floats, int], float], others: Floats, site: int) -> float:
        def excess(price: float) -> float:
            energy = self.hours * loads(np.where(np.arange(others.size) == site, price, others), site)
            return energy - float(np.clip(energy, self.least[site], self.most[site]))

        side, top = np.sign(excess(0.0)), min(self.penalty[site], self.dearest)
        # Always the same prices, by doubling and then halving, so that a later search finds them remembered.
        low, high = 0.0, FIRST_PRICE
        while side and high < top and side * excess(side * high) > 0:
            low, high = high, 2 * high
        if not side or (high >= top and side * excess(side * top) > 0):
            return float(side * top) if side else 0.0
        while high - low > PRICE_RESOLUTION:
            middle = (low + high) / 2
            low, high = (middle, high) if side * excess(side * middle) > 0 else (low, middle)
        return float(side * min(high, top))

    def choose(self, menus: Sequence[Sequence[Choice]]) -> list[Choice]:
        """One choice for each period, which together earn the most after penalties."""
        choices, sites = [choice for menu in menus for choice in menu], self.most.size
        period = np.repeat(np.arange(len(menus)), [len(menu) for menu in menus])
        profit = np.array(
            [choice.profit - menus[p][0].profit for choice, p in zip(choices, period.tolist(), strict=True)]
        )
        energy = self.hours * np.array([choice.load for choice in choices]).T
        beyond = np.hstack([np.eye(sites), -np.eye(sites)])
        one_each = np.hstack([period == np.arange(len(menus))[:, None], np.zeros((len(menus), 2 * sites))])
        count, ones = len(choices) + 2 * sites, np.ones(len(menus))
        highs = load(
            np.vstack([np.hstack([energy, beyond]), one_each]),
            (np.append(self.least, ones), np.append(self.most, ones)),
            (np.zeros(count), np.full(count, np.inf)),
        )
        set_whole(highs, np.arange(len(choices)), True)
        highs.setOptionValue(
            "mip_abs_gap", CLOSE_ENOUGH * self.hours * sum(abs(menu[0].profit) for menu in menus)
        )
        highs.setOptionValue("mip_feasibility_tolerance", MET / 1e4)
        highs.setOptionValue("mip_max_nodes", MOST_NODES)
        gain = np.concatenate([self.hours * profit, *2 * [-np.minimum(self.penalty, HARD_LIMIT)]])
        highs.changeColsCost(count, np.arange(count, dtype=np.int32), gain)
        highs.run()
        if not highs.getSolution().value_valid:
            return [menu[0] for menu in menus]
        return [
            choices[at]
            for at in np.flatnonzero(np.array(highs.getSolution().col_value[: len(choices)]) > 0.5)
        ]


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
    left = {name: case[name] - used.fillna(0) for name in ("target_min_energy", "target_max_energy")}
    return case.assign({name: case[name].copy(data=values.values) for name, values in left.items()})


def unreachable(case: xr.Dataset, site: int | np.intp, reason: str) -> InputError:
    ends = {"at least": case.target_min_energy.values[site], "at most": case.target_max_energy.values[site]}
    target = " and ".join(f"{word} {end:,.2f}" for word, end in ends.items() if not np.isnan(end))
    return InputError(
        f"targets: {case.site.values[site]} cannot use {target} MWh in the periods planned, because "
        f"{reason}. Change the target, or give it a penalty."
    )
