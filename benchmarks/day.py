"""A day's plan, and backtests of every policy on several days.

python benchmarks/day.py plan CASE [-- OPTIONS FOR drmodel run]     time, memory and gap
python benchmarks/day.py backtest FORECAST ACTUAL [--days 14] [--target 6000 --penalty 60]
python benchmarks/day.py slump CASE [--every 6]    stacks fitted to one period, with 15% less demand

For `backtest`, both cases have a scenario for each period of many days, labelled with its time. Each of the
last days gets its scenarios from the errors of the days before it.
"""

import warnings
from typing import Annotated

import numpy as np
import pandas as pd
import typer
import xarray as xr
from speed import timed_run

from linopy_dr import DrmodelWarning, load_case, make_scenarios, simulate, solve
from linopy_dr.case import select_scenarios
from linopy_dr.studies import backtest as one_backtest

app = typer.Typer(help=__doc__, add_completion=False, rich_markup_mode=None)


@app.command()
def plan(case: str, options: Annotated[list[str] | None, typer.Argument()] = None) -> None:
    figures, seconds, megabytes = timed_run(case, options or [])
    profit, bound = figures["total_profit"], figures["total_bound"]
    proof = "no bound" if bound is None else f"bound {bound:,.0f}, gap {(bound - profit) / abs(bound):.3%}"
    print(f"Total profit {profit:,.0f}, {proof}, {seconds:.0f} s, {megabytes:,.0f} MB")


@app.command()
def backtest(
    forecast: str, actual: str, days: int = 14, target: float = 6000, penalty: float = 60, gap: float = 0.002
) -> None:
    forecasts, outcomes = load_case(forecast), load_case(actual)
    labels = forecasts.scenario.values
    dates = pd.to_datetime(labels).date
    rows = []
    for date in sorted(set(dates))[-days:]:
        (ahead, past), (happened, known) = (
            [select_scenarios(case, labels[chosen]) for chosen in (dates == date, dates < date)]
            for case in (forecasts, outcomes)
        )
        day = make_scenarios(ahead, past_forecast=past, past_actual=known)
        ones = xr.ones_like(day.site, dtype=float)
        day = day.assign(
            target_min_energy=np.nan * ones, target_max_energy=target * ones, target_penalty=penalty * ones
        )
        rows.append(one_backtest(day, actual=happened, gap=gap).total_profit.to_series().rename(date))
        print(date, rows[-1].round().to_dict(), flush=True)
    means = pd.DataFrame(rows).mean()
    for policy, mean in means.items():
        print(f"| {policy} | {mean:,.0f} | {mean / means['clairvoyant']:.2%} |")


@app.command()
def slump(case: str, every: int = 1, drop: float = 0.15, gap: float = 0.0005) -> None:
    """As a day with one scenario in each period, so that the market is built only a few times."""
    whole = load_case(case)
    forecast = select_scenarios(whole, whole.scenario.values[::every])
    day = make_scenarios(forecast, samples=1, demand_error=0, supply_error=0)
    slumped = day.assign(demand=day.demand * (1 - drop))
    truthful = pd.DataFrame(
        [
            {"period": period, "node": site, "kind": kind, "tranche": 1, "price": price, "quantity": most}
            | ({"reserve_class": name} if name else {})
            for number, period in enumerate(day.period.values)
            for site, own in ((site, day.sel(site=site).isel(scenario=number)) for site in day.site.values)
            for kind, name, price, most in (
                ("bid", "", float(own.site_value), float(own.site_max_load - own.site_firm_load)),
                *(
                    ("ilr", name, 0.01, float(own.site_max_ilr))
                    for name in day.get("reserve_class", xr.DataArray([""])).values
                ),
            )
            if most > 0
        ]
    )
    fitted = solve(day, gap=gap, time_limit=300 * day.sizes["period"])
    ours, theirs = (simulate(slumped, stacks).period_profit.to_series() for stacks in (fitted, truthful))
    for period in ours.index:
        print(f"{period}: {ours[period]:,.0f} against {theirs[period]:,.0f} for truthful bids")
    print(f"Least share of the truthful profit: {(1 + (ours - theirs) / theirs.abs()).min():.2%}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", DrmodelWarning)
    app()
