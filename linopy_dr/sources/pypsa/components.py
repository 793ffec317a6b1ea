"""A network's components as a grid, by the conventions of PyPSA's `optimize`."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from linopy_dr.case.cells import as_label
from linopy_dr.case.periods import some
from linopy_dr.errors import InputError, warn
from linopy_dr.network import BASE_MVA
from linopy_dr.sources.grid.parts import DISPATCHABLE, INTERMITTENT, LINK, LOAD, OTHER, UNIT, Grid, stacked
from linopy_dr.sources.pypsa.snapshots import Snapshots

COST = [*UNIT, "start", "end", "price", "slope"]
OUTPUT = [*UNIT, "node", "role", "lower", "upper"]


def as_grid(snapshots: Snapshots) -> Grid:
    network, source = snapshots.network, snapshots.source
    _check_solved(snapshots)
    generators, links = _generators(snapshots), _links(snapshots)
    storage = stacked(_storage(snapshots))
    first_ports = links.drop_duplicates(UNIT)
    costs = [
        _costs(snapshots, network.c.generators, generators),
        _costs(snapshots, network.c.links, first_ports),
    ]
    title = Path(source).stem if network.name in ("", "Unnamed Network") else network.name
    notes = [f"From the PyPSA network {title}."]
    if len(storage):
        notes.append("Storage is held at its solved or scheduled output.")
    if _extendable(network):
        notes.append("Extendable capacities are held at their solved values.")
    return Grid(
        source=source,
        scenarios=snapshots.scenarios(),
        buses=pd.Index(network.c.buses.static.index.map(as_label)),
        demand=_demand(snapshots),
        arcs=stacked(_branches(snapshots, each) for each in (network.c.lines, network.c.transformers)),
        units=stacked([generators[OUTPUT], storage[OUTPUT]]),
        costs=stacked([*costs, storage.assign(start=-np.inf, end=np.inf)[COST]]),
        links=links[["scenario", *LINK]],
        settings={"title": title, "period_hours": snapshots.hours()},
        notes=notes,
    )


def _named(component: Any, label: str, **buses: str) -> pd.DataFrame:
    """The active assets. Components may share names, so all but generators and lines get a prefix."""
    static = component.static[component.static.active.astype(bool)]
    prefix = "" if component.name in ("Generator", "Line") else f"{component.name} "
    columns = {new: static[old].map(as_label) for new, old in buses.items()}
    return pd.DataFrame(
        {label: prefix + static.index.astype(str), "name": static.index, **columns}, static.index
    )


def _nominal(component: Any) -> str:
    return "s_nom" if "s_nom" in component.static else "p_nom"


def _extendable(network: Any) -> list[str]:
    return [
        f"{component.name} {name!r}"
        for component in network.components[["Generator", "Link", "Line", "Transformer"]]
        for name in component.static.query(f"active and {_nominal(component)}_extendable").index
    ]


def _check_solved(snapshots: Snapshots) -> None:
    """What links snapshots is held at the values of a solution, so it needs one."""
    network = snapshots.network
    stores = [
        f"{component.name} {name!r}"
        for component in network.components[["StorageUnit", "Store"]]
        for name, is_free in (snapshots.values(component, "p_set").isna() & snapshots.active(component))
        .any()
        .items()
        if is_free
    ]
    if not network.is_solved:
        needs = {"extendable capacities": _extendable(network), "storage": stores}
        if causes := [f"{what} ({some(names)})" for what, names in needs.items() if names]:
            raise InputError(
                f"{snapshots.source} is not solved, and has {' and '.join(causes)}, which can only be held "
                "at a solution's values. Run `network.optimize()`, and import the result."
            )
    elif stores:
        # PyPSA leaves zeros in the snapshots that it did not solve.
        loads = network.c.loads
        wanted = snapshots.numbers(loads, "p_set").where(snapshots.active(loads), 0).any(axis=1)
        parts = network.components[["Generator", "StorageUnit", "Store"]]
        supplied = np.any([snapshots.values(part, "p").fillna(0).any(axis=1) for part in parts], axis=0)
        for label in snapshots.labels[wanted.to_numpy() & ~supplied][:1]:
            raise InputError(
                f"{snapshots.source} is not solved in snapshot {label}, so its storage ({some(stores)}) has "
                "no output there. Solve every snapshot, or choose the solved ones with --dates and --times."
            )


def _capacity(component: Any) -> pd.Series:
    static, nominal = component.static, _nominal(component)
    return static[f"{nominal}_opt"].clip(lower=0).where(static[f"{nominal}_extendable"], static[nominal])


def _per_unit(snapshots: Snapshots, component: Any, attribute: str) -> pd.DataFrame:
    """In MW. A share of zero is 0 MW, even of an infinite capacity."""
    snapshots.numbers(component, _nominal(component))  # Refuses a blank one.
    share = snapshots.numbers(component, attribute)
    return (share * _capacity(component)).where(share != 0, 0)


def _demand(snapshots: Snapshots) -> pd.DataFrame:
    loads = snapshots.network.c.loads
    demand = (-loads.static.sign * snapshots.numbers(loads, "p_set")).where(snapshots.active(loads), 0)
    at_bus = demand.astype(float).T.groupby(loads.static.bus.map(as_label), sort=False).sum().T
    buses = pd.DataFrame({"node": at_bus.columns, "is_load": True}, at_bus.columns)
    return snapshots.table(buses, demand=at_bus)


def _branches(snapshots: Snapshots, component: Any) -> pd.DataFrame:
    """Lines or transformers. In a network that is not AC, resistance divides the flow."""
    static, rating = component.static, _per_unit(snapshots, component, "s_max_pu")
    is_ac = static.bus0.map(snapshots.network.c.buses.static.carrier) == "AC"
    reactance = BASE_MVA * static.x_pu_eff.where(is_ac, static.r_pu_eff).astype(float)
    arcs = _named(component, "arc", **{"from": "bus0", "to": "bus1"})
    for name in arcs.index[~np.isfinite(reactance[arcs.index])][:1]:
        raise InputError(
            f"{snapshots.source}: {component.name} {name!r} has no finite impedance per unit. "
            "Check its x, r and s_nom, and its buses' v_nom."
        )
    has_shift = "phase_shift" in static
    shift = snapshots.numbers(component, "phase_shift") if has_shift else rating.where(rating.isna(), 0.0)
    angle = static.v_ang_max.where(is_ac & (reactance > 0)).astype(float)
    lower, upper = (np.radians(end * angle - shift) * BASE_MVA / reactance for end in (-1, 1))
    return snapshots.table(
        arcs.drop(columns="name").assign(reactance=reactance[arcs.index]),
        lower=np.fmax(-rating, lower),
        upper=np.fmin(rating, upper),
        phase_shift=shift,
        in_service=snapshots.active(component),
    )


def _operation(snapshots: Snapshots, component: Any) -> dict[str, pd.DataFrame]:
    """The limits and marginal cost of generators' or links' `p`."""
    lower, upper = (_per_unit(snapshots, component, f"p_{end}_pu") for end in ("min", "max"))
    if len(committed := component.static.query("active and committable").index):
        lower[committed], upper[committed] = _commit(snapshots, component, lower[committed], upper[committed])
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
    snapshots: Snapshots, component: Any, lower: pd.DataFrame, upper: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame]:
    names = lower.columns
    what = f"{snapshots.source}: unit commitment is not carried over. Committable {component.list_name}"
    if not snapshots.network.is_solved or component.static.p_nom_mod[names].any():
        warn(f"{what} ({some(names)}) may run at any output from zero, with no cost to start.")
        return lower.clip(upper=0), upper.clip(lower=0)
    warn(f"{what} ({some(names)}) are held on or off as solved.")
    status = snapshots.numbers(component, "status")[names].round(9)
    return lower * status, upper * status


def _breakpoints(component: Any) -> dict[str, pd.Series]:
    """Of each piecewise marginal cost: the cost up to each output."""
    curves, capacity = component.piecewise["marginal_cost"], _capacity(component)
    points = {name: curves[name].dropna(subset="p_pu") for name in curves.columns.unique(0)}
    return {
        name: each.marginal_cost.set_axis(each.p_pu * capacity[name])
        for name, each in points.items()
        if len(each) and name in capacity
    }


def _costs(snapshots: Snapshots, component: Any, units: pd.DataFrame) -> pd.DataFrame:
    """Over the output at the bus, which is `sign` times `p`."""
    pieces = [
        (name, start, end, price)
        for name, curve in _breakpoints(component).items()
        for start, end, price in zip(
            [-np.inf, *curve.index[1:]], curve.index[1:], curve.iloc[1:], strict=False
        )
    ]
    curves = units.merge(pd.DataFrame(pieces, columns=["name", "start", "end", "own"]), "left", on="name")
    sign = curves.name.map(component.static.get("sign", {})).fillna(1).astype(float)
    start, end = (
        sign * curves[name].astype(float).fillna(far) for name, far in (("start", -np.inf), ("end", np.inf))
    )
    price = curves.own.astype(float).fillna(curves.price)
    costs = curves.assign(
        start=np.minimum(start, end),
        end=np.maximum(start, end),
        price=price / sign,
        slope=curves.slope / sign**2,
    )
    return costs.sort_values("start", kind="stable")[COST]


def _signed(units: pd.DataFrame, sign: pd.Series) -> pd.DataFrame:
    ends = units[["lower", "upper"]].mul(sign, axis=0)
    return units.assign(
        lower=ends.lower.where(sign > 0, ends.upper), upper=ends.upper.where(sign > 0, ends.lower)
    )


def _generators(snapshots: Snapshots) -> pd.DataFrame:
    generators = snapshots.network.c.generators
    static = _named(generators, "unit", node="bus")
    static = static[generators.static.sign[static.index] != 0]
    units = snapshots.table(static, **_operation(snapshots, generators))
    units = _signed(units, units.name.map(generators.static.sign))
    # Over all snapshots, so that choosing a few does not change what a generator is.
    available = generators.dynamic["p_max_pu"]
    varies = units.name.isin(available.columns[available.max() > available.min()])
    consumes = (units.upper.groupby(units.name).transform("max") <= 0) & (
        units.lower.groupby(units.name).transform("min") < 0
    )
    return units.assign(role=np.select([consumes, varies], [LOAD, INTERMITTENT], DISPATCHABLE))


def _links(snapshots: Snapshots) -> pd.DataFrame:
    links = snapshots.network.c.links
    operation, ports = _operation(snapshots, links), links.ports[1:]
    names = [f"efficiency{'' if port == '1' else port}" for port in ports]
    table = snapshots.table(
        _named(links, "unit", **{"from": "bus0"}, **{f"to{port}": f"bus{port}" for port in ports}),
        **operation,
        **{f"at{port}": snapshots.values(links, name) for port, name in zip(ports, names, strict=True)},
    )
    rows = stacked(table.assign(to=table[f"to{port}"], efficiency=table[f"at{port}"]) for port in ports)
    rows = rows[rows["to"] != ""]
    for name in rows.name[~np.isfinite(rows.efficiency.astype(float))][:1]:
        raise InputError(f"{snapshots.source}: Link {name!r} has an efficiency that is no number. Give one.")
    return rows


def _storage(snapshots: Snapshots) -> list[pd.DataFrame]:
    """Units held at their output. A storage unit pays only for what it gives out, so it makes two."""
    network, tables = snapshots.network, []
    for component, attribute, way in (
        (network.c.storage_units, "p_dispatch", 1),
        (network.c.storage_units, "p_store", -1),
        (network.c.stores, "p", 1),
    ):
        scheduled = (way * snapshots.values(component, "p_set")).clip(lower=None if attribute == "p" else 0)
        power = scheduled.fillna(snapshots.values(component, attribute))
        sign = component.static.sign.astype(float)
        output = (way * power * sign).where(snapshots.active(component), 0)
        paid = float(way > 0) / sign
        static = _named(component, "unit", node="bus").assign(role=OTHER)
        tables.append(
            snapshots.table(
                static.assign(unit=static.unit + " charging" * (way < 0)),
                lower=output,
                upper=output,
                price=snapshots.numbers(component, "marginal_cost") * paid,
                slope=snapshots.numbers(component, "marginal_cost_quadratic") * 2 * paid**2,
            )
        )
    return tables
