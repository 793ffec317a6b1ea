"""A network's components as a grid, by the conventions of PyPSA's `optimize`."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from linopy_dr.case.cells import as_label
from linopy_dr.case.periods import some
from linopy_dr.errors import InputError, warn
from linopy_dr.network import BASE_MVA
from linopy_dr.sources.grid.parts import DISPATCHABLE, INTERMITTENT, LINK, LOAD, OTHER, UNIT, Grid, stacked
from linopy_dr.sources.pypsa.global_constraints import PRICED, drop_unpriced, generation_surcharge
from linopy_dr.sources.pypsa.network_file import UNNAMED
from linopy_dr.sources.pypsa.optimum import extendable_assets, find_optimum
from linopy_dr.sources.pypsa.snapshots import Snapshots, capacity, link_ends
from linopy_dr.sources.pypsa.storage import STORAGE, storage_units, unscheduled_storage
from linopy_dr.sources.tuning import TIE_BREAK

COST = [*UNIT, "start", "end", "price", "slope"]
OUTPUT = [*UNIT, "node", "role", "lower", "upper"]
# In a generator's name or carrier, these show that it stands for load that goes unserved.
SHEDDING = re.compile(r"load[\W_]?shed|(?<![a-z])(shed(ding)?|voll|lost[\W_]?load|unserved)(?![a-z])", re.I)


def as_grid(snapshots: Snapshots) -> Grid:
    network, source = snapshots.network, snapshots.source
    scenarios, demand = snapshots.scenarios(), _demand(snapshots)
    has_optimum = find_optimum(snapshots.whole())
    drop_unpriced(snapshots, has_optimum)
    generators, links = _generators(snapshots, has_optimum), _links(snapshots, has_optimum)
    generator_costs = _costs(network.c.generators, generators)
    parts = [(generators, generator_costs)]
    parts += [_storage(snapshots, each) for each in network.components[STORAGE] if each.static.active.any()]
    if extendable_assets(network):
        parts.append(_tie_breaks(snapshots))
    link_costs = _costs(network.c.links, links.drop_duplicates(UNIT))
    title = Path(source).stem if network.name in ("", "Unnamed Network") else network.name
    return Grid(
        source=source,
        scenarios=scenarios,
        buses=pd.Index(network.c.buses.static.index.map(as_label)),
        demand=demand,
        arcs=stacked(_branches(snapshots, each) for each in (network.c.lines, network.c.transformers)),
        units=stacked(units[OUTPUT] for units, _ in parts),
        costs=stacked([*(costs for _, costs in parts), link_costs]),
        links=links[["scenario", *LINK]],
        settings={"title": title, "period_hours": snapshots.hours()},
        notes=[
            "From a PyPSA network." if title == source == UNNAMED else f"From the PyPSA network {title}.",
            *_assumptions(snapshots),
        ],
    )


def _assumptions(snapshots: Snapshots) -> list[str]:
    network = snapshots.network
    kinds = network.c.global_constraints.static["type"]
    priced, shedding = kinds.index[kinds.isin(PRICED)], _shedding(network.c.generators)
    storage = unscheduled_storage(snapshots)
    notes = {
        "Storage offers and bids at the worth of its energy in PyPSA's optimum.": storage,
        "Extendable capacities are held at PyPSA's optimum. They fit its load exactly, so a little more or "
        "less load can move prices far.": extendable_assets(network),
        f"The shadow prices of global constraints ({some(priced)}) are added to costs.": priced,
        f"Generators that shed load ({some(shedding)}) offer no reserve.": shedding,
    }
    return [note for note, assets in notes.items() if len(assets)]


def _named(component: Any, label: str, **buses: str) -> pd.DataFrame:
    """The active assets. Components may share names, so all but generators and lines get a prefix."""
    static = component.static[component.static.active.astype(bool)]
    prefix = "" if component.name in ("Generator", "Line") else f"{component.name} "
    columns = {new: static[old].map(as_label) for new, old in buses.items()}
    return pd.DataFrame(
        {label: prefix + static.index.astype(str), "name": static.index, **columns}, static.index
    )


def _demand(snapshots: Snapshots) -> pd.DataFrame:
    loads = snapshots.network.c.loads
    demand = (-loads.static.sign * snapshots.numbers(loads, "p_set")).where(snapshots.active(loads), 0)
    at_bus = demand.astype(float).T.groupby(loads.static.bus.map(as_label), sort=False).sum().T
    buses = pd.DataFrame({"node": at_bus.columns, "is_load": True}, at_bus.columns)
    return snapshots.table(buses, demand=at_bus)


def _branches(snapshots: Snapshots, component: Any) -> pd.DataFrame:
    """Lines or transformers. In a network that is not AC, resistance divides the flow."""
    static, rating = component.static, snapshots.per_unit(component, "s_max_pu")
    is_ac = static.bus0.map(snapshots.network.c.buses.static.carrier) == "AC"
    reactance = BASE_MVA * static.x_pu_eff.where(is_ac, static.r_pu_eff).astype(float)
    arcs = _named(component, "arc", **{"from": "bus0", "to": "bus1"})
    if len(faulty := arcs.index[~np.isfinite(reactance[arcs.index])]):
        raise InputError(
            f"{snapshots.source}: {component.name} {faulty[0]!r} has no finite impedance per unit. "
            "Check its x, r and s_nom, and its buses' v_nom."
        )
    has_shift = "phase_shift" in static
    shift = snapshots.numbers(component, "phase_shift") if has_shift else snapshots.frame(component, 0)
    angle = static.v_ang_max.where(is_ac & (reactance > 0)).astype(float)
    lower, upper = (np.radians(end * angle - shift) * BASE_MVA / reactance for end in (-1, 1))
    return snapshots.table(
        arcs.drop(columns="name").assign(reactance=reactance[arcs.index]),
        lower=np.fmax(-rating, lower),
        upper=np.fmin(rating, upper),
        phase_shift=shift,
        in_service=snapshots.active(component),
    )


def _operation(snapshots: Snapshots, component: Any, has_optimum: bool) -> dict[str, pd.DataFrame]:
    """The limits and marginal cost of generators' or links' `p`."""
    lower, upper = (snapshots.per_unit(component, f"p_{end}_pu") for end in ("min", "max"))
    if len(committed := component.static.query("active and committable").index):
        limits = lower[committed], upper[committed]
        lower[committed], upper[committed] = _commit(snapshots, component, *limits, has_optimum)
    for name, ends in _breakpoints(component).items():
        lower[name], upper[name] = (limit[name].clip(*ends.index[[0, -1]]) for limit in (lower, upper))
    fixed, active = snapshots.values(component, "p_set"), snapshots.active(component)
    return {
        "lower": np.fmax(fixed, lower).where(active, 0),
        "upper": np.fmin(fixed, upper).where(active, 0),
        "price": snapshots.numbers(component, "marginal_cost"),
        "slope": 2 * snapshots.numbers(component, "marginal_cost_quadratic"),
    }


def _commit(
    snapshots: Snapshots, component: Any, lower: pd.DataFrame, upper: pd.DataFrame, has_optimum: bool
) -> tuple[pd.DataFrame, pd.DataFrame]:
    names = lower.columns
    what = f"{snapshots.source}: unit commitment is not carried over. Committable {component.list_name}"
    if not has_optimum or component.static.p_nom_mod[names].any():
        warn(f"{what} ({some(names)}) may run at any output from zero, with no cost to start.")
        return lower.clip(upper=0), upper.clip(lower=0)
    warn(f"{what} ({some(names)}) are held on or off as solved.")
    status = snapshots.numbers(component, "status")[names].round(9)
    return lower * status, upper * status


def _breakpoints(component: Any) -> dict[str, pd.Series]:
    """Of each piecewise marginal cost: the cost up to each output."""
    curves, size = component.piecewise["marginal_cost"], capacity(component)
    points = {name: curves[name].dropna(subset="p_pu") for name in curves.columns.unique(0)}
    return {
        name: each.marginal_cost.set_axis(each.p_pu * size[name])
        for name, each in points.items()
        if len(each) and name in size
    }


def _costs(component: Any, units: pd.DataFrame) -> pd.DataFrame:
    """The pieces of each unit's marginal cost."""
    pieces = [
        (name, start, end, price)
        for name, curve in _breakpoints(component).items()
        for start, end, price in zip(
            [-np.inf, *curve.index[1:]], curve.index[1:], curve.iloc[1:], strict=False
        )
    ]
    curves = units.merge(pd.DataFrame(pieces, columns=["name", "start", "end", "own"]), "left", on="name")
    return _signed_costs(
        component,
        curves.assign(
            start=curves.start.astype(float).fillna(-np.inf),
            end=curves.end.astype(float).fillna(np.inf),
            price=curves.own.astype(float).fillna(curves.price) + curves.get("surcharge", 0.0),
        ),
    )


def _sign(component: Any, rows: pd.DataFrame) -> pd.Series:
    """The output at the bus is `sign` times `p`."""
    return rows.name.map(component.static.get("sign", {})).fillna(1).astype(float)


def _signed_costs(component: Any, costs: pd.DataFrame) -> pd.DataFrame:
    sign = _sign(component, costs)
    start, end = sign * costs.start, sign * costs.end
    costs = costs.assign(
        start=np.minimum(start, end),
        end=np.maximum(start, end),
        price=costs.price / sign,
        slope=costs.slope / sign**2,
    )
    return costs[sign != 0].sort_values("start", kind="stable")[COST]


def _signed(component: Any, units: pd.DataFrame) -> pd.DataFrame:
    sign = _sign(component, units)
    lower, upper = sign * units.lower, sign * units.upper
    return units.assign(lower=lower.where(sign > 0, upper), upper=upper.where(sign > 0, lower))[sign != 0]


def _shedding(generators: Any) -> list[str]:
    """PyPSA's `add_load_shedding` gives its generators the carrier "load"."""
    return [
        name
        for name, carrier in generators.static.carrier.astype(str).items()
        if carrier.casefold() == "load" or SHEDDING.search(f"{name} {carrier}")
    ]


def _generators(snapshots: Snapshots, has_optimum: bool) -> pd.DataFrame:
    generators = snapshots.network.c.generators
    static = _named(generators, "unit", node="bus")
    operation = _operation(snapshots, generators, has_optimum)
    surcharge = generation_surcharge(snapshots)
    units = _signed(generators, snapshots.table(static, **operation, surcharge=surcharge))
    # Over all snapshots, so that choosing a few does not change what a generator is.
    available = generators.dynamic["p_max_pu"]
    varies = units.name.isin(available.columns[available.max() > available.min()])
    by_name = units.groupby("name")
    consumes = (by_name.upper.transform("max") <= 0) & (by_name.lower.transform("min") < 0)
    sheds = units.name.isin(_shedding(generators))
    return units.assign(role=np.select([consumes, sheds, varies], [LOAD, OTHER, INTERMITTENT], DISPATCHABLE))


def _links(snapshots: Snapshots, has_optimum: bool) -> pd.DataFrame:
    links = snapshots.network.c.links
    ends = link_ends(snapshots)
    static = _named(links, "unit", **{"from": "bus0"}, **{bus: bus for bus in ends})
    efficiencies = {f"efficiency at {bus}": efficiency for bus, efficiency in ends.items()}
    table = snapshots.table(static, **_operation(snapshots, links, has_optimum), **efficiencies)
    rows = stacked(table.assign(to=table[bus], efficiency=table[f"efficiency at {bus}"]) for bus in ends)
    rows = rows[rows["to"] != ""]
    if faulty := rows.name[~np.isfinite(rows.efficiency.astype(float))].tolist():
        raise InputError(f"{snapshots.source}: Link {faulty[0]!r} has an efficiency of NaN or Inf. Mend it.")
    return rows


def _storage(snapshots: Snapshots, component: Any) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The units and their costs. A storage unit makes two: one that gives out, and one that charges."""
    units = storage_units(snapshots, component, _named(component, "unit", node="bus").assign(role=OTHER))
    below = units.assign(start=-np.inf, end=units.power, price=units.below)
    above = units.assign(start=units.power, end=np.inf, price=units.above)
    return _signed(component, units), _signed_costs(component, stacked([below, above]))


def _tie_breaks(snapshots: Snapshots) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A tiny unit at each bus, that buys and sells at PyPSA's price.

    Optimal capacities are just full, so many prices clear them equally well. This picks PyPSA's among those.
    """
    buses = snapshots.network.c.buses.static.index
    static = pd.DataFrame({"unit": "Tie-break " + buses.astype(str), "node": buses.map(as_label)}, buses)
    units = snapshots.table(static, price=snapshots.prices())
    costs = units.assign(start=-np.inf, end=np.inf, slope=0.0)
    return units.assign(role=OTHER, lower=-TIE_BREAK, upper=TIE_BREAK), costs[COST]
