"""The day that a backtest clears: the market as it turned out, with the plant that the bids were made for."""

import numpy as np
import xarray as xr

from linopy_dr.case import has_periods, load_case, periods_of
from linopy_dr.case.declarations import CORE_SETTINGS, TABLES
from linopy_dr.case.periods import some
from linopy_dr.case.timestamps import respellings
from linopy_dr.errors import InputError, warn
from linopy_dr.runtime.formatting import listed
from linopy_dr.stacks.arrays import reserve_classes

MARKET_SETTINGS = ("energy_shortfall_price", "energy_surplus_price", "reserve_shortfall_price")
# The plant is every table with a row for each site, and the settings for its stacks and its periods. Each
# variable comes with the name that a user knows it by.
PLANT = {
    column.variable: table.name
    for table in TABLES.values()
    if any(key.dim == "site" for key in table.keys)
    for column in table.columns
} | {setting.variable: setting.name for setting in CORE_SETTINGS if setting.name not in MARKET_SETTINGS}


def actual_day(actual: xr.Dataset, case: xr.Dataset) -> xr.Dataset:
    """A day of one scenario a period, with the market of `actual` and the plant of `case`."""
    actual = _in_order(actual, case.period.values.tolist())
    sites = case.site.values
    if actual.sizes["site"] and set(actual.site.values) != set(sites):
        raise InputError(f"--actual must have the case's sites, {some(sites)}. Correct its consumer table.")
    if missing := [site for site in sites if site not in actual.indexes["node"]]:
        raise InputError(f"--actual has no node {missing[0]!r}, where the case has a site. Add it.")
    if reserve_classes(actual) != reserve_classes(case):
        raise InputError("--actual must have the case's reserve classes. Import both with the same --market.")

    plant = case[[name for name in PLANT if name in case]].drop_vars("scenario")
    theirs = actual.sel(site=sites).drop_vars("scenario") if actual.sizes["site"] else xr.Dataset()
    plant = plant.isel(scenario=_plant_scenarios(case, plant, theirs))
    # An outcome seldom repeats the day's targets, so their absence is no difference.
    differing = [name for name in _differences(plant, theirs) if name in theirs or PLANT[name] != "targets"]
    if theirs and differing:
        tables = listed(list(dict.fromkeys(PLANT[name] for name in differing)))
        warn(f"The plant in --actual differs from the case's, in {tables}. The case's plant is used.")
    market = actual.drop_vars([*PLANT, "site", *(set(plant.dims) - {"scenario"})], errors="ignore")
    return one_scenario_each(market.drop_vars(("block", "contract"), errors="ignore").assign(plant), case)


def one_scenario_each(scenarios: xr.Dataset, case: xr.Dataset) -> xr.Dataset:
    """These scenarios as the case's periods, in their order."""
    periods = case.period.values
    day = scenarios.drop_vars(["period", "scenario_period"], errors="ignore")
    day = day.assign_coords(scenario=periods, period=periods)
    return load_case(
        day.assign(scenario_period=("scenario", periods), probability=("scenario", np.ones(periods.size)))
    )


def _in_order(actual: xr.Dataset, periods: list[str]) -> xr.Dataset:
    """The scenario for each period, however a time in its label is spelt."""
    labels = actual["scenario_period" if has_periods(actual) else "scenario"].values.tolist()
    ways = respellings(periods, labels)
    wanted = [ways[0].get(label, label) for label in periods] if len(ways) == 1 else periods
    for label in wanted:
        if labels.count(label) != 1:
            raise InputError(
                f"--actual has {labels.count(label)} scenarios for the period {label!r}, and needs one. "
                f"Label its scenarios as the case's periods: {some(periods)}"
            )
    if unused := [label for label in labels if label not in wanted]:
        warn(f"--actual has scenarios that are no period of the case, and are left out: {some(unused)}")
    return actual.isel(scenario=[labels.index(label) for label in wanted])


def _differences(plant: xr.Dataset, other: xr.Dataset) -> list[str]:
    """The plant's variables that only one of the two has, or in which they differ."""
    ours, theirs = plant.variables, other.variables
    in_either = [name for name in PLANT if name in ours or name in theirs]
    return [
        name
        for name in in_either
        if not (name in ours and name in theirs and ours[name].equals(theirs[name]))
    ]


def _plant_scenarios(case: xr.Dataset, plant: xr.Dataset, theirs: xr.Dataset) -> list[int]:
    """For each period, the scenario whose plant is used: the likeliest of those most like the actual one."""
    chosen, unsure = [], []
    for number, (label, scenarios) in enumerate(periods_of(case).items()):
        by_chance = scenarios[np.argsort(-case.probability.values[scenarios], kind="stable")]
        likeliest = plant.isel(scenario=np.full(scenarios.size, by_chance[0]))
        if varying := _differences(likeliest, plant.isel(scenario=scenarios)):
            happened = theirs.isel(scenario=number, missing_dims="ignore")
            unlike = [
                len(set(varying) & set(_differences(plant.isel(scenario=each), happened)))
                for each in by_chance
            ]
            by_chance = by_chance[np.argsort(unlike, kind="stable")]
            unsure += [label] * (min(unlike) > 0)
        chosen.append(int(by_chance[0]))
    if unsure:
        warn(
            f"The case's plant differs between the scenarios of a period ({some(unsure)}), and the plant in "
            "--actual is none of them. The likeliest of the nearest is used."
        )
    return chosen
