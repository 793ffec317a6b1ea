"""Global constraints, such as a cap on emissions, as the costs that their shadow prices add."""

from typing import Any

import numpy as np
import pandas as pd

from linopy_dr.case.periods import some
from linopy_dr.errors import warn
from linopy_dr.sources.pypsa.snapshots import Snapshots

PRICED = ("primary_energy", "operational_limit")
# These have done their work once capacities are held.
ON_CAPACITY = (
    "transmission_volume_expansion_limit",
    "transmission_expansion_cost_limit",
    "tech_capacity_expansion_limit",
)


def drop_unpriced(snapshots: Snapshots, has_optimum: bool) -> None:
    """Take the constraints that cannot be carried over out of the network, and name them."""
    network = snapshots.network
    kinds = network.c.global_constraints.static["type"]
    priced = kinds.isin(PRICED) & has_optimum
    if network.c.generators.piecewise["efficiency"].notna().any(axis=None):
        priced &= kinds != "primary_energy"
    if len(dropped := kinds.index[~priced & ~kinds.isin(ON_CAPACITY)]):
        warn(
            f"{snapshots.source}: the global constraints ({some(dropped)}) are not carried over, as each "
            "snapshot clears on its own. Where one binds, add its shadow price to the marginal costs."
        )
        network.remove("GlobalConstraint", dropped)


def generation_surcharge(snapshots: Snapshots) -> pd.DataFrame:
    """What the constraints add to each generator's marginal cost."""
    generators = snapshots.network.c.generators
    efficiency = snapshots.values(generators, "efficiency").to_numpy()
    on_fuel, on_output = (_shadow_cost(snapshots, generators, kind) for kind in PRICED)
    cost = on_output + np.divide(on_fuel, efficiency, out=np.zeros(on_fuel.shape), where=on_fuel != 0)
    weight = snapshots.weights()
    share = np.divide(snapshots.weighting("generators"), weight, out=np.zeros(weight.size), where=weight > 0)
    return snapshots.frame(generators, cost * share[:, None])


def final_worth(snapshots: Snapshots, component: Any) -> np.ndarray:
    """What a MWh that storage has left at the end saves under the constraints, in the objective's units."""
    return sum((_shadow_cost(snapshots, component, kind) for kind in PRICED), start=np.zeros(1))


def counted_total(snapshots: Snapshots, constraint: pd.Series) -> float:
    """What a constraint counts in the network's solution: generation, and what storage has run down."""
    network, generators = snapshots.network, snapshots.network.c.generators
    energy = snapshots.result(generators, "p").mul(snapshots.weighting("generators"), axis=0)
    if constraint["type"] == "primary_energy":
        energy /= snapshots.values(generators, "efficiency")
    total = (energy * _rate(snapshots, generators, constraint)).sum().sum()
    for component, level, cyclic in (
        (network.c.storage_units, "state_of_charge", "cyclic_state_of_charge"),
        (network.c.stores, "e", "e_cyclic"),
    ):
        static = component.static
        run_down = static[f"{level}_initial"] - snapshots.result(component, level).iloc[-1]
        total += (run_down * _rate(snapshots, component, constraint)[-1])[~static[cyclic]].sum()
    return float(total)


def _shadow_cost(snapshots: Snapshots, component: Any, kind: str) -> np.ndarray:
    """Over (snapshot, asset): the cost of each MWh that the constraints of one kind count."""
    cost = np.zeros((len(snapshots.index), len(component.static)))
    constraints = snapshots.network.c.global_constraints.static
    for _, constraint in constraints[constraints["type"] == kind].iterrows():
        cost -= np.nan_to_num(constraint.mu) * _rate(snapshots, component, constraint)
    return cost


def _rate(snapshots: Snapshots, component: Any, constraint: pd.Series) -> np.ndarray:
    """Over (snapshot, asset): what each MWh counts for in a constraint."""
    carrier = component.static.carrier
    if constraint["type"] == "primary_energy":
        rate = carrier.map(snapshots.network.c.carriers.static.get(constraint.carrier_attribute, {})).fillna(
            0
        )
    else:
        rate = carrier == constraint.carrier_attribute
    years = snapshots.period_weighting("years")
    if pd.notna(constraint.investment_period):
        years = years * (snapshots.index.get_level_values(0) == constraint.investment_period)
    return np.outer(years, rate.to_numpy(float))
