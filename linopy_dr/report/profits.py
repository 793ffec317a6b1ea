"""Profit by scenario, against truthful bidding and clairvoyance."""

import numpy as np
from matplotlib.figure import Figure

from linopy_dr.present.result import OUTCOMES, Result, open_result, total
from linopy_dr.report import style

MOST_BARS = 150
PARTS = {"Energy": "energy_profit", "Reserve": "reserve_profit", "Contracts": "contract_profit"}


def plot_profit(result: Result) -> Figure:
    """Each scenario's profit from energy, reserve and contracts. Beyond 150, neighbours are averaged.

    Args:
        result: A solution or a simulation, or the path of its NetCDF file.
    """
    result = open_result(result, OUTCOMES)
    count = result.sizes["scenario"]
    group = -(-count // MOST_BARS)
    firsts = np.arange(0, count, group)
    places, size = np.arange(firsts.size), float(np.clip(330 / firsts.size, 3, 8))

    def bars(name: str) -> np.ndarray:
        return np.add.reduceat(total(result, name), firsts) / np.diff(firsts, append=count)

    figure, grid = style.panels(1, 1)
    axes, width = grid[0, 0], 0.8 if firsts.size > 12 else 0.5
    above, below = np.zeros((2, firsts.size))
    for (name, variable), colour in zip(PARTS.items(), (style.SKY, style.ORANGE, style.GREEN), strict=True):
        if variable in result:
            part = bars(variable)
            axes.bar(places, part, width, bottom=np.where(part < 0, below, above), color=colour, label=name)
            above, below = above + part.clip(min=0), below + part.clip(max=0)
    axes.axhline(0, color=style.GREY, linewidth=0.8)
    if ((below < 0) & (above > 0)).any():
        axes.plot(places, above + below, **style.CLEARED, markersize=size, zorder=4, label="Net profit")
    if "truthful_site_profit" in result:
        axes.plot(places, bars("truthful_site_profit"), **style.TRUTHFUL, markersize=size, label="Truthful")
    if "clairvoyant_site_profit" in result:
        look = style.CLAIRVOYANT | {"color": style.INK, "markeredgewidth": 0.8}
        axes.plot(places, bars("clairvoyant_site_profit"), **look, markersize=size, label="Clairvoyant")
    axes.use_sticky_edges = False
    style.name_ticks(axes, result.scenario.values[firsts].tolist())
    across = "Scenario" if group == 1 else f"Scenarios, averaged {group} at a time"
    style.label(axes, "Profit by scenario", across, "Profit ($/h)")
    return style.finished(figure, 6)
