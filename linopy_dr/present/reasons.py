"""Why the stacks differ from truthful ones, in sentences made from the two replays."""

import re
from collections.abc import Iterator

import numpy as np
import xarray as xr

from linopy_dr.case import has_periods, periods_of
from linopy_dr.present.result import reserves, total
from linopy_dr.results.periods import period_means
from linopy_dr.runtime.formatting import money, number

SMALLEST_MOVE, CENT = 0.05, 0.005  # MW, and $
WORTH_SAYING = 0.02  # of the largest effect that a sentence has
EXAMPLES = 3


def reasons(result: xr.Dataset) -> list[str]:
    """For the periods or scenarios that gain the most, and for the one that loses the most."""
    if "truthful_load" not in result:
        return []
    said = []
    for opening, positions in _examples(result):
        for site in result.site.values:
            if sentences := " ".join(_sentences(result.sel(site=site).isel(scenario=positions))):
                where = f", at {site}" if result.sizes["site"] > 1 else ""
                said.append(f"{opening}{where}, {sentences}")
    return said or ["The stacks clear as truthful ones do: moving the prices gains nothing here."]


def _examples(result: xr.Dataset) -> Iterator[tuple[str, np.ndarray]]:
    """How each example's sentence opens, and the positions of the scenarios that it is about."""
    gain = total(result, "profit") - total(result, "truthful_site_profit")
    if has_periods(result):
        names, groups = when(list(periods_of(result))), list(periods_of(result).values())
        gain, count = period_means(result, gain), EXAMPLES
    else:
        names = [f"In scenario {label}" for label in result.scenario.values]
        groups = [np.array([position]) for position in range(gain.size)]
        gain, count = np.where(result.probability.values > 0, gain, 0), 1
        if gain.size > 1:
            yield "On average", np.arange(gain.size)
    for place, at in enumerate(notable(gain, count)):
        if gain.size > 1 and (gain[at] < 0 or place == 0):
            yield f"{names[at]}, which {'loses' if gain[at] < 0 else 'gains'} the most", groups[at]
        else:
            yield names[at], groups[at]


def notable(gain: np.ndarray, count: int) -> list[int]:
    """The positions of this many of the largest gains, and then of the largest loss."""
    order = np.argsort(-gain, kind="stable").tolist()
    gainers = [at for at in order[:count] if gain[at] > CENT]
    return [*gainers, order[-1]] if gain.min() < -CENT else gainers


def when(periods: list[str]) -> list[str]:
    """'At 12:00', with the date only if there are several."""
    stamps = [re.fullmatch(r"(?:(\d{4}-\d\d-\d\d)T)?(\d\d?:\d\d)", label) for label in periods]
    has_dates = len({stamp[1] for stamp in stamps if stamp}) > 1

    def opening(label: str, stamp: re.Match[str] | None) -> str:
        if not stamp:
            return f"In period {label}"
        date, time = stamp.groups()
        return f"At {time} on {date}" if has_dates and date else f"At {time}"

    return list(map(opening, periods, stamps))


def move(reserve: str, change: float, before: float, after: float, is_cause: bool = True) -> str:
    """'taking 54 MW less lowers the energy price from $386 to $333/MWh', or the like for a reserve's name.

    It claims a cause only where the price moves the way that this change pushes it.
    """
    verb, price = ("holding", "reserve price") if reserve else ("taking", "energy price")
    size = f"{number(abs(change), 0 if abs(change) >= 10 else 1)} MW {'more' if change > 0 else 'less'}"
    amount = f"{size if abs(change) >= SMALLEST_MOVE else 'the same'} {reserve or 'load'}"
    decimals = 0 if abs(after - before) >= 10 else 2
    was, now = (
        f"{'-' if round(p, decimals) < 0 else ''}${number(abs(p), decimals)}" for p in (before, after)
    )
    if was == now:
        return f"with {amount}, the {price} stays at {now}/MWh"
    if not is_cause or abs(change) < SMALLEST_MOVE or (change * (after - before) > 0) == bool(reserve):
        return f"with {amount}, the {price} goes from {was} to {now}/MWh"
    action = f"{verb} {amount if reserve else size} {'raises' if after > before else 'lowers'}"
    return f"{action} the {price} from {was} to {now}/MWh"


def _sentences(own: xr.Dataset) -> list[str]:
    """For one site, as means over some scenarios. Energy comes first, unless reserve gains more."""

    def mean(values: xr.DataArray) -> float:
        return float(np.average(values.values, weights=own.probability.values))

    reserve_gain = mean(own.reserve_profit - own.truthful_reserve_profit)
    energy_gain = mean(own.profit - own.truthful_site_profit) - reserve_gain
    exposed = own["load"] - own.get("site_hedge_quantity", 0)  # All that a result of release 0.1.0 can hold.
    saving = mean(own.get("energy_price_gain", (own.truthful_energy_price - own.energy_price) * exposed))
    margin, change = energy_gain - saving, mean(own["load"] - own.truthful_load)
    least = max(WORTH_SAYING * max(abs(saving), abs(margin), abs(reserve_gain)), CENT)
    said = []
    for name, part in reserves(own).items():
        paid = mean(part.ilr * part.reserve_price - part.truthful_ilr * part.truthful_reserve_price)
        if abs(paid) >= least:
            prices = mean(part.truthful_reserve_price), mean(part.reserve_price)
            earns = f"{name} earns {money(abs(paid))} an hour {'more' if paid > 0 else 'less'}"
            said.append(f"{move(name, mean(part.ilr - part.truthful_ilr), *prices)}, and {earns}.")
    if max(abs(saving), abs(margin)) >= least:
        reserve_leads = bool(said) and reserve_gain > max(energy_gain, 0)
        before, after = mean(own.truthful_energy_price), mean(own.energy_price)
        text = f"{move('', change, before, after, not reserve_leads)}. "
        text += _weighed(saving, margin, is_cut=change <= -SMALLEST_MOVE and after < before)
        if energy_gain < 0 and change * float(own.get("target_price", 0)) < -CENT:
            text += f" The energy target calls for {'more' if change > 0 else 'less'} load."
        said.insert(len(said) if reserve_leads else 0, text)
    return [text[0].upper() + text[1:] if place else text for place, text in enumerate(said)]


def _weighed(saving: float, margin: float, is_cut: bool) -> str:
    """What the change in price is worth, against what the change in production is."""
    if is_cut and saving > -margin >= CENT:
        forgone = f"the {money(-margin)} that the forgone production would have earned"
        return f"That saves {money(saving)} an hour, which is more than {forgone}."
    if is_cut and saving >= CENT > abs(margin):
        forgone = "at the higher price the forgone production would have earned nothing"
        return f"That saves {money(saving)} an hour, and {forgone}."
    effects = {"price": saving, "production": margin}
    parts = (f"change in {name} {_earns(value)}" for name, value in effects.items() if abs(value) >= CENT)
    return f"The {', and the '.join(parts)}."


def _earns(value: float) -> str:
    return f"{'gains' if value > 0 else 'costs'} {money(abs(value))} an hour"
