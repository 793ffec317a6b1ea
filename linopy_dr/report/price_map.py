"""One scenario's prices at every load and ILR that the site could choose."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from linopy_dr.errors import InputError
from linopy_dr.present.result import Result, chosen, median_scenario, open_result
from linopy_dr.report import style

_MARKS: tuple[tuple[str, str, style.Look], ...] = (
    ("truthful_", "Truthful", style.TRUTHFUL | {"markersize": 9, "markeredgewidth": 2}),
    ("clairvoyant_", "Clairvoyant", style.CLAIRVOYANT | {"markersize": 11, "markeredgewidth": 2}),
    ("", "Cleared", style.CLEARED | {"markersize": 8}),
)


def plot_price_map(result: Result, scenario: str | None = None) -> Figure:
    """The energy and reserve price in each cell, with the outcome marked.

    Args:
        result: A solution, or the path of its NetCDF file.
        scenario: The scenario to show; by default that of the median profit.
    """
    result = open_result(result, ("solution",))
    if "cell_load" not in result:
        raise InputError(
            "The solution has no price maps. They are drawn for one site and one reserve class, "
            "in a market without integer decisions."
        )
    scenario = median_scenario(result) if scenario is None else chosen(result, "scenario", scenario)[0]
    own = result.sel(scenario=scenario).isel(site=0)
    corners = np.stack([own.cell_load.values, own.cell_ilr.values], axis=-1)
    cells = [cell[np.isfinite(cell).all(axis=1)] for cell in corners]
    firm, most = float(own.site_firm_load), float(own.site_max_load)
    most_ilr = min(float(own.site_max_ilr), most - firm)
    figure, grid = style.panels(1, 2)
    for axes, name in zip(grid[0], ("energy", "reserve"), strict=True):
        prices, title = own[f"cell_{name}_price"].values, f"{name.capitalize()} price"
        if most_ilr > 0:
            _shade(figure, axes, cells, prices, (firm, most, most_ilr))
            up, height = "ILR (MW)", "ilr"
        else:
            up, height = f"{title} ({_steps(axes, cells, prices, (firm, most))})", f"{name}_price"
        _mark(axes, own, height)
        margin = 0.05 * (most - firm or 1)
        axes.set_xlim(firm - margin, most + margin)
        style.label(axes, f"{title} in {style.short(scenario, 20)}", "Load (MW)", up)
    return style.finished(figure)


def _shade(
    figure: Figure,
    axes: Axes,
    cells: list[np.ndarray],
    prices: np.ndarray,
    limits: tuple[float, float, float],
) -> None:
    firm, most, most_ilr = limits
    # Cells reach a little beyond the limits, and those wholly outside would stretch the colours.
    inside = [
        at for at, cell in enumerate(cells) if cell.size and _within(cell.mean(axis=0), firm, most, most_ilr)
    ] or [at for at, cell in enumerate(cells) if cell.size]
    shapes = PolyCollection(
        [cells[at] for at in inside], array=prices[inside], edgecolors=(1, 1, 1, 0.55), linewidths=0.4
    )
    style.shade_by_price(figure, axes, shapes)
    axes.grid(visible=False)
    axes.set_ylim(-0.06 * most_ilr, 1.06 * most_ilr)


def _within(point: np.ndarray, firm: float, most: float, most_ilr: float) -> bool:
    return bool(0 <= point[1] <= min(most_ilr, point[0] - firm) and point[0] <= most)


def _steps(axes: Axes, cells: list[np.ndarray], prices: np.ndarray, loads: tuple[float, float]) -> str:
    """Without ILR the map is a strip, and is better drawn as a staircase."""
    steps = sorted(
        (cell[:, 0].min(), cell[:, 0].max(), price)
        for cell, price in zip(cells, prices, strict=True)
        if cell.size and cell[:, 1].min() <= 0 < cell[:, 1].max()
    )
    ends, shown = np.array(steps)[:, :2].clip(*loads).ravel(), np.array(steps)[:, 2]
    axes.plot(ends, shown.repeat(2), color=style.BLUE, linewidth=2.4)
    return style.fit_prices(axes, [shown], shown)


def _mark(axes: Axes, own: xr.Dataset, height: str) -> None:
    halo = [withStroke(linewidth=4, foreground="white")]
    for prefix, name, look in _MARKS:
        if f"{prefix}load" in own and (prefix or "bid_price" in own):
            place = own[f"{prefix}load"].values, own[f"{prefix}{height}"].values
            axes.plot(*place, **look, path_effects=halo, zorder=5, label=name)
