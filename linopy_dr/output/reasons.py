"""Why the stacks differ from truthful ones, in sentences made from the two replays."""

import re

import numpy as np
import xarray as xr

from linopy_dr.case import has_periods, periods_of
from linopy_dr.output.results import reserves, total
from linopy_dr.results.day_summary import period_means
from linopy_dr.runtime.formatting import money, number

SMALLEST_MOVE, CENT = 0.05, 0.005  # MW, and $
WORTH_SAYING = 0.02  # of the largest effect that a sentence has
EXAMPLES = 3


def reasons(result: xr.Dataset) -> list[str]:
    """For the periods or scenarios that gain the most, and for the one that loses the most."""
    if "truthful_load" not in result:
        return []
    chance, everything = result.probability.values, np.arange(result.sizes["scenario"])
    gain = total(result, "profit") - total(result, "truthful_site_profit")
    if has_periods(result):
        names, groups = when(list(periods_of(result))), list(periods_of(result).values())
        gain, shown, most = period_means(result, gain), [], EXAMPLES
    else:
        names, groups = (
            [f"In scenario {label}" for label in result.scenario.values],
            list(everything[:, None]),
        )
        gain, shown, most = gain * (chance > 0), [("On average", everything)] * (chance.size > 1), 1
    for place, at in enumerate(notable(gain, most)):
        rank = ", which loses the most" if gain[at] < 0 else ", which gains the most" * (not place)
        shown.append((names[at] + rank * (gain.size > 1), groups[at]))
    said = []
    for opening, positions in shown:
        for site in result.site.values:
            own = result.sel(site=site).isel(scenario=positions)
            if sentences := " ".join(_sentences(own)):
                said.append(f"{opening}{f', at {site}' * (result.sizes['site'] > 1)}, {sentences}")
    return said or ["The stacks clear as truthful ones do: moving the prices gains nothing here."]


def notable(gain: np.ndarray, most: int) -> list[int]:
    order = np.argsort(-gain, kind="stable")
    return [int(at) for at in order[:most] if gain[at] > CENT] + [int(order[-1])] * bool(gain.min() < -CENT)


def when(periods: list[str]) -> list[str]:
    """'At 12:00', with the date only if there are several."""
    stamps = [re.fullmatch(r"(?:(\d{4}-\d\d-\d\d)T)?(\d\d?:\d\d)", label) for label in periods]
    has_dates = len({stamp[1] for stamp in stamps if stamp}) > 1
    return [
        f"At {stamp[2]}{f' on {stamp[1]}' * (has_dates and bool(stamp[1]))}"
        if stamp
        else f"In period {label}"
        for label, stamp in zip(periods, stamps, strict=True)
    ]


def move(verb: str, change: float, what: str, price: str, before: float, after: float) -> str:
    """'taking 54 MW less lowers the energy price from $386 to $333'."""
    size = number(abs(change), 0 if abs(change) >= 10 else 1)
    amount = f"{size} MW {'more' if change > 0 else 'less'}{what}"
    amount = amount if abs(change) >= SMALLEST_MOVE else f"the same{what or ' load'}"
    decimals = 0 if abs(after - before) >= 10 else 2
    was, now = (f"{'-' * bool(round(p, decimals) < 0)}${number(abs(p), decimals)}" for p in (before, after))
    if was == now:
        return f"{verb} {amount} leaves the {price} at {now}/MWh"
    if abs(change) < SMALLEST_MOVE:
        return f"with {amount}, the {price} goes from {was} to {now}/MWh"
    return f"{verb} {amount} {'raises' if after > before else 'lowers'} the {price} from {was} to {now}/MWh"


def _sentences(own: xr.Dataset) -> list[str]:
    """For one site, as means over some scenarios."""

    def mean(values: xr.DataArray) -> float:
        return float(np.average(values.values, weights=own.probability.values))

    reserve_gain = mean(own.reserve_profit - own.truthful_reserve_profit)
    energy_gain = mean(own.profit - own.truthful_site_profit) - reserve_gain
    exposed = own["load"] - own.get("site_hedge_quantity", 0)  # All that a result of release 0.1.0 can hold.
    saving = mean(own.get("energy_price_gain", (own.truthful_energy_price - own.energy_price) * exposed))
    margin, change = energy_gain - saving, mean(own["load"] - own.truthful_load)
    least = max(WORTH_SAYING * max(abs(saving), abs(margin), abs(reserve_gain)), CENT)
    said = []
    if max(abs(saving), abs(margin)) >= least:
        text = move(
            "taking", change, "", "energy price", mean(own.truthful_energy_price), mean(own.energy_price)
        )
        if change <= -SMALLEST_MOVE and saving > -margin > -CENT:
            text += f". That saves {money(saving)} an hour, " + (
                f"which is more than the {money(-margin)} that the forgone production would have earned."
                if -margin >= CENT
                else "and at the higher price the forgone production would have earned nothing."
            )
        else:
            effects = {"the change in price": saving, "the change in production": margin}
            parts = [f"{name} {_earns(value)}" for name, value in effects.items() if abs(value) >= CENT]
            text += f". T{', and '.join(parts)[1:]}."
        if energy_gain < 0 and change * float(own.get("target_price", 0)) < -CENT:
            text += f" The energy target calls for {'more' if change > 0 else 'less'} load."
        said.append(text)
    for name, part in reserves(own).items():
        paid = mean(part.ilr * part.reserve_price - part.truthful_ilr * part.truthful_reserve_price)
        if abs(paid) >= least:
            prices = mean(part.truthful_reserve_price), mean(part.reserve_price)
            text = move("holding", mean(part.ilr - part.truthful_ilr), f" {name}", "reserve price", *prices)
            said.append(f"{text[0].upper() if said else text[0]}{text[1:]}, which {_earns(paid)}.")
    return said


def _earns(value: float) -> str:
    return f"{'gains' if value > 0 else 'costs'} {money(abs(value))} an hour"
