"""vSPD's solve loop: a file's periods are cleared until their load stands, and each has its starting outputs.

Between clearings, shed load is transferred and real-time load is calculated again (load.py). Most files need
no clearing at all.
"""

from collections.abc import Collection
from dataclasses import replace
from itertools import count

import numpy as np
import pandas as pd
import xarray as xr

from linopy_dr.errors import warn
from linopy_dr.market.dispatch import dispatch
from linopy_dr.market.model import Market
from linopy_dr.market.model_files import ModelFiles
from linopy_dr.runtime import progress
from linopy_dr.sources.vspd.keys import NODE
from linopy_dr.sources.vspd.layouts import InputFile
from linopy_dr.sources.vspd.load import Load
from linopy_dr.sources.vspd.network import Network, read_network
from linopy_dr.sources.vspd.participants import read_participants
from linopy_dr.sources.vspd.tables import Tables, numbered_case, of_periods, read_tables
from linopy_dr.sources.vspd.unmodelled import warn_of_unmodelled
from linopy_dr.stacks.arrays import Stacks

# Any output above zero that cannot move gives each generator both of its ramp rows.
PLACEHOLDER = 1e-9


def read_periods(file: InputFile, wanted: list[int]) -> Tables:
    """The tables of the `wanted` periods, which are positions in `file.periods`."""
    _keep_with_forerunners(file, wanted)
    warn_of_unmodelled(file)
    network = read_network(file)
    load = Load(file, network, read_participants(file, network))
    changed = set(file.periods.index)
    for clearings in count():
        checked = load.to_check(clearings) & changed
        label = f"Clearing {file.gdx.path.name} as vSPD does"
        tables, cleared = _clear_in_turn(read_tables(file, network, load), file.periods, checked, label)
        if cleared is None:
            break
        shed = xr.zeros_like(cleared.demand)
        if "demand_shed" in cleared:
            shed = cleared.demand_shed.sum("energy_step")
        changed = load.revise(shed.transpose(*NODE).to_series(), island_losses(cleared), clearings == 0)
        if not changed:
            break
        if file.periods.follows.any():
            changed = set(file.periods.index)
    _warn_of_stranded_load(file, network, load, wanted)
    return of_periods(tables, wanted)


def _keep_with_forerunners(file: InputFile, wanted: list[int]) -> None:
    """A period that the file gives no starting output `follows` the one before, so that is needed too."""
    periods = file.periods
    periods["follows"] = periods.case == periods.case.shift()
    file.keep(_up_to_last(wanted, periods.case))
    starts = file.table("OfferParameter", ["unit"], "initialMW solvedInitialMW")
    given = starts.query("initialMW != 0 or solvedInitialMW != 0").scenario
    periods = file.periods
    periods["follows"] &= ~periods.index.isin(given)
    file.keep(_up_to_last(wanted, (~periods.follows).cumsum()))
    if len(unknown := file.periods.index[~file.periods.follows].difference(given)):
        warn(
            f"{file.gdx.path}: {file.prefix}OfferParameter has no starting outputs at "
            f"{file.periods.when[unknown[0]]}, so ramp limits are left out there."
        )


def _up_to_last(wanted: list[int], group: pd.Series) -> list[int]:
    """The periods of each group, as far as its last wanted one."""
    last = pd.Series(wanted, index=wanted).groupby(group).max()
    return list(group.index[group.index <= group.map(last)])


def _warn_of_stranded_load(file: InputFile, network: Network, load: Load, wanted: list[int]) -> None:
    loaded = load.nodes[load.nodes.scenario.isin(wanted) & (load.nodes.demand != 0)]
    partly_dead = loaded[NODE].merge(network.shares.query("grid == 0")).node
    if stranded := ", ".join(pd.concat([loaded.node[~loaded.live], partly_dead]).unique()):
        warn(f"{file.gdx.path} has load on dead buses ({stranded}). It goes unserved.")


def _clear_in_turn(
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
            upper[up] = own.initial_generation + own.ramp_up
            lower[down] = own.initial_generation - own.ramp_down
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
        lost = xr.zeros_like(cleared.reserve_requirement)
        return lost.transpose("scenario", "island").to_series().rename("lost")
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
        forward, reverse = (variable.sel(direction=way, drop=True) for way in ("forward", "reverse"))
        lost += end * forward + start * reverse
    return lost.sum("arc").transpose("scenario", "island").to_series().rename("lost")
