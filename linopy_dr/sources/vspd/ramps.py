"""Starting outputs for periods whose file gives none: the dispatch of the period before, as in vSPD."""

from dataclasses import replace

import numpy as np
import pandas as pd

from linopy_dr.market.dispatch import dispatch
from linopy_dr.market.model import Market
from linopy_dr.market.model_files import ModelFiles
from linopy_dr.runtime import progress
from linopy_dr.sources.vspd.tables import Tables, numbered_case
from linopy_dr.stacks.arrays import Stacks

# Any output above zero that cannot move gives each generator both of its ramp rows.
PLACEHOLDER = 1e-9


def with_initial_generation(tables: Tables, starts: pd.Series, label: str) -> Tables:
    """Clear the periods in turn. The model is built once, and only its ramp limits change."""
    units = tables["units"].copy()
    given = set(units.scenario[units.initial_generation.notna()])
    pairs = zip(starts.index, starts.index[1:], strict=False)
    following = {one: then for one, then in pairs if then not in given and starts[one] < starts[then]}
    if not following:
        return tables

    held = units.assign(initial_generation=PLACEHOLDER, ramp_up=0.0, ramp_down=0.0, movement_cost=np.nan)
    market = Market(numbered_case(tables | {"units": held}, list(following)), ModelFiles())
    programs = market.programs
    rows = market.label_rows([np.arange(float(program.row_lower.size)) for program in programs])
    columns = market.label_columns([np.arange(float(program.cost.size)) for program in programs]).generation
    for s, (period, then) in progress.track(enumerate(following.items()), len(following), label):
        own = units[(units.scenario == period) & units.ramp_up.notna()].set_index("unit")
        up, down = (rows[name][s].to_series()[own.index].astype(int) for name in ("ramp_up", "ramp_down"))
        lower, upper = programs[s].row_lower.copy(), programs[s].row_upper.copy()
        upper[up] = (own.initial_generation + own.ramp_up).fillna(np.inf)
        lower[down] = (own.initial_generation - own.ramp_down).fillna(-np.inf)
        program = replace(programs[s], row_lower=lower, row_upper=upper)
        values = dispatch(program, Stacks.empty(*program.decisions.shape)).values

        tranches = columns[s].to_series().dropna().astype(int)
        output = pd.Series(values[tranches], tranches.index).groupby("unit").sum().round(6)
        ramping = (units.scenario == then) & units.ramp_up.notna()
        units.loc[ramping, "initial_generation"] = units.unit[ramping].map(output).fillna(0.0)
    return tables | {"units": units}
