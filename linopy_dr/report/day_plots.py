"""A day's load, prices, energy and stacks, period by period."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from linopy_dr.case import has_periods
from linopy_dr.errors import InputError
from linopy_dr.present.energy import target_of
from linopy_dr.present.result import OUTCOMES, Result, chosen, open_result, reserves
from linopy_dr.report import style
from linopy_dr.results.periods import period_means, period_quantiles

MEAN: style.Look = {"color": style.BLUE, "linewidth": 2.2, "baseline": None, "zorder": 3}
TRUTHFUL: style.Look = {"color": style.INK, "linestyle": ":", "linewidth": 1.3, "zorder": 4}


def plot_day(result: Result, site: str | None = None) -> Figure:
    """Load, ILR and their prices by period, with their spread.

    Args:
        result: A solution or a simulation, or the path of its NetCDF file.
        site: The site to show; by default the first.
    """
    own, at = _site(result, site)
    products = [("Load", "Energy price", own, "load", "energy_price")]
    for name, part in reserves(own).items():
        if part.ilr.max() > 0:
            products.append((name, name.replace("ILR", "Reserve price"), part, "ilr", "reserve_price"))
    figure, grid = style.panels(len(products), 2, height=2.9)
    for (left, right), (quantity_name, price_name, part, quantity, price) in zip(grid, products, strict=True):
        left.set_ylim(0, 1.06 * np.max(_spread(left, part, quantity)) or 1)
        style.label(left, f"{quantity_name} at {at}", "", f"{quantity_name} (MW)")
        # Prices may be zero for half the day, so the dearer periods set the scale.
        typical = np.quantile(np.abs(period_means(part, part[price].values)), [0.8])
        units = style.fit_prices(right, _spread(right, part, price), typical)
        style.label(right, price_name, "", f"Price ({units})")
    for axes in grid.flat:
        style.period_ticks(axes, own.period.values, 6)
    return style.finished(figure)


def _site(result: Result, site: str | None) -> tuple[xr.Dataset, str]:
    result = open_result(result, OUTCOMES)
    if not has_periods(result):
        raise InputError("The result has no periods. Give that of a case with periods.")
    name = chosen(result, "site", site)[0]
    return result.sel(site=name), style.short(name, 18)


def _spread(axes: Axes, own: xr.Dataset, name: str) -> list[np.ndarray]:
    """Draw a variable's mean and range by period, and return what was drawn."""
    edges = np.arange(own.sizes["period"] + 1)
    lowest, low, high, highest = period_quantiles(own, own[name].values, [0, 0.1, 0.9, 1])
    axes.stairs(period_means(own, own[name].values), edges, **MEAN, label="Expected")
    for top, bottom, alpha, label in (
        (high, low, 0.5, "10% to 90%"),
        (highest, lowest, 0.25, "All scenarios"),
    ):
        axes.stairs(top, edges, baseline=bottom, fill=True, color=style.SKY, alpha=alpha, label=label)
    if f"truthful_{name}" not in own:
        return [lowest, highest]
    truthful = period_means(own, own[f"truthful_{name}"].values)
    axes.stairs(truthful, edges, baseline=None, **TRUTHFUL, label="Bidding truthfully")
    return [lowest, highest, truthful]


def plot_energy(result: Result, site: str | None = None) -> Figure:
    """The energy used as the day goes on, against the target.

    Args:
        result: A solution or a simulation, or the path of its NetCDF file.
        site: The site to show; by default the first.
    """
    own, at = _site(result, site)
    hours, load = float(own.attrs["period_hours"]), own["load"].values
    mean = period_means(own, load)
    deviation = hours * np.sqrt((period_means(own, load**2) - mean**2).clip(0))
    figure, grid = style.panels(1, 1, height=3.2)
    axes, edges, used = grid[0, 0], np.arange(mean.size + 1), so_far(hours * mean)
    axes.plot(edges, used, color=style.BLUE, linewidth=2.2, zorder=3, label="Expected")
    for spread, alpha, label in (
        (np.sqrt(so_far(deviation**2)), 0.5, "± 1 deviation, periods independent"),
        (so_far(deviation), 0.25, "± 1 deviation, periods together"),
    ):
        axes.fill_between(
            edges, used - spread, used + spread, color=style.SKY, alpha=alpha, lw=0, label=label
        )
    if "truthful_load" in own:
        truthful = so_far(hours * period_means(own, own.truthful_load.values))
        axes.plot(edges, truthful, **TRUTHFUL, label="Bidding truthfully")
    draw_target(axes, own)
    style.period_ticks(axes, own.period.values, 12)
    style.label(axes, f"Energy used so far at {at}", "", "Energy (MWh)")
    return style.finished(figure, 6)


def so_far(values: np.ndarray) -> np.ndarray:
    return np.append(0, values.cumsum())


def draw_target(axes: Axes, own: xr.Dataset) -> None:
    least, most = target_of(own)
    ends = {"Target": least} if least == most else {"Least energy": least, "Most energy": most}
    for (name, end), dash in zip(ends.items(), ("-", "-."), strict=False):
        if end > 0:
            axes.axhline(end, color=style.RED, linestyle=dash, linewidth=1.3, label=name)
            axes.update_datalim([(0, end)])
    axes.autoscale_view()
    axes.set_ylim(bottom=0)


def plot_day_stacks(result: Result, site: str | None = None) -> Figure:
    """Each period's stacks as columns of tranches, shaded by price.

    Args:
        result: A solution or a simulation, or the path of its NetCDF file.
        site: The site to show; by default the first.
    """
    own, at = _site(result, site)
    if "bid_price" not in own:
        raise InputError("The result has no stacks. Give one that was found without --no-monotone.")
    stacks = [("Bid", "bid", own, own["load"] - own.get("site_firm_load", 0))]
    stacks += [
        (name, "ilr", part, part.ilr) for name, part in reserves(own).items() if part.ilr_quantity.count()
    ]
    figure, grid = style.panels(len(stacks), 1, height=2.9)
    for axes, (name, kind, part, cleared) in zip(grid[:, 0], stacks, strict=True):
        price, width = (
            part[f"{kind}_{x}"].transpose("period", "tranche").values for x in ("price", "quantity")
        )
        top, (period, tranche) = np.nancumsum(width, axis=1), np.nonzero(width > 0)
        boxes = [
            [(p + 0.08, low), (p + 0.92, low), (p + 0.92, high), (p + 0.08, high)]
            for p, low, high in zip(period, (top - width)[period, tranche], top[period, tranche], strict=True)
        ]
        if boxes:
            shapes = PolyCollection(boxes, array=price[period, tranche], edgecolors="white", linewidths=0.4)
            style.shade_by_price(figure, axes, shapes)
        else:
            style.note(axes, "Nothing is bid")
        look = style.CLEARED | {"markeredgewidth": 1, "markersize": 6.5 if len(top) <= 48 else 4}
        middles = np.arange(len(top)) + 0.5
        axes.plot(middles, period_means(part, cleared.values), **look, zorder=5, label="Expected to clear")
        axes.set_ylim(0, 1.05 * top.max(initial=0) or 1)
        style.period_ticks(axes, own.period.values, 12)
        style.label(axes, f"{name} at {at}", "", "Tranches (MW)")
    return style.finished(figure)
