"""Meet the targets, by choosing for each period among the bids that are best at nearby prices."""

import numpy as np
import xarray as xr

from linopy_dr.pricemap.outlook import Choice, Outlook
from linopy_dr.runtime import progress
from linopy_dr.runtime.arrays import Floats
from linopy_dr.solving.day.fitting import Fit
from linopy_dr.solving.day.periods import Day
from linopy_dr.solving.day.pricing import priced
from linopy_dr.solving.day.results import totals
from linopy_dr.solving.day.targets import Targets, unreachable
from linopy_dr.stacks.arrays import BID, Stacks

PRICE_STEPS = np.array([0, 0.002, -0.002, 0.01, -0.01, 0.04, -0.04, 0.15, -0.15, 0.5, -0.5])
TRIMMED = 4
RULED_OUT = -1e6  # A choice that earns this much less than the fitted one breaks a limit.


def meeting_targets(
    day: Day, fits: dict[str, Fit], targets: Targets, price: Floats, truthful: xr.Dataset
) -> dict[str, Stacks]:
    progress.report("Meeting the target")
    outlooks = [fit.outlook for fit in fits.values() if fit.outlook]
    menus = [[each.measure(each.stacks, 0)] for each in outlooks]
    chosen = [menu[0] for menu in menus]

    def energy() -> Floats:
        return targets.hours * np.sum([choice.load for choice in chosen], axis=0)

    def offer(period: int, choice: Choice) -> None:
        # The fitted stacks are the safest, so others must beat them by the margin that safety was allowed.
        fitted = menus[period][0]
        handicap = day.options.margin_allowed * abs(float(fitted.profit - price @ fitted.load))
        if choice.profit > fitted.profit + RULED_OUT or choice.profit > RULED_OUT:
            menus[period].append(choice._replace(profit=choice.profit - handicap))

    if (sites := np.flatnonzero((price != 0) | (targets.outside(energy()) > 0))).size:
        centre = priced(targets, outlooks, price)
        for site, step in ((int(site), step) for site in sites for step in PRICE_STEPS):
            at = centre + step * max(abs(centre[site]), 1) * (np.arange(price.size) == site)
            for period, outlook in enumerate(outlooks):
                offer(period, outlook.best(at, site))
        chosen = targets.choose(menus)
        # Whole choices seldom land on the target, so trim a few to what the other periods leave.
        for site in map(int, sites):
            end = targets.most[site] if centre[site] > 0 else targets.least[site]
            room, side = (end - energy()[site]) / targets.hours, np.sign(centre[site])
            tempting = sorted(
                (centre @ choice.load - choice.profit - (centre @ now.load - now.profit), period, number)
                for period, (menu, now) in enumerate(zip(menus, chosen, strict=True))
                for number, choice in enumerate(menu)
                if side
                and side * (choice.load[site] - now.load[site] - room) > 0
                and _moves_only(choice, outlooks[period], site)
            )
            for _, period, number in tempting[:TRIMMED]:
                offer(
                    period,
                    outlooks[period].brought_to(
                        menus[period][number], site, chosen[period].load[site] + room
                    ),
                )
            chosen = targets.choose(menus) if tempting else chosen
    for site in np.flatnonzero(targets.is_broken(energy())).tolist():
        raise unreachable(
            day.case,
            site,
            f"the nearest that stacks came within the plant's limits is {energy()[site]:,.2f} MWh",
        )
    total, used = totals(day.case, truthful)
    ours = targets.hours * sum(choice.profit for choice in chosen) - targets.cost(energy())
    plain = {label: fit.truthful_stacks for label, fit in fits.items() if fit.truthful_stacks}
    is_admissible = len(plain) == len(fits) and not (
        truthful.over_limit.any() or targets.is_broken(used).any()
    )
    if is_admissible and total > ours + 1e-7 * abs(ours) + 1e-4:
        return plain
    return {
        label: each.made_safe(choice, price)
        for label, each, choice in zip(fits, outlooks, chosen, strict=True)
    }


def _moves_only(choice: Choice, outlook: Outlook, site: int) -> bool:
    return choice.stacks.without(site, BID).key() == outlook.stacks.without(site, BID).key()
