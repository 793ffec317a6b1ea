"""A figure for each study."""

from itertools import cycle

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator

from linopy_dr.present.result import Result, chosen, open_result, reserves
from linopy_dr.present.summary import tail_name
from linopy_dr.report import style
from linopy_dr.report.day_plots import draw_target, so_far
from linopy_dr.runtime.formatting import money, policy_name

_COLOURS = (style.BLUE, style.ORANGE, style.GREEN, style.INK, style.PURPLE, style.SKY, style.RED, style.GREY)
_VERSIONS: dict[str, style.Look] = {
    "without_ilr": {"color": style.ORANGE, "linestyle": "--", "zorder": 3, "label": "Without ILR"},
    "with_ilr": {"color": style.BLUE, "linewidth": 2.4, "label": "With ILR"},
}
_POLICIES: dict[str, style.Look] = {
    "stochastic": {"color": style.BLUE, "linewidth": 2.4},
    "expected_value": {"color": style.ORANGE, "linestyle": "--", "linewidth": 1.5},
    "truthful": {"color": style.INK, "linestyle": ":", "linewidth": 1.5},
    "clairvoyant": {"color": style.GREEN, "linewidth": 1},
}


def plot_study(result: Result, site: str | None = None) -> Figure:
    """The figure for a study's result.

    Args:
        result: A study's result, or the path of its NetCDF file.
        site: The site that a sweep or a backtest shows; by default the first.
    """
    result = open_result(result, ("study",))
    if result.attrs.get("vary") == "risk-weight":
        return _risk_weights(result)
    if of_one_site := {"sweep": _sweep, "backtest": _backtest}.get(result.attrs["study"]):
        return of_one_site(result.sel(site=chosen(result, "site", site)[0]))
    plots = {"formulations": _formulations, "sample-size": _sample_size, "policies": _policies}
    return plots[result.attrs["study"]](result)


def _sweep(result: xr.Dataset) -> Figure:
    """Figs. 1-4 of the paper."""
    figure, grid = style.panels(2, 2, height=3.1)
    (profit, quantities), (energy, reserve) = grid
    means = (
        result[["load", "ilr", "energy_price", "reserve_price"]].weighted(result.probability).mean("scenario")
    )
    level, dot = result.level.values, "." if result.sizes["level"] < 20 else ""
    for version, look in _VERSIONS.items():
        own = means.sel(version=version)
        profit.plot(level, result.expected_profit.sel(version=version), marker=dot, **look)
        quantities.plot(level, own["load"], marker=dot, **look)
        energy.plot(level, own.energy_price, marker=dot, **look)
        for (name, part), marker in zip(reserves(own).items(), cycle([dot, "s"]), strict=False):
            named = look | {"label": name.replace("ILR", look["label"], 1)}
            reserve.plot(level, part.reserve_price, marker=marker, markersize=4, **named)
            if version == "with_ilr":
                cleared = {"color": style.INK, "linestyle": ":", "zorder": 4, "label": f"Cleared {name}"}
                quantities.plot(level, part.ilr, marker=marker, markersize=4, **cleared)
    about = result.level.attrs
    across = (
        f"{about['long_name'].capitalize()} at {style.short(result.attrs['node'], 16)} ({about['units']})"
    )
    mean = "Mean " if result.sizes["scenario"] > 1 else ""
    for axes, title, up in (
        (profit, "profit", "Profit ($/h)"),
        (quantities, f"load and ILR at {style.short(result.site.item(), 16)}", "Load or ILR (MW)"),
        (energy, "energy price", "Energy price ($/MWh)"),
        (reserve, "reserve price", "Reserve price ($/MWh)"),
    ):
        axes.update_datalim([(level[0], 0)])
        axes.autoscale_view()
        style.label(axes, (mean + title)[0].upper() + (mean + title)[1:], across, up)
    return style.finished(figure)


def _risk_weights(result: xr.Dataset) -> Figure:
    figure, grid = style.panels(1, 2)
    (by_weight, frontier), weights = grid[0], result.level.values
    tail = f"Mean of the {tail_name(result)}"
    own = result.sel(version="with_ilr")
    expected, worst = own.expected_profit.values, own.tail_profit.values
    by_weight.plot(weights, expected, color=style.BLUE, linewidth=2.4, marker="o", label="Expected")
    by_weight.plot(weights, worst, color=style.RED, linestyle="--", marker="s", label=tail)
    frontier.plot(worst, expected, color=style.INK, marker="o")
    frontier.margins(0.15)
    frontier.set_aspect("equal", adjustable="datalim")  # Or a few cents of safety could look like a lot.
    ends = {(worst[0], expected[0]): f"weight {weights[0]:g}"}
    for place, text in ({(worst[-1], expected[-1]): f"weight {weights[-1]:g}"} | ends).items():
        if np.isfinite(place).all():
            frontier.annotate(text, place, xytext=(6, 7), textcoords="offset points", fontsize=style.SMALL)
    frontier.locator_params(axis="x", nbins=5)
    style.label(by_weight, "Profit by weight, with ILR", "Weight on the worst cases", "Profit ($/h)")
    style.label(frontier, "What safety costs", f"{tail} ($/h)", "Expected profit ($/h)")
    return style.finished(figure)


def _formulations(result: xr.Dataset) -> Figure:
    figure, grid = style.panels(2, result.sizes["variant"], height=2.9)
    sizes, seconds = result.sample_size.values, result.solve_seconds.values
    timed = np.append(seconds[np.isfinite(seconds)], 1)
    gap = 100 * result.gap.fillna(result.solver_gap)
    for variant, (times, gaps) in zip(result.variant.values, grid.T, strict=True):
        for name, colour, marker in zip(
            result.formulation.values, cycle(_COLOURS), cycle("os^Dv<>p"), strict=False
        ):
            look = {"color": colour, "marker": marker, "markerfacecolor": "none", "label": str(name)}
            for axes, values in ((times, result.solve_seconds), (gaps, gap)):
                by_draw = values.sel(variant=variant, formulation=name).to_pandas()
                axes.plot(sizes, by_draw.mean(axis=1), **look)
        title = str(variant).replace("-", " ").capitalize()
        times.set_yscale("log")
        times.set_ylim(min(timed.min() / 1.5, 0.1), max(timed.max() * 1.5, 10))
        times.yaxis.set_major_locator(LogLocator())
        times.yaxis.set_minor_locator(NullLocator())
        times.yaxis.set_major_formatter(style.plain_numbers())
        top = max(float(gap.fillna(0).max()), 0.1)
        gaps.set_ylim(-0.05 * top, 1.08 * top)
        style.label(times, f"{title}: time", "Scenarios", "Time (s, log scale)")
        style.label(gaps, f"{title}: gap", "Scenarios", "Gap (%)")
        for axes in (times, gaps):
            axes.set_xticks(sizes[:: -(-sizes.size // 8)])
            axes.set_xlim(sizes[0] - 0.05 * sizes[-1], 1.05 * sizes[-1])
    return style.finished(figure, 8)


def _sample_size(result: xr.Dataset) -> Figure:
    figure, grid = style.panels(1, 1)
    axes, places, draws = grid[0, 0], np.arange(result.sizes["sample_size"]), result.sizes["draw"]
    aside = np.linspace(-0.12, 0.12, draws) if draws > 1 else 0
    each = (places[:, None] + aside).ravel(), result.expected_profit.values.ravel()
    axes.plot(*each, **style.CLEARED, zorder=4, label="One draw")
    mean, spread = result.mean_profit.values, result.std_profit.values
    name = "Mean and standard deviation"
    axes.errorbar(places, mean, spread, color=style.BLUE, linewidth=2.4, elinewidth=1, capsize=4, label=name)
    for name, colour, dash in (("clairvoyant", style.RED, "--"), ("truthful", style.INK, ":")):
        if (profit := result.attrs.get(f"{name}_profit")) is None:
            continue
        # Truthful bidding can earn so much less that drawing it would flatten the rest.
        low, high = axes.dataLim.intervaly
        if profit < low - 2 * (high - low):
            axes.plot([], [], linestyle="", label=f"{name.capitalize()}, below the plot: {money(profit)}/h")
        else:
            axes.axhline(profit, color=colour, linestyle=dash, linewidth=1.3, label=name.capitalize())
            axes.update_datalim([(0, profit)])
    axes.autoscale_view()
    style.name_ticks(axes, result.sample_size.values.tolist())
    title = f"Expected profit over all {result.sizes['scenario']:,} scenarios"
    style.label(axes, title, "Scenarios that the stacks are fitted to", "Expected profit ($/h)")
    return style.finished(figure)


def _policies(result: xr.Dataset) -> Figure:
    result = result.isel(policy=np.isfinite(result.mean_profit.values))
    count = max(result.sizes["policy"], 1)
    figure, grid = style.panels(1, 1, height=min(1.2 + 0.5 * count, 30))
    axes, profit = grid[0, 0], result.profit.values[:, ~result.trained_on.values]
    places = np.arange(len(profit))
    aside = np.linspace(-0.2, 0.2, profit.shape[1] + 2)[1:-1]
    axes.barh(places, result.mean_profit, 0.6, color=style.SKY, label="Mean")
    look = style.CLEARED | {"markersize": 4.5 if aside.size < 200 else 2.5}
    axes.plot(profit.ravel(), (places[:, None] + aside).ravel(), **look, label="One unseen scenario")
    axes.axvline(0, color=style.GREY, linewidth=0.8)
    axes.set_yticks(places, [policy_name(str(policy)) for policy in result.policy.values])
    axes.set_ylim(count - 0.4, -0.6)
    axes.grid(visible=False)
    axes.grid(axis="x", color=style.FAINT)
    style.label(axes, "Profit on unseen scenarios", "Profit ($/h)", "")
    return style.finished(figure)


def _backtest(own: xr.Dataset) -> Figure:
    is_targeted = "target_penalty" in own
    figure, grid = style.panels(3 if is_targeted else 2, 2, height=2.8)
    (profit, energy), (load, price), *last = grid
    hours, edges = own.attrs["period_hours"], np.arange(own.sizes["period"] + 1)
    by_period = {"load": load, "energy_price": price}
    if is_targeted:
        by_period |= {"target_price": last[0][0], "profit": last[0][1]}
    for policy, look in _POLICIES.items():
        one = own.sel(policy=policy)
        gain = one.profit - own.profit.sel(policy="truthful")
        profit.plot(edges, so_far(hours * gain.values), **look, label=policy_name(policy))
        energy.plot(edges, so_far(hours * one["load"].values), **look)
        for name, axes in by_period.items():
            axes.plot(edges.repeat(2)[1:-1], one[name].values.repeat(2), **look)
    draw_target(energy, own)
    load.set_ylim(bottom=0)
    prices = own.energy_price.fillna(0).values
    units, at = (
        style.fit_prices(price, [prices], np.quantile(np.abs(prices), [0.8])),
        style.short(own.site.item(), 18),
    )
    titles = [
        ("Gain so far over truthful bids", "Before any penalty ($)"),
        (f"Energy used so far at {at}", "Energy (MWh)"),
        ("Load", "Load (MW)"),
        ("Energy price", f"Price ({units})"),
        ("The target's price, when bidding", "Price ($/MWh)"),
        ("Profit", "Profit ($/h)"),
    ]
    for axes, (title, up) in zip(grid.flat, titles, strict=False):
        style.period_ticks(axes, own.period.values, 6)
        style.label(axes, title, "", up)
    return style.finished(figure, 6)
