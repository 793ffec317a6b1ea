"""Put the periods' results together, and add them up."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from linopy_dr.case import has_periods, has_targets, periods_of
from linopy_dr.case.declarations import TARGETS
from linopy_dr.errors import warn
from linopy_dr.results.figures import profit_figures
from linopy_dr.results.periods import period_means
from linopy_dr.results.replay import credits
from linopy_dr.runtime.arrays import Floats
from linopy_dr.solving.day.targets import Targets
from linopy_dr.stacks.arrays import Stacks, to_dataset


def joined(parts: Sequence[xr.Dataset], case: xr.Dataset) -> xr.Dataset:
    """Results for some scenarios each, as one in the case's order."""
    whole = parts[0]
    if len(parts) > 1:
        if "setter" in whole.dims:
            most = max(part.sizes["setter"] for part in parts)
            parts = [_padded(part, most) for part in parts]
        whole = xr.concat(
            parts, "scenario", data_vars="minimal", coords="minimal", compat="override", join="outer"
        )
    if not whole.indexes["scenario"].equals(case.indexes["scenario"]):
        whole = whole.sel(scenario=case.scenario.values)
    if has_periods(case):
        whole = whole.assign(case[["scenario_period"]]).assign_coords(period=case.period)
    return whole


def _padded(part: xr.Dataset, most: int) -> xr.Dataset:
    blanks = {name: "" for name, array in part.items() if "setter" in array.dims and array.dtype.kind != "f"}
    numbered = part.assign_coords(setter=np.arange(part.sizes["setter"]))
    return numbered.reindex(setter=np.arange(most), fill_value=blanks).drop_vars("setter")


def totals(case: xr.Dataset, outcome: xr.Dataset) -> tuple[float, Floats]:
    """The expected profit in $ after any penalty, and each site's expected energy."""
    targets = Targets.of(case)
    profit, load = (
        period_means(case, outcome[name].transpose("scenario", "site").values) for name in ("profit", "load")
    )
    energy = targets.hours * load.sum(axis=0)
    return targets.hours * float(profit.sum()) - targets.cost(energy), energy


def penalty_per_hour(case: xr.Dataset, outcome: xr.Dataset) -> float:
    targets = Targets.of(case)
    return targets.cost(totals(case, outcome)[1]) / (targets.hours * len(periods_of(case)))


def day_results(
    case: xr.Dataset, parts: Sequence[xr.Dataset], stacks: Mapping[str, Stacks] | None
) -> xr.Dataset:
    """The replays of a case's batches as one result, with the stacks and the headline figures."""
    results = joined(parts, case)
    results = results.assign(case[["probability", *(name for name in TARGETS if name in case)]])
    if stacks is not None:
        labelled = [to_dataset(each, case) for each in stacks.values()]
        results = results.assign(
            xr.concat(labelled, case.period, join="outer") if has_periods(case) else labelled[0]
        )
    results.attrs = profit_figures(case, results, penalty_per_hour(case, results))
    if has_periods(case) or has_targets(case):
        _add_totals(case, results)
    return results.assign_attrs(credits(case))


def _add_totals(case: xr.Dataset, results: xr.Dataset) -> None:
    targets = Targets.of(case)
    load = results["load"].transpose("scenario", "site").values
    mean = period_means(case, load)
    spread = targets.hours * np.sqrt((period_means(case, load**2) - mean**2).clip(0))
    total, energy = totals(case, results)
    results["site_energy"] = ("site", energy)
    results["site_energy_std"] = ("site", np.sqrt((spread**2).sum(axis=0)))
    results["site_energy_std_most"] = ("site", spread.sum(axis=0))
    if has_periods(case):
        results["period_profit"] = ("period", period_means(case, results.profit.sum("site").values))
        results["period_energy"] = (("period", "site"), targets.hours * mean)
    for site in np.flatnonzero(targets.is_broken(energy)):
        warn(
            f"The stacks miss the target of {case.site.values[site]}: "
            f"they use {energy[site]:,.2f} MWh, on average."
        )
    results.attrs |= {
        "total_profit": total,
        "total_penalty": targets.cost(energy),
        "expected_energy": float(energy.sum()),
        "period_hours": targets.hours,
    }
