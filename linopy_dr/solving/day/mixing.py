"""Meet the targets, by choosing for each period among the bids that are best at nearby prices."""

import numpy as np
import xarray as xr

from linopy_dr.pricemap.outlook import Choice, best_of
from linopy_dr.results.figures import profit_figures
from linopy_dr.runtime import progress
from linopy_dr.runtime.arrays import Floats
from linopy_dr.solving.day.fitting import Fit
from linopy_dr.solving.day.periods import Day
from linopy_dr.solving.day.pricing import Seen, priced
from linopy_dr.solving.day.results import penalty_per_hour, totals
from linopy_dr.solving.day.targets import Targets, unreachable
from linopy_dr.stacks.arrays import Stacks

PRICE_STEPS = np.array([0, 0.002, -0.002, 0.01, -0.01, 0.04, -0.04, 0.15, -0.15, 0.5, -0.5])
TRIMMED = 4  # Choices on each side of what the other periods leave.
RULED_OUT = -1e6  # A choice that earns this much less than the fitted one, and than nothing, breaks a limit.


def meeting_targets(
    day: Day, fits: dict[str, Fit], seen: Seen, targets: Targets, price: Floats, truthful: xr.Dataset
) -> dict[str, Stacks]:
    progress.report("Meeting the target")
    menus = _Menus(
        [fit.outlook.fitted for fit in fits.values() if fit.outlook], targets, day.options.margin_allowed
    )
    if sites := np.flatnonzero((price != 0) | (targets.outside(menus.energy) > 0)).tolist():
        centre = priced(targets, seen, price)
        for period, outlooks in enumerate(seen):
            for outlook in outlooks:
                menus.offer(period, outlook.fitted, price)
            for site, step in ((site, step) for site in sites for step in PRICE_STEPS):
                at = centre + step * max(abs(centre[site]), 1) * (np.arange(price.size) == site)
                menus.offer(period, best_of(outlooks, at, site), price)
        menus.choose()
        for site in np.flatnonzero(centre).tolist():
            menus.trim(site, centre)
    for site in np.flatnonzero(targets.is_broken(menus.energy)).tolist():
        reason = f"the nearest that stacks came within the plant's limits is {menus.energy[site]:,.2f} MWh"
        raise unreachable(day.case, site, reason)

    figures = profit_figures(day.case, truthful, penalty_per_hour(day.case, truthful))
    total, used = figures["risk_adjusted_profit"] * targets.hours * len(fits), totals(day.case, truthful)[1]
    ours = targets.hours * sum(choice.profit for choice in menus.chosen) - targets.cost(menus.energy)
    plain = {label: fit.truthful_stacks for label, fit in fits.items() if fit.truthful_stacks}
    is_admissible = len(plain) == len(fits) and not (
        truthful.over_limit.any() or targets.is_broken(used).any()
    )
    if is_admissible and total > ours + 1e-7 * abs(ours) + 1e-4:
        return plain
    return {
        label: each.outlook.made_safe(each, price) for label, each in zip(fits, menus.chosen, strict=True)
    }


class _Menus:
    """What each period may submit, beginning with its fitted stacks, and the best choice so far."""

    def __init__(self, fitted: list[Choice], targets: Targets, margin: float) -> None:
        self.menus, self.chosen = [[choice] for choice in fitted], fitted
        self.targets, self.margin = targets, margin

    @property
    def energy(self) -> Floats:
        return self.targets.hours * np.sum([choice.load for choice in self.chosen], axis=0)

    def offer(self, period: int, choice: Choice, price: Floats) -> None:
        """The fitted stacks are the safest, so others must beat them by the margin that safety had."""
        menu = self.menus[period]
        offered = choice._replace(profit=choice.profit - self.margin * abs(menu[0].value(price)))
        is_new = not any(
            each.profit >= offered.profit and np.allclose(each.load, choice.load, 0, 1e-6) for each in menu
        )
        if is_new and choice.profit > RULED_OUT + min(menu[0].profit, 0):
            menu.append(offered)

    def choose(self) -> None:
        self.chosen = self.targets.choose(self.menus)

    def trim(self, site: int, price: Floats) -> None:
        """Whole choices seldom land on the target, so bring the likeliest to what the other periods leave."""
        end = self.targets.most[site] if price[site] > 0 else self.targets.least[site]
        room = (end - self.energy[site]) / self.targets.hours
        for side in (-1, 1):
            tempting = sorted(
                (now.value(price) - choice.value(price), period, number)
                for period, (menu, now) in enumerate(zip(self.menus, self.chosen, strict=True))
                for number, choice in enumerate(menu)
                if side * (choice.load[site] - now.load[site] - room) > 0
                and choice.outlook.shares_all_but_bid(choice.stacks, site)
            )
            for _, period, number in tempting[:TRIMMED]:
                choice, load = self.menus[period][number], self.chosen[period].load[site] + room
                self.offer(
                    period, choice.outlook.brought_to(choice, site, load, at_most=price[site] > 0), price
                )
        self.choose()
