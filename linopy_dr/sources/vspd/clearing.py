"""The clearings that import needs: for starting outputs that a file lacks, and to settle its load."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from linopy_dr.market.dispatch import dispatch
from linopy_dr.market.model import Market
from linopy_dr.market.model_files import ModelFiles
from linopy_dr.runtime import progress
from linopy_dr.sources.vspd.tables import Tables, numbered_case
from linopy_dr.stacks.arrays import Stacks

# Any output above zero that cannot move gives each generator both of its ramp rows.
PLACEHOLDER = 1e-9


def clear_in_turn(
    tables: Tables, periods: pd.DataFrame, wanted: Collection[int], label: str
) -> tuple[Tables, xr.Dataset | None]:
    """The tables with every period's starting outputs, and the case and dispatch of the `wanted` periods.

    As in vSPD, a period that `follows` starts from the dispatch of the one before. The model is built once,
    and only its ramp limits change.
    """
    units = tables["units"].copy()
    following = set(periods.index[periods.follows]) & set(units.scenario[units.ramp_up.notna()])
    cleared = sorted({period - 1 for period in following} | set(wanted))
    if not cleared:
        return tables, None

    held = units.copy()
    waits = units.scenario.isin(following) & units.ramp_up.notna()
    held.loc[waits, ["initial_generation", "ramp_up", "ramp_down"]] = PLACEHOLDER, 0.0, 0.0
    market = Market(numbered_case(tables | {"units": held}, cleared), ModelFiles())
    programs = market.programs
    rows = market.label_rows([np.arange(float(program.row_lower.size)) for program in programs])
    columns = market.label_columns([np.arange(float(program.cost.size)) for program in programs]).generation
    solutions = []
    for s, period in progress.track(enumerate(cleared), len(cleared), label):
        program = programs[s]
        if period in following:
            own = units[waits & (units.scenario == period)].set_index("unit")
            up, down = (rows[name][s].to_series()[own.index].astype(int) for name in ("ramp_up", "ramp_down"))
            lower, upper = program.row_lower.copy(), program.row_upper.copy()
            upper[up], lower[down] = (
                own.initial_generation + own.ramp_up,
                own.initial_generation - own.ramp_down,
            )
            program = replace(program, row_lower=lower, row_upper=upper)
        solutions.append(dispatch(program, Stacks.empty(*program.decisions.shape)).values)
        if period + 1 in following:
            tranches = columns[s].to_series().dropna().astype(int)
            output = pd.Series(solutions[-1][tranches], tranches.index).groupby("unit").sum()
            then = units[units.scenario == period + 1]
            start = then.unit.map(output).groupby(then.primary.fillna(then.unit)).sum().round(6)
            ramping = waits & (units.scenario == period + 1)
            units.loc[ramping, "initial_generation"] = units.unit[ramping].map(start)
    if not wanted:
        return tables | {"units": units}, None
    outcome = xr.merge([market.label_columns(solutions), market.case], compat="override", join="outer")
    return tables | {"units": units}, outcome.assign_coords(scenario=cleared).sel(scenario=sorted(wanted))


def island_losses(cleared: xr.Dataset) -> pd.Series:
    """The variable losses at the ends that receive, and half the fixed losses at each end."""
    if not cleared.sizes.get("arc"):
        return (0 * cleared.reserve_requirement).transpose("scenario", "island").to_series().rename("lost")
    island = cleared.node_island.to_series()
    start, end = (
        ends.copy(data=island.reindex(ends.values.ravel()).to_numpy(object).reshape(ends.shape))
        == cleared.island
        for ends in (cleared.arc_from, cleared.arc_to)
    )
    lost = (start.astype(float) + end) * cleared.get("arc_fixed_loss", 0.0) / 2
    if "segment_flow" in cleared:
        _, slope = ModelFiles()["losses"].arc_curve(cleared)
        variable = (slope * cleared.segment_flow).sum("segment")
        variable += slope.max("segment") * cleared.overload.fillna(0)
        lost += end * variable.sel(direction="forward", drop=True) + start * variable.sel(
            direction="reverse", drop=True
        )
    return lost.sum("arc").transpose("scenario", "island").to_series().rename("lost")
