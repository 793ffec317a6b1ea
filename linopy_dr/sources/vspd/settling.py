"""One file's periods as tables, cleared as often as vSPD needs to settle their load and starting outputs."""

from itertools import count

import pandas as pd

from linopy_dr.errors import warn
from linopy_dr.sources.vspd.clearing import clear_in_turn, island_losses
from linopy_dr.sources.vspd.layouts import InputFile
from linopy_dr.sources.vspd.load import NODE, Load
from linopy_dr.sources.vspd.network import Network, read_network
from linopy_dr.sources.vspd.participants import read_participants
from linopy_dr.sources.vspd.tables import Tables, of_periods, read_tables
from linopy_dr.sources.vspd.unmodelled import warn_of_unmodelled


def read_periods(file: InputFile, wanted: list[int]) -> Tables:
    _keep_with_forerunners(file, wanted)
    warn_of_unmodelled(file)
    network = read_network(file)
    load = Load(file, network, read_participants(file, network))
    changed = set(file.periods.index)
    for clearings in count():
        checked = load.to_check(clearings) & changed
        label = f"Clearing {file.gdx.path.name} as vSPD does"
        tables, cleared = clear_in_turn(read_tables(file, network, load), file.periods, checked, label)
        if cleared is None:
            break
        shed = cleared.demand_shed.sum("energy_step") if "demand_shed" in cleared else 0 * cleared.demand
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
    before = pd.Series(periods.index.isin(wanted)[::-1], periods.index[::-1]).groupby(periods.case).cummax()
    file.keep(periods.index[before.sort_index()])
    starts = file.table("OfferParameter", ["unit"], "initialMW solvedInitialMW")
    given = starts.query("initialMW != 0 or solvedInitialMW != 0").scenario
    periods = file.periods
    periods["follows"] &= ~periods.index.isin(given)
    run = (~periods.follows).cumsum()
    last_wanted = pd.Series(wanted, index=wanted).groupby(run).max()
    file.keep(periods.index[periods.index <= run.map(last_wanted)])
    if len(unknown := file.periods.index[~file.periods.follows].difference(given)):
        warn(
            f"{file.gdx.path}: {file.prefix}OfferParameter has no starting outputs at "
            f"{file.periods.when[unknown[0]]}, so ramp limits are left out there."
        )


def _warn_of_stranded_load(file: InputFile, network: Network, load: Load, wanted: list[int]) -> None:
    loaded = load.nodes[load.nodes.scenario.isin(wanted) & (load.nodes.demand != 0)]
    partly_dead = loaded[NODE].merge(network.shares.query("grid == 0")).node
    if stranded := ", ".join(pd.concat([loaded.node[~loaded.live], partly_dead]).unique()):
        warn(f"{file.gdx.path} has load on dead buses ({stranded}). It goes unserved.")
