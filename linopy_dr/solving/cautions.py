"""What a user should know before trusting a result, or submitting its stacks."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from linopy_dr.case import has_periods, periods_of
from linopy_dr.case.periods import of_period
from linopy_dr.errors import warn
from linopy_dr.results.replay import listed_scenarios
from linopy_dr.runtime.formatting import exact
from linopy_dr.stacks.arrays import has_blocks

NEAR_SHORTFALL = 0.9
NO_QUANTITY = 1e-6  # MW
ENOUGH_SCENARIOS = 5
NOTABLE_SHARE = 0.02  # Of a site's flexible load


class Penalty(NamedTuple):
    """A price that the market charges itself for falling short: on which product, and for which variable."""

    setting: str
    product: str
    variable: str
    sign: int = 1


PENALTIES = [
    Penalty("energy_shortfall_price", "energy", "energy_shortfall"),
    Penalty("energy_scarcity_price", "energy", "demand_shed"),
    Penalty("energy_surplus_price", "energy", "energy_surplus", -1),
    Penalty("reserve_shortfall_price", "reserve", "reserve_shortfall"),
    Penalty("reserve_scarcity_price", "reserve", "risk_uncovered"),
    Penalty("risk_shortfall_price", "reserve", "risk_shortfall"),
]


def caveats(case: xr.Dataset, result: xr.Dataset, is_contradicted: bool = False) -> str | None:
    """What stands at the top of a result, a sentence to a line. Each is also given as a warning."""
    said = list(penalty_price_caveats(case, result))
    if "bid_all_or_nothing" in result and (result.bid_all_or_nothing == 1).any() and not has_blocks(case):
        said.append(
            "These stacks have all-or-nothing tranches, and the case has no such blocks. The bound that "
            "`run` gives for it covers only divisible tranches, so these may earn more than that."
        )
    for sentence in said:
        warn(sentence)
    if is_contradicted:  # This has had its warning, with the figures.
        said.append("The stacks do not earn what the search expected of them, so better ones may exist.")
    return "\n".join(said) or None


def penalty_price_caveats(case: xr.Dataset, result: xr.Dataset) -> Iterator[str]:
    """Says where a price that the result rests on is one of the case's penalties, and not an offer."""

    def named(where: np.ndarray) -> str:
        return listed_scenarios(case.scenario.copy(data=where))

    is_possible = case.probability.values > 0
    for penalty in PENALTIES:
        given = case[penalty.setting].values if penalty.setting in case else np.zeros(0)
        if not (given > 0).any():
            continue
        price = float(given[given > 0].min())
        level = penalty.sign * NEAR_SHORTFALL * price
        name = penalty.setting.replace("_", " ")
        said = f"the {name} of {exact(price, 0)} $/MWh, which is a setting and not an offer"
        if "load" not in result:
            prices = _values(result, "node_price" if penalty.product == "energy" else "island_reserve_price")
            if (where := _any_by_scenario(prices / level >= 1)).any():
                yield f"Prices in {named(where)} are at or near {said}."
            continue
        own = _is_paid_near(case, result, penalty.product, level) | _is_set_by(case, result, penalty.variable)
        if (where := own & is_possible).any():
            yield f"In {named(where)}, this result rests on {said}."
        elif "truthful_load" in result:
            where = _is_paid_near(case, result, penalty.product, level, "truthful_") & is_possible
            if where.any():
                yield f"In {named(where)}, the truthful profit, and so the gain, rest on {said}."


def _values(result: xr.Dataset, name: str) -> np.ndarray:
    """With the scenario first, which in a study it need not be."""
    return result.variables[name].transpose("scenario", ...).values


def _any_by_scenario(where: np.ndarray) -> np.ndarray:
    return np.asarray(where.reshape(len(where), -1).any(axis=1))


def _is_exposed(case: xr.Dataset, result: xr.Dataset, product: str, prefix: str = "") -> np.ndarray:
    """Where a site's profit depends on its energy price, or else on its reserve price."""
    if product != "energy":
        return _values(result, f"{prefix}ilr") > NO_QUANTITY
    has_contracts = "contract_quantity" in case or bool(case.site_hedge_quantity.values.any())
    return (_values(result, f"{prefix}load") > NO_QUANTITY) | has_contracts


def _is_paid_near(
    case: xr.Dataset, result: xr.Dataset, product: str, level: float, prefix: str = ""
) -> np.ndarray:
    """The scenarios in which a site trades at this level of price, or further from zero."""
    is_beyond = _values(result, f"{prefix}{product}_price") / level >= 1
    return _any_by_scenario(is_beyond & _is_exposed(case, result, product, prefix))


def _is_set_by(case: xr.Dataset, result: xr.Dataset, variable: str) -> np.ndarray | bool:
    """The scenarios in which a penalty has a share in a price at which a site trades, as a loop can cause."""
    if "setter_price" not in result:
        return False
    is_marginal = (result.setter_role.values == "tranche") & (result.setter_name.values == variable)
    for_energy = result.setter_product.values == "energy"
    energy, reserve = (
        (is_marginal & own).any(axis=1) & _any_by_scenario(_is_exposed(case, result, product))
        for product, own in (("energy", for_energy), ("reserve", ~for_energy))
    )
    return energy | reserve


def caution(results: xr.Dataset, case: xr.Dataset) -> None:
    _warn_of_scarcity_pricing(results, case)
    _warn_of_few_scenarios(case)
    _warn_of_no_room(case)
    _warn_of_unbid_load(results, case)


def _warn_of_unbid_load(results: xr.Dataset, case: xr.Dataset) -> None:
    """A bid's backstop takes a tranche, so a bid that needs them all has none."""
    limit, room = float(case.max_bid_tranches), case.site_max_load - case.site_firm_load
    for label, own in periods_of(case).items():
        width = results.bid_quantity.sel(period=label) if has_periods(case) else results.bid_quantity
        flexible = room.isel(scenario=own).min("scenario")
        unbid = flexible - width.sum("tranche")
        is_short = (unbid > NOTABLE_SHARE * flexible) & (width.count("tranche") >= max(limit, 1))
        for site, left in unbid[is_short].to_series().items():
            warn(
                f"The bid of {site}{of_period(label)} needs all of max_bid_tranches ({limit:g}), and leaves "
                f"{left:,.1f} MW unbid. That load is not bought, however cheap power turns out to be."
            )
            return


def _warn_of_no_room(case: xr.Dataset) -> None:
    least = float(case.get("min_tranche", 0.0))
    for site, room in (
        (case.site_max_load - case.site_firm_load).max("scenario").to_series().items() if least else ()
    ):
        if 0 < room < least:
            warn(
                f"{site} can bid nothing: it has {room:g} MW of flexible load, and min_tranche is {least:g}."
            )


def _warn_of_few_scenarios(case: xr.Dataset) -> None:
    counts = [np.count_nonzero(case.probability.values[own]) for own in periods_of(case).values()]
    if min(counts) < ENOUGH_SCENARIOS:
        warn(
            f"Too few scenarios to trust ({min(counts)} for a pair of stacks): the market will differ, "
            "and the stacks may earn less than is shown. `drmodel scenarios` makes more from a forecast."
        )


def _warn_of_scarcity_pricing(results: xr.Dataset, case: xr.Dataset) -> None:
    shortfall = min(
        float(case.reserve_shortfall_price), float(np.nanmin(case.get("reserve_scarcity_price", np.inf)))
    )
    highest = float(results.ilr_price.fillna(0).max())
    if highest >= NEAR_SHORTFALL * shortfall > 0:
        warn(
            f"ILR is offered at {highest:,.2f} $/MWh, near or above the reserve shortfall price of "
            f"{shortfall:,.0f}. Market conduct rules may forbid that; the setting max_ilr_price caps it."
        )
