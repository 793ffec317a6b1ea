"""Whether a network's saved solution is still its optimum.

A file keeps no record of edits. But an optimum meets the network's constraints, leaves no output that would
gain by moving at its prices, and costs what its objective says. An edit that breaks one of these shows.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from linopy_dr.sources.pypsa.global_constraints import PRICED, counted_total, generation_surcharge
from linopy_dr.sources.pypsa.snapshots import SIZED, Snapshots, capacity, link_ends, nominal
from linopy_dr.sources.pypsa.storage import STORAGE, storage_errors, unscheduled_storage

# How far apart two solvers' answers may be: as a share, and in MW, MWh or $/MWh.
RELATIVE, ABSOLUTE = 1e-4, 1e-3
# An asset with one of these may rightly run against its own cost.
HELD_BACK = "committable|maintainable|p_set|ramp_limit_(up|down)|e_sum_(min|max)|delay[0-9]*"
# Each cost in the objective, and the results that it may apply to. A component has one of those.
RUNNING_COSTS = {
    "marginal_cost": ("p_dispatch", "p0", "p"),
    "marginal_cost_quadratic": ("p_dispatch", "p0", "p"),
    "marginal_cost_storage": ("state_of_charge", "e"),
    "spill_cost": ("spill",),
    "stand_by_cost": ("status",),
}


def is_same(first: ArrayLike, second: ArrayLike) -> np.ndarray:
    return np.isclose(np.asarray(first, float), np.asarray(second, float), rtol=RELATIVE, atol=ABSOLUTE)


def why_unusable(snapshots: Snapshots) -> str:
    """Why the saved solution cannot be used at all, if anything shows that."""
    network = snapshots.network
    if not network.is_solved:
        return "it has no solution"
    for component in network.components[SIZED]:
        static, size = component.static.query("active"), nominal(component)
        allowed = static[f"{size}_opt"].clip(static[f"{size}_min"], static[f"{size}_max"])
        allowed = allowed.where(static[f"{size}_extendable"], static[size])
        if len(edited := static.index[~is_same(static[f"{size}_opt"], allowed)]):
            return f"{component.name} {edited[0]!r} has changed since it was solved"
    loads = network.c.loads
    differs = ~is_same(snapshots.values(loads, "p"), snapshots.values(loads, "p_set"))
    if (unmet := (differs & snapshots.active(loads).to_numpy()).any(axis=1)).any():
        return f"its solution is not for the loads of snapshot {snapshots.labels[unmet][0]}"
    if unscheduled_storage(snapshots) and not snapshots.prices().any(axis=None):
        return (
            "its solution has no prices, which with unit commitment takes `linearized_unit_commitment=True`"
        )
    return ""


def misfits(snapshots: Snapshots) -> Iterator[str]:
    """The parts of the network that the saved solution does not fit.

    They are named rather than refused, as `extra_functionality` or a rough solve can give the same signs.
    """
    network = snapshots.network
    for component in network.components[SIZED]:
        if component.static.empty:
            continue
        checks = {"limits": _breaks_limits(snapshots, component)}
        if component.name in STORAGE:
            imbalance, forgone = storage_errors(snapshots, component)
            checks["energy balance"] = np.abs(imbalance) > _slack(capacity(component))
            checks["costs or limits"] = forgone > _slack(snapshots.prices().abs().max(axis=None))
        elif component.name in ("Generator", "Link"):
            checks["costs or limits"] = _would_move(snapshots, component)
        else:
            checks["impedance"] = _breaks_kirchhoff(snapshots, component)
        for what, wrong in checks.items():
            for name in component.static.index[np.any(wrong, axis=0)]:
                yield f"the {what} of {component.name} {name!r}"
    yield from (f"what is connected to Bus {name!r}" for name in _unbalanced_buses(snapshots))
    constraints = network.c.global_constraints.static
    for name, constraint in constraints[constraints["type"].isin(PRICED)].iterrows():
        total = counted_total(snapshots, constraint)
        is_broken = {"<=": total > constraint.constant, ">=": total < constraint.constant}
        must_bind = is_broken.get(constraint.sense, True) or abs(constraint.mu) > ABSOLUTE
        if must_bind and not is_same(total, constraint.constant):
            yield f"GlobalConstraint {name!r}"
    if _has_other_cost(snapshots):
        yield "its costs and weightings as a whole"


def _slack(size: ArrayLike) -> np.ndarray:
    return ABSOLUTE + RELATIVE * np.abs(np.nan_to_num(np.asarray(size, float), posinf=0, neginf=0))


def _output(snapshots: Snapshots, component: Any) -> pd.DataFrame:
    return snapshots.result(component, "p0" if "bus0" in component.static else "p")


def _breaks_limits(snapshots: Snapshots, component: Any) -> pd.DataFrame:
    letter = nominal(component)[0]  # s for a passive branch, e for a store, and otherwise p
    power, is_active = _output(snapshots, component), snapshots.active(component)
    limited = snapshots.result(component, "e") if letter == "e" else power
    upper = snapshots.per_unit(component, f"{letter}_max_pu")
    lower = -upper if letter == "s" else snapshots.per_unit(component, f"{letter}_min_pu")
    if "committable" in component.static:
        lower.loc[:, component.static.committable] *= snapshots.result(component, "status")
    wrong = (limited > upper + _slack(upper)) | (limited < lower - _slack(lower))
    if letter != "s":
        wrong |= (power - snapshots.values(component, "p_set")).abs() > _slack(power)
    return wrong.where(is_active, power.abs() > ABSOLUTE)


def _would_move(snapshots: Snapshots, component: Any) -> pd.DataFrame:
    """Where a generator or link would gain, at the saved prices, by a change that its limits allow."""
    static, prices, power = component.static, snapshots.prices(), _output(snapshots, component)

    def price_at(buses: pd.Series) -> np.ndarray:
        return prices.reindex(columns=buses, fill_value=0.0).to_numpy()

    cost = snapshots.values(component, "marginal_cost")
    cost += 2 * snapshots.values(component, "marginal_cost_quadratic") * power
    if component.name == "Generator":
        cost += generation_surcharge(snapshots)
        income = price_at(static.bus) * static.sign.to_numpy()
    else:
        cost += price_at(static.bus0)
        income = sum(price_at(static[bus]) * efficiency for bus, efficiency in link_ends(snapshots).items())
    slack = _slack(capacity(component))
    can_rise = power < snapshots.per_unit(component, "p_max_pu") - slack
    can_fall = power > snapshots.per_unit(component, "p_min_pu") + slack
    gains = (can_rise & (income > cost + _slack(cost))) | (can_fall & (income < cost - _slack(cost)))

    for attribute in component.defaults.filter(regex=f"^({HELD_BACK})$", axis=0).index:
        given = snapshots.values(component, attribute)
        gains &= (given.isna() | (given == component.defaults.default[attribute])).all()
    for curves in component.piecewise.values():
        gains.loc[:, static.index.isin(curves.columns.unique(0))] = False
    has_prices = (snapshots.weights() > 0) & prices.any(axis=None)
    return gains & snapshots.active(component) & has_prices[:, None]


def _breaks_kirchhoff(snapshots: Snapshots, component: Any) -> np.ndarray:
    """PyPSA's saved angles take no account of losses, phase shifts or investment periods."""
    network, static, flow = snapshots.network, component.static, _output(snapshots, component)
    angles = snapshots.result(network.c.buses, "v_ang")
    sent, returned = (snapshots.result(network.c.lines, end) for end in ("p0", "p1"))
    has_losses = not is_same(sent, -returned).all()
    has_shifts = snapshots.values(network.c.transformers, "phase_shift").any(axis=None)
    if has_losses or has_shifts or network.has_investment_periods or not angles.any(axis=None):
        return np.zeros(flow.shape, bool)
    is_ac = static.bus0.map(network.c.buses.static.carrier) == "AC"
    start, end = (angles.reindex(columns=static[bus]).to_numpy() for bus in ("bus0", "bus1"))
    implied = (start - end) / static.x_pu_eff.where(is_ac, static.r_pu_eff).to_numpy()
    return ((flow - implied).abs() > _slack(capacity(component))) & snapshots.active(component)


def _unbalanced_buses(snapshots: Snapshots) -> pd.Index:
    network, parts = snapshots.network, []
    for component in network.components[["Load", *SIZED]]:
        static, power = component.static, _output(snapshots, component)
        if "bus" in static:
            injected = {"bus": power * static.sign}
        elif component.name == "Link" and not static.filter(regex="^delay").any(axis=None):
            injected = {bus: power * efficiency for bus, efficiency in link_ends(snapshots).items()}
            injected["bus0"] = -power
        else:
            injected = {f"bus{port}": -snapshots.result(component, f"p{port}") for port in component.ports}
        is_active = snapshots.active(component)
        parts += [each.where(is_active, 0).T.set_axis(static[bus]) for bus, each in injected.items()]
    injections = pd.concat(parts).astype(float).drop(index="", errors="ignore")
    net, gross = injections.groupby(level=0).sum(), injections.abs().groupby(level=0).sum()
    return net.index[(net.abs() > _slack(gross)).any(axis=1)]


def _has_other_cost(snapshots: Snapshots) -> bool:
    """Whether the solution no longer costs its objective. Piecewise costs are not added up."""
    network, weights, total = snapshots.network, snapshots.weights(), 0.0
    for component in network.components[SIZED]:
        static, attributes = component.static, component.defaults.index
        if static.empty:
            continue
        if any(curves.notna().any(axis=None) for curves in component.piecewise.values()):
            return False
        is_active = snapshots.active(component)
        for cost in attributes.intersection(list(RUNNING_COSTS)):
            amount = snapshots.result(
                component, next(each for each in RUNNING_COSTS[cost] if each in attributes)
            )
            paid = snapshots.values(component, cost) * amount ** (2 if cost.endswith("quadratic") else 1)
            if cost == "stand_by_cost":
                paid *= static.committable
            total += weights @ paid.where(is_active, 0).sum(axis=1)
        for change in attributes.intersection(["start_up", "shut_down"]):
            paid = snapshots.values(component, f"{change}_cost") * snapshots.result(component, change)
            total += (paid * static.committable).sum().sum()
        total += _capital_cost(snapshots, component)
    return not is_same(total, network.objective + (network.objective_constant or 0))


def _capital_cost(snapshots: Snapshots, component: Any) -> float:
    """Extendable capacity is paid for once in each investment period in which it is active."""
    is_extendable = component.static[f"{nominal(component)}_extendable"]
    if not is_extendable.any():
        return 0.0
    weight = snapshots.active(component).mul(snapshots.period_weighting("objective"), axis=0)
    periods = (
        weight.groupby(level=0).max().sum() if snapshots.network.has_investment_periods else weight.max()
    )
    return float((component.periodized_cost.to_pandas() * capacity(component) * periods)[is_extendable].sum())
