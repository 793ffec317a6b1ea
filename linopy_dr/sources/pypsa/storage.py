"""Storage units and stores, which offer and bid at the worth of their energy.

That worth is the dual of a store's energy balance in PyPSA's optimum. It is often not unique, as when the
store is full or empty, so both ends of its range are found from the optimality conditions, with the other
snapshots' prices as given:

- A MWh that is kept back is worth its best use in another snapshot: a sale, or a purchase that it saves.
- A MWh more that is given out costs the cheapest way to make it up in another snapshot.

So the marginal cost has one step, at the optimal output. Arrays here are over (snapshot, store).
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from linopy_dr.sources.grid.parts import stacked
from linopy_dr.sources.pypsa.global_constraints import final_worth
from linopy_dr.sources.pypsa.snapshots import Snapshots

STORAGE = ["StorageUnit", "Store"]
NONE = -1  # the position of a snapshot before the first, or after the last
AT_LIMIT = 1e-5  # MW or MWh. A solver leaves a value this near to the limit that it is at.


@dataclass
class Outlet:
    """A variable that draws on the store, in MW. Charging is an outlet whose power is negative."""

    suffix: str  # of the unit's name
    power: np.ndarray  # in the optimum
    lower: np.ndarray
    upper: np.ndarray
    drawn: np.ndarray  # MWh from the store for each MW
    price: np.ndarray  # The marginal cost of running is price + slope * power.
    slope: np.ndarray

    @property
    def can_rise(self) -> np.ndarray:
        return (self.drawn > 0) & (self.power < self.upper - AT_LIMIT)

    @property
    def can_fall(self) -> np.ndarray:
        return (self.drawn > 0) & (self.power > self.lower + AT_LIMIT)


@dataclass
class Levels:
    """The MWh in each store at the end of each snapshot, and how the snapshots follow each other."""

    level: np.ndarray  # in the optimum
    lower: np.ndarray
    upper: np.ndarray
    initial: np.ndarray
    inflow: np.ndarray
    retained: np.ndarray  # the share of the level before that is left
    holding_cost: np.ndarray
    previous: np.ndarray  # positions of snapshots
    following: np.ndarray


def unscheduled_storage(snapshots: Snapshots) -> list[str]:
    names = []
    for component in snapshots.network.components[STORAGE]:
        is_free = snapshots.values(component, "p_set").isna() & snapshots.active(component)
        names += [f"{component.name} {name!r}" for name in component.static.index[is_free.any()]]
    return names


def storage_units(chosen: Snapshots, component: Any, static: pd.DataFrame) -> pd.DataFrame:
    """`static` with each outlet's limits, its optimal `power`, and its prices `below` and `above` that."""
    snapshots = chosen.whole()
    weight = snapshots.weights()[:, None]
    outlets, levels = _outlets(snapshots, component), _levels(snapshots, component)
    with np.errstate(divide="ignore", invalid="ignore"):
        break_even = _break_even(snapshots, component, outlets)
        kept, made_up = _worth(snapshots, component, levels, outlets, break_even)
        least_drawn, most_drawn = _drawable(levels, outlets)
        tables = []
        for outlet, even in zip(outlets, break_even, strict=True):
            # What cannot be used or made up elsewhere cannot move. Nor can more than the store could hold.
            lower = np.fmax(outlet.lower, least_drawn / outlet.drawn)
            upper = np.fmin(outlet.upper, most_drawn / outlet.drawn)
            columns = {
                "power": outlet.power,
                "lower": np.where(kept > -np.inf, np.minimum(lower, outlet.power), outlet.power),
                "upper": np.where(made_up < np.inf, np.maximum(upper, outlet.power), outlet.power),
                "slope": outlet.slope,
            }
            moves = (columns["lower"] < columns["upper"]) & np.isfinite(even) & (weight > 0)
            for side, worth in (("below", np.minimum(kept, even)), ("above", np.maximum(made_up, even))):
                worth_per_mw = np.where(np.isfinite(worth), worth, even) * outlet.drawn / weight
                columns[side] = outlet.price + np.where(moves, worth_per_mw, 0)
            series = {name: snapshots.frame(component, values) for name, values in columns.items()}
            tables.append(chosen.table(static.assign(unit=static.unit + outlet.suffix), **series))
    return stacked(tables)


def storage_errors(snapshots: Snapshots, component: Any) -> tuple[np.ndarray, np.ndarray]:
    """How far a solution is from an optimum: MWh that are unaccounted for, and the gain from moving one."""
    outlets, levels = _outlets(snapshots, component), _levels(snapshots, component)
    before = np.take_along_axis(levels.level, levels.previous, axis=0)
    start = np.where(levels.previous == NONE, levels.initial, levels.retained * before)
    drawn = sum(outlet.power * outlet.drawn for outlet in outlets)
    imbalance = start + levels.inflow - _spilt(snapshots, component) - drawn - levels.level
    imbalance += levels.level - levels.level.clip(levels.lower, levels.upper)
    forgone = np.zeros(imbalance.shape)
    with np.errstate(divide="ignore", invalid="ignore"):
        break_even = _break_even(snapshots, component, outlets)
        kept, made_up = _worth(snapshots, component, levels, outlets, break_even)
        for outlet, even in zip(outlets, break_even, strict=True):
            forgone = np.fmax(forgone, np.where(outlet.can_fall, kept - even, 0))
            forgone = np.fmax(forgone, np.where(outlet.can_rise, even - made_up, 0))
        forgone /= snapshots.weights()[:, None]
    is_active = snapshots.active(component).to_numpy()
    return np.where(is_active, imbalance, 0), np.where(is_active, forgone, 0)


def _break_even(snapshots: Snapshots, component: Any, outlets: list[Outlet]) -> list[np.ndarray]:
    """For each outlet, the worth of a stored MWh at which running it neither gains nor loses."""
    weight = snapshots.weights()[:, None]
    bus_price = snapshots.prices()[component.static.bus].to_numpy() * component.static.sign.to_numpy(float)
    return [weight * (bus_price - each.price - each.slope * each.power) / each.drawn for each in outlets]


def _spilt(snapshots: Snapshots, component: Any) -> np.ndarray | float:
    if component.name == "Store":
        return 0.0
    return snapshots.result(component, "spill").to_numpy() * snapshots.weighting("stores")[:, None]


def _outlets(snapshots: Snapshots, component: Any) -> list[Outlet]:
    def values(attribute: str) -> np.ndarray:
        return snapshots.values(component, attribute).to_numpy()

    def numbers(attribute: str) -> np.ndarray:
        return snapshots.numbers(component, attribute).to_numpy()

    def held(outlet: Outlet, schedule: np.ndarray) -> Outlet:
        """At its schedule where it has one, and at zero where it is not active."""
        fixed = np.where(snapshots.active(component), schedule, 0)
        power, lower, upper = (
            np.where(np.isnan(fixed), free, fixed) for free in (outlet.power, outlet.lower, outlet.upper)
        )
        return replace(outlet, power=np.nan_to_num(power), lower=lower, upper=upper)

    hours, scheduled = snapshots.weighting("stores")[:, None], values("p_set")
    price, slope = numbers("marginal_cost"), 2 * numbers("marginal_cost_quadratic")
    zero = np.zeros(price.shape)
    if component.name == "Store":
        unlimited = np.full(price.shape, np.inf)
        return [held(Outlet("", values("p"), -unlimited, unlimited, hours, price, slope), scheduled)]
    lower, upper = (snapshots.per_unit(component, name).to_numpy() for name in ("p_min_pu", "p_max_pu"))
    efficiency = numbers("efficiency_dispatch")
    drawn = hours / np.where(efficiency > 0, efficiency, np.inf)
    stored = hours * numbers("efficiency_store")
    discharging = Outlet("", values("p_dispatch"), zero, upper, drawn, price, slope)
    charging = Outlet(" charging", -values("p_store"), lower, zero, stored, zero, zero)
    return [
        held(discharging, np.fmax(values("p_dispatch_set"), scheduled.clip(min=0))),
        held(charging, np.fmin(-values("p_store_set"), scheduled.clip(max=0))),
    ]


def _levels(snapshots: Snapshots, component: Any) -> Levels:
    hours = snapshots.weighting("stores")[:, None]
    if component.name == "Store":
        name, cyclic = "e", "e_cyclic"
        lower, upper = (snapshots.per_unit(component, limit) for limit in ("e_min_pu", "e_max_pu"))
        inflow = snapshots.frame(component, 0)
    else:
        name, cyclic = "state_of_charge", "cyclic_state_of_charge"
        lower, upper = snapshots.frame(component, 0), snapshots.per_unit(component, "max_hours")
        inflow = snapshots.numbers(component, "inflow")
    fixed = snapshots.values(component, f"{name}_set")
    previous, following = _neighbours(snapshots, component, cyclic, f"{name}_initial_per_period")
    retained = (1 - snapshots.numbers(component, "standing_loss").to_numpy()) ** hours
    holding_cost = snapshots.numbers(component, "marginal_cost_storage").to_numpy()
    return Levels(
        level=snapshots.values(component, name).to_numpy(),
        lower=fixed.fillna(lower).to_numpy(),
        upper=fixed.fillna(upper).to_numpy(),
        initial=component.static[f"{name}_initial"].to_numpy(float),
        inflow=inflow.to_numpy() * hours,
        retained=retained.clip(min=np.finfo(float).eps),
        holding_cost=holding_cost * snapshots.weights()[:, None],
        previous=previous,
        following=following,
    )


def _neighbours(
    snapshots: Snapshots, component: Any, cyclic: str, restarts: str
) -> tuple[np.ndarray, np.ndarray]:
    """The snapshot whose level each one starts from, and the one that starts from its level."""
    active = snapshots.active(component).to_numpy()
    previous, following = np.full(active.shape, NONE), np.full(active.shape, NONE)
    for store, (_, own) in enumerate(component.static.iterrows()):
        runs, is_cyclic = [np.flatnonzero(active[:, store])], own[cyclic]
        if snapshots.network.has_investment_periods and (own[f"{cyclic}_per_period"] or own[restarts]):
            period = snapshots.index.get_level_values(0)[runs[0]]
            runs = [runs[0][period == each] for each in period.unique()]
            is_cyclic = own[f"{cyclic}_per_period"]
        for run in runs:
            earlier, later = (run, np.roll(run, -1)) if is_cyclic else (run[:-1], run[1:])
            previous[later, store], following[earlier, store] = earlier, later
    return previous, following


def _worth(
    snapshots: Snapshots, component: Any, levels: Levels, outlets: list[Outlet], break_even: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """What a MWh that is kept back earns elsewhere, and what a MWh more costs to make up."""
    best_use, cheapest_source = np.full(levels.level.shape, -np.inf), np.full(levels.level.shape, np.inf)
    for outlet, even in zip(outlets, break_even, strict=True):
        best_use = np.maximum(best_use, np.where(outlet.can_rise, even, -np.inf))
        cheapest_source = np.minimum(cheapest_source, np.where(outlet.can_fall, even, np.inf))

    # Spilling is a use in any snapshot, a store's own included, and spilling less is a source.
    spill_more, spill_less = np.full(best_use.shape, -np.inf), np.full(best_use.shape, np.inf)
    if component.name == "StorageUnit":
        hours, spilt = snapshots.weighting("stores")[:, None], _spilt(snapshots, component)
        worth = -snapshots.numbers(component, "spill_cost").to_numpy() * snapshots.weights()[:, None] / hours
        spill_more = np.where(spilt < levels.inflow - AT_LIMIT, worth, spill_more)
        spill_less = np.where(spilt > AT_LIMIT, worth, spill_less)

    has_room, has_energy = levels.level < levels.upper - AT_LIMIT, levels.level > levels.lower + AT_LIMIT
    final, cost = final_worth(snapshots, component), levels.holding_cost
    kept = _best_elsewhere(levels, np.maximum(best_use, spill_more), has_room, has_energy, final, cost)
    # The cheapest source is the best use with every sign turned round.
    sources = np.minimum(cheapest_source, spill_less)
    made_up = -_best_elsewhere(levels, -sources, has_energy, has_room, -final, -cost)
    return np.maximum(kept, spill_more), np.minimum(made_up, spill_less)


def _best_elsewhere(
    levels: Levels,
    use: np.ndarray,
    can_rise: np.ndarray,
    can_fall: np.ndarray,
    final: np.ndarray,
    cost: np.ndarray,
) -> np.ndarray:
    """The best `use` of a MWh in another snapshot.

    To reach a later one, each level between must be able to rise, at `cost`. To reach an earlier one, each
    must be able to fall. After the last snapshot, a MWh is worth `final`.
    """
    later, earlier = np.full(use.shape, -np.inf), np.full(use.shape, -np.inf)
    times, stores = np.arange(len(use)), np.arange(use.shape[1])
    for _ in range(2):  # A cyclic store needs a second lap.
        for now in times[::-1]:
            after = levels.following[now], stores
            worth_after = levels.retained[after] * np.maximum(use[after], later[after])
            worth = np.where(levels.following[now] == NONE, final[now], worth_after) - cost[now]
            later[now] = np.where(can_rise[now], worth, -np.inf)
        for now in times:
            before = levels.previous[now], stores
            worth = (np.maximum(use[before], earlier[before]) + cost[before]) / levels.retained[now]
            earlier[now] = np.where((levels.previous[now] != NONE) & can_fall[before], worth, -np.inf)
    return np.maximum(later, earlier)


def _drawable(levels: Levels, outlets: list[Outlet]) -> tuple[np.ndarray, np.ndarray]:
    """The least and the most MWh that a snapshot can draw, from any level that could come before it."""
    most_in = levels.inflow - np.nansum([each.lower * each.drawn for each in outlets], axis=0)
    most_out = np.nansum([each.upper * each.drawn for each in outlets], axis=0)
    emptiest, fullest = levels.lower.copy(), levels.upper.copy()
    least, most = np.zeros(fullest.shape), np.zeros(fullest.shape)
    for now, previous in enumerate(levels.previous):
        before = previous, np.arange(previous.size)
        low, high = (
            np.where(previous == NONE, levels.initial, levels.retained[now] * reached[before])
            for reached in (emptiest, fullest)
        )
        least[now], most[now] = low - levels.upper[now], high + levels.inflow[now] - levels.lower[now]
        emptiest[now] = np.fmax(emptiest[now], low - most_out[now])
        fullest[now] = np.fmin(fullest[now], high + most_in[now])
    return least, most
