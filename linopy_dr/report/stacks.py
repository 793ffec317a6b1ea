"""Each stack, drawn over the prices that it faces (Figs. 5 and 6 of the paper)."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from linopy_dr.present.result import (
    OUTCOMES,
    Result,
    chosen,
    of_period,
    open_result,
    reserves,
    tranches,
    whole_tranches,
)
from linopy_dr.report import style

MOST_CURVES, MOST_POINTS = 120, 1500


def plot_stacks(result: Result, site: str | None = None, period: str | None = None) -> Figure:
    """For each site: its stacks, the scenarios' supply curves, what cleared, and the clairvoyant points.

    Args:
        result: A solution or a simulation, or the path of its NetCDF file.
        site: The site to show; by default each.
        period: Of a day, the period to show; by default the first.
    """
    result = of_period(open_result(result, OUTCOMES), period)
    sites = chosen(result, "site", site)
    figure, grid = style.panels(len(sites), 1 + len(reserves(result)))
    result = result.isel(scenario=_spread(result, MOST_POINTS))
    for name, row in zip(sites, grid, strict=True):
        own, at = result.sel(site=name), style.short(name, 36 // len(row))
        _draw(row[0], own, "bid", f"Bid at {at}")
        for axes, (title, part) in zip(row[1:], reserves(own).items(), strict=True):
            _draw(axes, part, "ilr", f"{title} at {at}")
    return style.finished(figure, 7)


def _spread(result: xr.Dataset, most: int) -> slice:
    return slice(None, None, -(-result.sizes["scenario"] // most))


def _point(own: xr.Dataset, kind: str, prefix: str = "") -> tuple[np.ndarray, np.ndarray]:
    """Each scenario's cleared quantity and market price."""
    if kind == "ilr":
        return own[f"{prefix}ilr"].values, own[f"{prefix}reserve_price"].values
    return (own[f"{prefix}load"] - own.get("site_firm_load", 0)).values, own[f"{prefix}energy_price"].values


def _draw(axes: Axes, own: xr.Dataset, kind: str, title: str) -> None:
    quantity, price = _point(own, kind)
    size = 6.5 if quantity.size <= 20 else 5
    has_stack = f"{kind}_price" in own
    prices, widths = tranches(own, kind) if has_stack else np.zeros((2, 0))
    level = price
    framed, reach = [price, prices], max(quantity.max(), widths.sum())

    if f"{kind}_staircase_price" in own:
        few = own.isel(scenario=_spread(own, MOST_CURVES))
        corners = np.stack(
            [few[f"{kind}_staircase_{axis}"].values for axis in ("quantity", "price")], axis=-1
        )
        lines = [line[np.isfinite(line).all(axis=1)] for line in corners]
        alpha = float(np.clip(3 / np.sqrt(len(lines)), 0.3, 0.9))
        faced = LineCollection(lines, colors=style.GREY, linewidths=0.8, alpha=alpha, label="Prices faced")
        axes.add_collection(faced, autolim=False)
        reach = max(reach, *(line[:, 0].max(initial=0) for line in lines))
        if ends := [(line[:, 1].min(), line[:, 1].max()) for line in lines if line.size]:
            # The typical curve, short of a shortfall price that would dwarf everything else.
            framed.append(np.median(ends, axis=0).clip(-abs(price).max(), 3 * max(price.max(), 1)))
    if "truthful_load" in own:
        truthful = _point(own, kind, "truthful_")
        axes.plot(*truthful, **style.TRUTHFUL, markersize=size, zorder=4, label="Truthful")
        framed.append(truthful[1])
        reach = max(reach, truthful[0].max())
    if has_stack:
        level = price - (own.theta.values.reshape(price.size, -1).sum(axis=1) if "theta" in own else 0)
        framed.append(level)
        axes.plot(quantity, level, **style.CLEARED, markersize=size, zorder=5, label="Cleared")
        if (above := price > level + 1e-6).any():
            axes.vlines(quantity[above], level[above], price[above], style.INK, ":", linewidth=0.8, zorder=3)
            name = "Market price, if higher"
            axes.plot(quantity[above], price[above], "_", color=style.INK, markersize=8, zorder=4, label=name)
    if "clairvoyant_load" in own or not has_stack:
        best = _point(own, kind, "clairvoyant_" if has_stack else "")
        axes.plot(*best, **style.CLAIRVOYANT, markersize=size, zorder=4, label="Clairvoyant")
        framed.append(best[1])
        reach = max(reach, best[0].max())

    units = style.fit_prices(axes, framed, level)
    if widths.size:
        # A bid holds at any price above its first tranche's, and neither stack goes on past its last.
        first, last = axes.get_ylim()[:: -1 if kind == "bid" else 1]
        x, y = np.append(0, widths.cumsum()).repeat(2), np.concatenate([[first], prices.repeat(2), [last]])
        axes.plot(x, y, color=style.BLUE, linewidth=2.8, solid_joinstyle="miter", zorder=3, label="Stack")
        if kind == "bid" and (whole := whole_tranches(own)).any():
            right = widths.cumsum()[whole]
            axes.hlines(
                prices[whole],
                right - widths[whole],
                right,
                style.ORANGE,
                lw=7,
                zorder=2,
                label="All or nothing",
            )
    elif has_stack:
        style.note(axes, "Nothing is bid" if kind == "bid" else "No ILR is offered")
    axes.set_xlim(-0.02 * (reach or 1), 1.03 * (reach or 1))
    load = "Load above the firm load (MW)" if np.any(own.get("site_firm_load", 0)) else "Load (MW)"
    across, up = (load, "Energy price") if kind == "bid" else ("ILR (MW)", "Reserve price")
    style.label(axes, title, across, f"{up} ({units})")
