"""Clear every scenario with given stacks, and label what comes out."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import xarray as xr

from linopy_dr.errors import warn
from linopy_dr.market.decisions import DECISIONS
from linopy_dr.market.disjunctions import violated
from linopy_dr.market.dispatch import Dispatch, Start, dispatch
from linopy_dr.market.model import Market
from linopy_dr.market.published import published_prices
from linopy_dr.market.starts import borrowed_start
from linopy_dr.plant.plant import Plant
from linopy_dr.results.describe import ASSUMED
from linopy_dr.results.figures import profit_figures
from linopy_dr.results.price_setters import label_setters
from linopy_dr.runtime.arrays import Floats
from linopy_dr.runtime.workers import Workers
from linopy_dr.stacks.arrays import Stacks, site_array

TIE_SHARE = 1e-4  # Ties that can move the expected profit by less than this share go unmentioned.
WORTH_BORROWING = 2000  # rows; a smaller program clears quickly from cold
REPLAYS_KEPT = 6


def clear_all(
    market: Market,
    stacks: Stacks,
    workers: Workers,
    starts: Sequence[Start] | None = None,
    find_ties: bool = False,
    label: str = "Clearing the market",
) -> list[Dispatch]:
    programs = enumerate(market)
    if not starts and (first := next(iter(market))).matrix.shape[0] >= WORTH_BORROWING:
        lent = dispatch(first, stacks, None, find_ties)
        lent_places = market.places(0)
        others = (
            (program, stacks, borrowed_start(lent.start, lent_places, program, market.places(s)), find_ties)
            for s, program in programs
            if s
        )
        return [lent, *workers.run(dispatch, others, label)]
    tasks = ((program, stacks, starts[s] if starts else None, find_ties) for s, program in programs)
    return list(workers.run(dispatch, tasks, label))


class Replayer:
    """Clears a market with one set of stacks after another, and remembers the last few."""

    def __init__(self, market: Market, workers: Workers) -> None:
        self.market, self.workers = market, workers
        self.starts: Sequence[Start] | None = None
        self._kept: dict[bytes, tuple[bool, list[Dispatch]]] = {}

    @cached_property
    def plant(self) -> Plant:
        return Plant(self.market)

    def clear(self, stacks: Stacks, find_ties: bool = True) -> list[Dispatch]:
        key = stacks.key()
        if key not in self._kept or find_ties > self._kept[key][0]:
            cleared = clear_all(self.market, stacks, self.workers, self.starts, find_ties, "Replaying stacks")
            self._kept[key] = (find_ties, cleared)
            if len(self._kept) > REPLAYS_KEPT:
                del self._kept[next(iter(self._kept))]
        return self._kept[key][1]

    def outcome(self, stacks: Stacks, find_ties: bool = False) -> xr.Dataset:
        return outcome(self.plant, self.clear(stacks, find_ties))

    def expected_profit(self, stacks: Stacks, find_ties: bool = False) -> float:
        return expected(self.market.case, self.outcome(stacks, find_ties).profit)

    def objective(self, stacks: Stacks) -> float:
        """What a run maximises: the expected profit, less the cost of any risk."""
        return self.plant.objective(self.outcome(stacks, find_ties=True))


def outcome(plant: Plant, dispatches: Sequence[Dispatch]) -> xr.Dataset:
    return plant.earnings(*cleared_and_price(dispatches))


def cleared_and_price(dispatches: Sequence[Dispatch]) -> tuple[Floats, Floats]:
    return np.array([d.cleared for d in dispatches]), np.array([d.price for d in dispatches])


def expected(case: xr.Dataset, profit: xr.DataArray) -> float:
    return float(case.probability.values @ profit.sum("site", skipna=False).values)


def market_results(market: Market, dispatches: Sequence[Dispatch]) -> xr.Dataset:
    """The market's variables by name, `dual_*` for every constraint and bound, and prices."""
    values = market.label_columns([d.values for d in dispatches]).drop_vars(DECISIONS)
    bounds = market.label_columns([d.reduced_costs for d in dispatches]).drop_vars(DECISIONS)
    duals = market.label_rows([d.duals for d in dispatches])
    values, bounds, duals = market.units.restore(values, bounds, duals)
    pairs = list(zip(market, dispatches, strict=True))
    solved_again = market.case.scenario.copy(data=[d.start.integers.size > p.integers.size for p, d in pairs])
    prices = published_prices(market, duals, np.array([d.price for d in dispatches]))
    with market.files.running():
        prices = market.files["post_solve"].corrected(market.case, values, prices, solved_again)
        doubts = market.files["full_market"].doubts(market.case, values)
    doubts[
        "Prices are unreliable: no clearing was found without invented losses, or another broken condition,"
    ] = market.case.scenario.copy(data=[violated(p, d.values).any() for p, d in pairs])
    for doubt, where in doubts.items():
        if where.any():
            warn(f"{doubt} in {listed_scenarios(where)}.")
    results = xr.merge(
        [
            values.rename({name: "market_ilr" for name in values if name == "ilr"}),
            duals.rename({name: f"dual_{name}" for name in duals}),
            bounds.rename({name: f"dual_{name}_bounds" for name in bounds}),
            prices,
        ],
        join="outer",
        compat="override",
    )
    results["market_cost"] = ("scenario", [d.cost for d in dispatches])
    return results.rename({dim: "offer_tranche" for dim in results.dims if dim == "tranche"})


def site_data(case: xr.Dataset) -> xr.Dataset:
    """What a result keeps of its case, so that it can be read alone."""
    kept = case[["probability", *(name for name in case if str(name).startswith(ASSUMED))]]
    return kept.assign(site_island=("site", case.node_island.sel(node=case.site.values).values))


def credits(case: xr.Dataset) -> dict[str, str]:
    return {
        name: case.attrs[name] for name in ("title", "description", "assumed_errors") if case.attrs.get(name)
    }


def scenario_results(plant: Plant, stacks: Sequence[Stacks], dispatches: Sequence[Dispatch]) -> xr.Dataset:
    """What each scenario's clearing shows, with a warning for each tie or broken limit."""
    market, case = plant.market, plant.case
    own = outcome(plant, dispatches)
    theta = np.array([np.column_stack([d.theta.sum(axis=1), d.theta]) for d in dispatches]) + 0.0
    own["theta"] = site_array(theta, case, ("scenario", "site", "product"))[1]
    tied = _tied(plant, dispatches)
    own["tie_range"] = ("scenario", np.ptp(tied.profit, axis=0))
    setters = label_setters(market, stacks, [d.setters for d in dispatches])
    results = xr.merge(
        [own, site_data(case), setters, market_results(market, dispatches)],
        compat="override",
    )
    results.attrs = {**profit_figures(case, own), **credits(case)}
    _warn_of_ties(results)
    if results.over_limit.any():
        warn(f"The stacks {breach(plant, dispatches)}. See `over_limit` in the result.")
    elif tied.over_limit.any():
        where = listed_scenarios(case.scenario.copy(data=tied.over_limit.any(axis=0)))
        warn(f"The market has a tie in {where}: another correct clearing would break the plant's limits.")
    return results


def breach(plant: Plant, dispatches: Sequence[Dispatch]) -> str:
    """Says which of the plant's limits a replay breaks, and where."""
    where = outcome(plant, dispatches).over_limit.any("site")
    names = ", ".join(plant.broken_limits(*cleared_and_price(dispatches)))
    return f"break the plant's limits{names and f' ({names})'} in {listed_scenarios(where)}"


class _Tied(NamedTuple):
    """The equally cheap clearings that were found, over (clearing, scenario, ...)."""

    cleared: Floats
    price: Floats
    profit: Floats
    over_limit: np.ndarray


def _tied(plant: Plant, dispatches: Sequence[Dispatch]) -> _Tied:
    found = [[(d.cleared, d.price), *d.other_outcomes] for d in dispatches]
    count = max(map(len, found))
    # A scenario with fewer clearings than others repeats its first.
    padded = np.array([[own[n] if n < len(own) else own[0] for n in range(count)] for own in found])
    cleared, price = padded.transpose(2, 1, 0, 3, 4)
    accounts, over_limit = zip(*map(plant.profits, cleared, price), strict=True)
    return _Tied(cleared, price, np.sum(accounts, axis=(1, 3)), np.any(over_limit, axis=2))


def ties_at_stake(plant: Plant, dispatches: Sequence[Dispatch]) -> float:
    """How far other correct clearings could move the expected profit."""
    return float(plant.case.probability.values @ np.ptp(_tied(plant, dispatches).profit, axis=0))


def worst_outcome(plant: Plant, dispatches: Sequence[Dispatch]) -> xr.Dataset:
    """Like `outcome`, with each tie settled against the consumer."""
    tied = _tied(plant, dispatches)
    worst = tied.profit.argmin(axis=0), np.arange(len(dispatches))
    return plant.earnings(tied.cleared[worst], tied.price[worst])


def _warn_of_ties(results: xr.Dataset) -> None:
    at_stake = float(results.probability @ results.tie_range)
    if at_stake > TIE_SHARE * max(abs(results.expected_profit), 1):
        tied = results.tie_range >= results.tie_range.max() * 1e-3
        warn(
            f"The market has a tie in {listed_scenarios(tied)}: another correct clearing could move "
            f"the expected profit by {at_stake:,.2f} $/h. The firm load or a stack sits exactly on a price "
            "step; moving it by a tick settles the tie."
        )


def listed_scenarios(chosen: xr.DataArray) -> str:
    labels = [repr(str(label)) for label in chosen.scenario.values[chosen.values]]
    more = f" and {len(labels) - 3} more" if len(labels) > 3 else ""
    return f"scenario{'s' if len(labels) > 1 else ''} {', '.join(labels[:3])}{more}"
