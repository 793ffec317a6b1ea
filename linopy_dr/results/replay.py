"""Clear every scenario with given stacks, and label what comes out."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from linopy_dr.errors import warn
from linopy_dr.market.conditions import broken
from linopy_dr.market.dispatch import Dispatch, Start, dispatch
from linopy_dr.market.model import DECISIONS, Market
from linopy_dr.market.published import published_prices
from linopy_dr.results.price_setters import label_setters
from linopy_dr.runtime.arrays import Floats
from linopy_dr.runtime.workers import Workers
from linopy_dr.stacks.arrays import Stacks, site_array, to_dataset

TIE_SHARE = 1e-4  # Ties that can move the expected profit by less than this share go unmentioned.
LIMIT_TOLERANCE = 1e-6
REPLAYS_KEPT = 6


def clear_all(
    market: Market,
    stacks: Stacks,
    workers: Workers,
    starts: Sequence[Start] | None = None,
    find_ties: bool = False,
    label: str = "Clearing the market",
) -> list[Dispatch]:
    tasks = ((program, stacks, starts[s] if starts else None, find_ties) for s, program in enumerate(market))
    return list(workers.run(dispatch, tasks, label))


class Replayer:
    """Clears a market with one set of stacks after another, and remembers the last few."""

    def __init__(self, market: Market, workers: Workers) -> None:
        self.market, self.workers = market, workers
        self.starts: Sequence[Start] | None = None
        self._kept: dict[bytes, tuple[bool, list[Dispatch]]] = {}

    def clear(self, stacks: Stacks, find_ties: bool = True) -> list[Dispatch]:
        key = stacks.key()
        if key not in self._kept or find_ties > self._kept[key][0]:
            cleared = clear_all(self.market, stacks, self.workers, self.starts, find_ties, "Replaying stacks")
            self._kept[key] = (find_ties, cleared)
            if len(self._kept) > REPLAYS_KEPT:
                del self._kept[next(iter(self._kept))]
        return self._kept[key][1]

    def outcome(self, stacks: Stacks, find_ties: bool = False) -> xr.Dataset:
        return outcome(self.market, self.clear(stacks, find_ties))

    def expected_profit(self, stacks: Stacks, find_ties: bool = False) -> float:
        return expected(self.market.case, self.outcome(stacks, find_ties).profit)


def earnings(market: Market, cleared: Floats, price: Floats) -> xr.Dataset:
    """The consumer's outcome, from arrays over (scenario, site, product)."""
    case, consumer = market.case, market.files["consumer"]
    bid, ilr = site_array(cleared, case, ("scenario", "site", "product"))
    energy_price, reserve_price = site_array(price, case, ("scenario", "site", "product"))
    load = bid + case.site_firm_load
    with market.files.running():
        energy = consumer.energy_profit(case, load, energy_price).transpose("scenario", "site")
        reserve = consumer.reserve_profit(case, ilr, reserve_price).transpose("scenario", "site")
    return xr.Dataset(
        {
            "load": load,
            "ilr": ilr,
            "energy_price": energy_price,
            "reserve_price": reserve_price,
            "profit": energy + reserve,
            "energy_profit": energy,
            "reserve_profit": reserve,
        }
    )


def outcome(market: Market, dispatches: Sequence[Dispatch]) -> xr.Dataset:
    return earnings(
        market, np.array([d.cleared for d in dispatches]), np.array([d.price for d in dispatches])
    )


def expected(case: xr.Dataset, profit: xr.DataArray) -> float:
    return float(case.probability.values @ profit.sum("site", skipna=False).values)


def market_results(market: Market, dispatches: Sequence[Dispatch]) -> xr.Dataset:
    """The market's variables by name, `dual_*` for every constraint and bound, and prices."""
    values = market.label_columns([d.values for d in dispatches]).drop_vars(DECISIONS)
    bounds = market.label_columns([d.reduced_costs for d in dispatches]).drop_vars(DECISIONS)
    duals = market.label_rows([d.duals for d in dispatches])
    pairs = list(zip(market, dispatches, strict=True))
    solved_again = market.case.scenario.copy(data=[d.start.integers.size > p.integers.size for p, d in pairs])
    prices = published_prices(market, duals, np.array([d.price for d in dispatches]))
    with market.files.running():
        prices = market.files["post_solve"].corrected(market.case, values, prices, solved_again)
        doubts = market.files["full_market"].doubts(market.case, values)
    doubts[
        "Prices are unreliable: no clearing was found without invented losses, or another broken condition,"
    ] = market.case.scenario.copy(data=[broken(p, d.values).any() for p, d in pairs])
    for doubt, where in doubts.items():
        if where.any():
            warn(f"{doubt} in {_listed(where)}.")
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
    kept = case[["probability", *(name for name in case if str(name).startswith("site_"))]]
    return kept.assign(site_island=("site", case.node_island.sel(node=case.site.values).values))


def credits(case: xr.Dataset) -> dict[str, str]:
    return {name: case.attrs[name] for name in ("title", "description") if case.attrs.get(name)}


def replay_results(market: Market, stacks: Stacks, dispatches: Sequence[Dispatch]) -> xr.Dataset:
    """Everything that one replay shows, with a warning for each tie or broken limit."""
    case = market.case
    own = outcome(market, dispatches)
    theta = np.array([np.column_stack([d.theta.sum(axis=1), d.theta]) for d in dispatches]) + 0.0
    own["theta"] = site_array(theta, case, ("scenario", "site", "product"))[1]
    own["tie_range"] = ("scenario", _tie_ranges(market, dispatches, own.profit))
    over_ilr = own.ilr > case.site_max_ilr + LIMIT_TOLERANCE
    own["over_limit"] = (own["load"] > case.site_max_load + LIMIT_TOLERANCE) | over_ilr.any(
        [dim for dim in over_ilr.dims if dim == "reserve_class"]
    )
    setters = label_setters(market, stacks, [d.setters for d in dispatches])
    results = xr.merge(
        [own, site_data(case), setters, to_dataset(stacks, case), market_results(market, dispatches)],
        compat="override",
    )
    results.attrs = {"expected_profit": expected(case, own.profit), **credits(case)}
    _warn_of_ties(results)
    if results.over_limit.any():
        warn(
            f"The stacks clear above max_load or max_ilr in {_listed(results.over_limit.any('site'))}. "
            "See `over_limit` in the result."
        )
    return results


def _tie_ranges(market: Market, dispatches: Sequence[Dispatch], profit: xr.DataArray) -> Floats:
    """How far each scenario's profit differs between the equally cheap clearings that were found."""
    profits = [profit.sum("site").values]
    for i in range(max(len(d.other_outcomes) for d in dispatches)):
        others = np.array(
            [d.other_outcomes[i] if i < len(d.other_outcomes) else (d.cleared, d.price) for d in dispatches]
        )
        profits.append(earnings(market, others[:, 0], others[:, 1]).profit.sum("site").values)
    return np.ptp(profits, axis=0)


def _warn_of_ties(results: xr.Dataset) -> None:
    at_stake = float(results.probability @ results.tie_range)
    if at_stake > TIE_SHARE * max(abs(results.expected_profit), 1):
        tied = results.tie_range >= results.tie_range.max() * 1e-3
        warn(
            f"The market has a tie in {_listed(tied)}: another correct clearing could move the expected "
            f"profit by {at_stake:,.2f} $/h. The firm load or a stack sits exactly on a price step; "
            "moving it by a tick settles the tie."
        )


def _listed(chosen: xr.DataArray) -> str:
    labels = [repr(str(label)) for label in chosen.scenario.values[chosen.values]]
    more = f" and {len(labels) - 3} more" if len(labels) > 3 else ""
    return f"scenario{'s' if len(labels) > 1 else ''} {', '.join(labels[:3])}{more}"
