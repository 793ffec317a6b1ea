"""PyPSA's optimum, from which a case takes whatever links one snapshot to another.

A case clears each snapshot alone. Capacities and commitment are therefore held at their optimal values, and
stored energy and global constraints are given their shadow prices: a Lagrangian decomposition by snapshot.

A file does not show whether it was edited after it was solved, so a network is solved again, unless it is too
large or too hard for that.
"""

from typing import Any

import pandas as pd

from linopy_dr.case.periods import some
from linopy_dr.errors import InputError, warn
from linopy_dr.runtime import progress
from linopy_dr.runtime.formatting import listed
from linopy_dr.sources.pypsa.global_constraints import PRICED
from linopy_dr.sources.pypsa.saved_solution import is_same, misfits, why_unusable
from linopy_dr.sources.pypsa.snapshots import SIZED, Snapshots, capacity, nominal
from linopy_dr.sources.pypsa.storage import unscheduled_storage
from linopy_dr.sources.tuning import LARGEST_TO_SOLVE, SOLVER_SECONDS

HIGHS = {"solver_name": "highs", "progress": False, "output_flag": False, "time_limit": SOLVER_SECONDS}


def extendable_assets(network: Any) -> list[str]:
    return [
        f"{component.name} {name!r}"
        for component in network.components[SIZED]
        for name in component.static.query(f"active and {nominal(component)}_extendable").index
    ]


def find_optimum(snapshots: Snapshots) -> bool:
    """Leave an optimum in the network if its case has a use for one, and say whether there is one."""
    network, source = snapshots.network, snapshots.source
    needs = {"extendable capacities": extendable_assets(network), "storage": unscheduled_storage(snapshots)}
    needed_for = " and ".join(f"{what} ({some(names)})" for what, names in needs.items() if names)
    operated = network.components[["Generator", "Link"]]
    is_committed = network.is_solved and any(len(each.static.query("committable")) for each in operated)
    if not (needed_for or is_committed or network.c.global_constraints.static["type"].isin(PRICED).any()):
        return False

    size = len(network.snapshots) * sum(len(each.static) for each in network.components[SIZED])
    saved = _capacities(network) if network.is_solved else None
    outcome = _solve(snapshots) if size <= LARGEST_TO_SOLVE else "too large"
    if outcome == "optimal":
        _warn_of_other_capacities(snapshots, saved)
        return True
    unsolved = f"it cannot be solved here ({outcome.replace('_', ' ')})"
    if outcome.startswith(("infeasible", "unbounded")):
        fault = f"PyPSA finds it {outcome.replace('_', ' ')}. Mend it until `network.optimize()` succeeds"
    elif lack := why_unusable(snapshots):
        fault = f"{unsolved}, and {lack}. Run `network.optimize()`, and import the result"
    else:
        found = list(misfits(snapshots))
        doubt = f", although that does not fit {listed(found)}" if found else ""
        warn(
            f"{source}: {unsolved}, so its saved solution is used{doubt}. If you have edited it since, run "
            "`network.optimize()` and import the result."
        )
        return True
    if needed_for:
        raise InputError(f"{source} needs an optimum for its {needed_for}, but {fault}.")
    return False


def _solve(snapshots: Snapshots) -> str:
    """Solve the network in place, and return the solver's termination condition."""
    network = snapshots.network
    progress.report("Solving the network with PyPSA")
    try:
        network.consistency_check(strict=["maintenance", "phase_shift_bounds"])
        model = network.optimize.create_model(
            multi_investment_periods=network.has_investment_periods,
            include_objective_constant=False,
            consistency_check=False,
        )
        if integers := [*model.binaries, *model.integers]:
            # Only the linear program that is left has prices.
            if (outcome := model.solve(**HIGHS)[1]) != "optimal":
                return str(outcome)
            values = {name: model[name].solution.fillna(0) for name in integers}
            for name, value in values.items():
                model[name].fix(value)
                model[name].relax()
        if (outcome := model.solve(**HIGHS)[1]) == "optimal":
            network.optimize.assign_solution()
            network.optimize.assign_duals()
            network.optimize.post_processing()
    except MemoryError:
        raise
    except Exception as error:  # Bad data shows as any error of PyPSA's, or of the libraries below it.
        return f"error: {str(error)[:200]}"
    return str(outcome)


def _capacities(network: Any) -> pd.Series:
    """Of the active assets, by kind and name."""
    sizes = {
        f"{component.name} {name!r}": size
        for component in network.components[SIZED]
        for name, size in capacity(component)[component.static.active.astype(bool)].items()
    }
    return pd.Series(sizes, dtype=float)


def _warn_of_other_capacities(snapshots: Snapshots, saved: pd.Series | None) -> None:
    if saved is not None and len(moved := saved.index[~is_same(saved, _capacities(snapshots.network))]):
        warn(
            f"{snapshots.source} was solved again, which gave other capacities than it had saved "
            f"({some(moved)}). To keep those, run `network.optimize.fix_optimal_capacities()` first."
        )
