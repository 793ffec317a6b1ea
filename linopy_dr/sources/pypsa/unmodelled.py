"""Name whatever a network holds that a case cannot. Only what is listed here passes in silence."""

import re
from typing import Any

import pandas as pd

from linopy_dr.case.periods import some
from linopy_dr.errors import InputError, warn

# What is read, or has no part in the dispatch of a snapshot once capacities and commitment are fixed.
COMMON = (
    r"name|type|carrier|active|build_year|lifetime|sign|bus\d*|control|q_set|length|terrain_factor|weight"
    r"|[pse]_nom(_\w+)?|capital_cost|overnight_cost|discount_rate|fom_cost"
)
OPERATED = (
    r"p_(min|max)_pu|p_set|p_init|marginal_cost(_quadratic)?|efficiency\d*|cyclic_delay\d*|maintenance_\w+"
    r"|committable|(start_up|shut_down|stand_by)_cost|min_(up|down)_time|(up|down)_time_before"
    r"|ramp_limit_(start_up|shut_down)"
)
BRANCH = r"[xrgb]|s_max_pu|num_parallel|v_ang_(min|max)|model|tap_\w+|phase_shift"
STORED = (
    r"[pe]_(min|max)_pu|p_(dispatch_|store_)?set|(marginal|spill)_cost(_quadratic|_storage)?|standing_loss|inflow"
    r"|max_hours|efficiency_(store|dispatch)|(state_of_charge|e)_(initial|initial_per_period|set)"
    r"|(cyclic_state_of_charge|e_cyclic)(_per_period)?"
)
UNDERSTOOD = {
    "Generator": OPERATED,
    "Link": OPERATED,
    "Load": "p_set",
    "Line": BRANCH,
    "Transformer": BRANCH,
    "StorageUnit": STORED,
    "Store": STORED,
}
# PyPSA's `optimize` passes over shunts too. Global constraints are judged once the network is solved.
WHOLLY = {"Bus", "Carrier", "GlobalConstraint", "ShuntImpedance"}
WHOLLY |= {"LineType", "TransformerType", "SubNetwork", "Shape"}
# The piecewise curves that are read, or that only investment and global constraints use.
CURVES = ("Generator marginal_cost", "Link marginal_cost", "capital_cost", "Generator efficiency")


def check_network(network: Any, source: str) -> None:
    if network.has_scenarios:
        raise InputError(
            f"{source} is stochastic. Import one of its scenarios, from `network.get_scenario(name)`."
        )
    buses = network.c.buses.static.index
    if buses.empty:
        raise InputError(f"{source} has no buses. Give a PyPSA network.")
    for component in network.components:
        names = component.static.index
        if "active" in component.static:
            names = names[component.static.active.astype(bool)]
        if names.empty:
            continue
        if component.name in UNDERSTOOD:
            _check_buses(component, names, buses, source)
            _check_attributes(component, names, source)
        elif component.name not in WHOLLY:
            raise InputError(
                f"{source}: {component.list_name} ({some(names)}) cannot be carried over. "
                "Write them as links, or take them out."
            )


def _check_buses(component: Any, names: pd.Index, buses: pd.Index, source: str) -> None:
    for column, named in component.static.loc[names].filter(regex=r"^bus\d*$").items():
        optional = column not in ("bus", "bus0", "bus1") and named.fillna("") == ""
        if len(astray := names[~(named.isin(buses) | optional)]):
            name = astray[0]
            raise InputError(
                f"{source}: the {column} of {component.name} {name!r} is {named[name]!r}, which is no bus. "
                "Correct it, or add the bus."
            )


def _check_attributes(component: Any, names: pd.Index, source: str) -> None:
    for attribute, curves in component.piecewise.items():
        curved = names.intersection(curves.columns.unique(0))
        if len(curved) and attribute not in CURVES and f"{component.name} {attribute}" not in CURVES:
            raise InputError(
                f"{source}: the piecewise {attribute} of {component.list_name} ({some(curved)}) cannot be "
                "carried over. Give it as a number or a time series."
            )
    defaults = component.defaults
    for attribute, default in defaults.default[defaults.status.str.contains("Input")].items():
        if re.fullmatch(f"{COMMON}|{UNDERSTOOD[component.name]}", attribute):
            continue
        static = component.static.reindex(index=names, columns=[attribute]).T
        given = pd.concat([static, component.dynamic.get(attribute, static).reindex(columns=names)])
        if len(users := names[(given.notna() & (given != default)).any()]):
            warn(
                f"{source}: the {attribute} of {component.list_name} ({some(users)}) is not carried over, "
                "so prices may differ from PyPSA's."
            )
