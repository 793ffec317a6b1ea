"""A study's result as a table, for the terminal and the report, and as figures for JSON."""

from typing import Any

import numpy as np
import xarray as xr

from linopy_dr.runtime.formatting import Table, number, percent, policy_name

_NOT_FIGURES = ("format_version", "result", "drmodel_version", "title", "description")


def mean_outcomes(result: xr.Dataset) -> xr.Dataset:
    """A sweep's quantities and prices, averaged over the scenarios."""
    return (
        result[["load", "ilr", "energy_price", "reserve_price"]].weighted(result.probability).mean("scenario")
    )


def gaps(result: xr.Dataset) -> np.ndarray:
    """Each policy's proven gap. Older results have none."""
    return result["gap"].values if "gap" in result else np.full(result.sizes["policy"], np.nan)


def tables(result: xr.Dataset) -> list[Table]:
    make = {
        "sweep": _sweep,
        "formulations": _formulations,
        "sample-size": _sample_size,
        "policies": _policies,
        "backtest": _backtest,
    }
    return make[result.attrs["study"]](result)


def figures(result: xr.Dataset) -> dict[str, Any]:
    """What `--json` prints."""
    attrs = {name: value for name, value in result.attrs.items() if name not in _NOT_FIGURES}
    if attrs["study"] == "policies":
        policies = {
            str(policy): {name: result[f"{name}_profit"].values[at] for name in ("mean", "min", "max")}
            | {"gap": gaps(result)[at]}
            for at, policy in enumerate(result.policy.values)
        }
        return policies | {"train": result.scenario.values[result.trained_on.values]} | attrs
    if attrs["study"] == "backtest":
        totals = zip(
            result.policy.values,
            result.total_profit.values,
            result.total_energy.values,
            gaps(result),
            strict=True,
        )
        return {
            str(policy): {"profit": profit, "energy": energy, "gap": gap}
            for policy, profit, energy, gap in totals
        } | attrs
    summary = result.drop_dims("scenario", errors="ignore")
    if attrs["study"] == "sweep":
        summary = summary.assign(mean_outcomes(result))
    arrays = {str(name): summary[name].values for name in (*summary.coords, *summary.data_vars)}
    return attrs | arrays | {"dims": {str(name): array.dims for name, array in summary.items()}}


def _sweep(result: xr.Dataset) -> list[Table]:
    means, level, made = mean_outcomes(result), result.level, []
    gap = result["gap"].transpose("level", "version").values
    for site in means.site.values:
        own = means.sel(site=site)
        columns = {"Profit": result.expected_profit}
        if result.attrs["vary"] == "risk-weight":
            columns |= {"Tail": result.tail_profit, "Worst": result.worst_profit}
        columns |= {"Load": own["load"], "Energy price": own.energy_price}
        for name in own.reserve_class.values if "reserve_class" in own.dims else [None]:
            part = own if name is None else own.sel(reserve_class=name)
            columns |= {name or "ILR": part.ilr, f"{name or 'Reserve'} price": part.reserve_price}
        cells = [array.transpose("level", "version").values for array in columns.values()]
        rows = [
            [f"{value:,.10g}", version, *(number(cell[at, v]) for cell in cells), percent(gap[at, v])]
            for at, value in enumerate(level.values)
            for v, version in enumerate(("no", "yes"))
        ]
        where = f" at {result.attrs['node']} ({level.attrs['units']})" if result.attrs.get("node") else ""
        title = (
            f"Site {site}, by {level.attrs['long_name']}{where}: "
            "expected profit of all sites ($/h), quantities (MW) and prices ($/MWh)"
        )
        made.append(
            Table(title, [str(result.attrs["vary"]).capitalize(), "ILR offered", *columns, "Gap"], rows, 2)
        )
    return made


def _formulations(result: xr.Dataset) -> list[Table]:
    header = ["Formulation", "Status", "Scenarios", "Draw", "Variables", "Binaries", "Constraints", "Seconds"]
    header += ["Objective $/h", "Gap", "Solver's gap"]
    made = []
    for variant in result.variant.values:
        runs = result.sel(variant=variant).to_dataframe(["sample_size", "draw", "formulation"]).reset_index()
        rows = [
            [
                *map(str, (run.formulation, run.status or "not run", run.sample_size, run.draw)),
                *(number(count, 0) for count in (run.variable_count, run.binary_count, run.constraint_count)),
                *(
                    number(run.solve_seconds, 1),
                    number(run.objective),
                    percent(run.gap),
                    percent(run.solver_gap),
                ),
            ]
            for run in runs.itertuples()
        ]
        kept = [at for at, name in enumerate(header) if name != "Draw" or result.sizes["draw"] > 1]
        title = str(variant).replace("-", " ").capitalize()
        made.append(Table(title, [header[at] for at in kept], [[row[at] for at in kept] for row in rows], 2))
    return made


def _sample_size(result: xr.Dataset) -> list[Table]:
    def row(name: str, values: xr.DataArray) -> list[str]:
        return [name, *map(number, values.values)]

    def mean(array: xr.DataArray) -> xr.DataArray:
        return array.sum("draw") / array.count("draw").where(array.notnull().any("draw"))

    rows = [row(f"Draw {draw}", result.expected_profit.sel(draw=draw)) for draw in result.draw.values]
    rows += [
        row("Mean", result.mean_profit),
        row("Standard deviation", result.std_profit),
        row("Mean on the sample", mean(result.fitted_profit)),
        row("Mean on the others", mean(result.unseen_profit).where(result.mean_profit.notnull())),
        ["Largest gap", *map(percent, result.gap.to_pandas().max(axis=1))],
    ]
    title = f"Expected profit over all {result.sizes['scenario']} scenarios, $/h"
    yardsticks = [
        [name.capitalize(), number(result.attrs.get(f"{name}_profit"))]
        for name in ("truthful", "clairvoyant")
    ]
    return [
        Table(title, ["Sample size", *map(str, result.sample_size.values)], rows),
        Table("For comparison, $/h", ["", ""], yardsticks),
    ]


def _policies(result: xr.Dataset) -> list[Table]:
    columns = [result[f"{name}_profit"].values for name in ("mean", "min", "max", "fitted")]
    rows = [
        [policy_name(str(policy)), *(number(column[at]) for column in columns), percent(gaps(result)[at])]
        for at, policy in enumerate(result.policy.values)
    ]
    trained = int(result.trained_on.sum())
    title = (
        f"Profit on {result.sizes['scenario'] - trained} unseen scenarios after training on {trained}, $/h"
    )
    return [Table(title, ["Policy", "Mean", "Lowest", "Highest", "Mean in training", "Gap"], rows)]


def _backtest(result: xr.Dataset) -> list[Table]:
    columns = (result[name].values for name in ("total_profit", "total_penalty", "total_energy"))
    rows = [
        [policy_name(str(policy)), *(number(value, 0) for value in values), percent(gap)]
        for policy, gap, *values in zip(result.policy.values, gaps(result), *columns, strict=True)
    ]
    return [
        Table(
            "The day as it happened",
            ["Policy", "Profit, $", "After a penalty of, $", "Energy, MWh", "Gap"],
            rows,
        )
    ]
