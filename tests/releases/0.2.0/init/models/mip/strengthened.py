"""Strengthened big-M (V-B): tranches clear in order of price.

Beyond the paper, only a pair that can switch has a binary, and each scenario is held to the convex hull of
its outcomes. None of this removes an outcome.
"""

from linopy import LinearExpression, Model, Variable
from xarray import DataArray, Dataset

from linopy_dr.algebra import sum_at, total
from linopy_dr.optimality import Conditions, Corners, OfferStack

from .big_m import add_switch
from .bilevel import maximise_profit


def build(m: Model, case: Dataset, conditions: Conditions) -> None:
    for pair in conditions.pairs.values():
        add_switch(m, pair, pair.switches)
    for stack in conditions.stacks:
        if stack.full.switches.any() and stack.empty.switches.any():
            order_tranches(m, stack)
    corners = conditions.corners
    maximise_profit(m, case, conditions.payment if corners is None else mix_corners(m, conditions, corners))


def order_tranches(m: Model, stack: OfferStack) -> None:
    """full[t] >= full[t+1] and empty[t] <= empty[t+1]; a tranche is full, or a dearer one is empty.

    Read a binary as "its dual is positive". Tranches at one price have equal duals, so ties cut nothing off.
    """
    binds = m[f"binds_{stack.full.name}"], m[f"binds_{stack.empty.name}"]
    full, empty = (stack.variable_in_order(each) for each in binds)
    next_full, next_empty = (stack.variable_in_order(each, ahead=1) for each in binds)
    dearer = stack.in_order(stack.cost, ahead=1) > stack.in_order(stack.cost)
    name, regular = stack.cleared.name, stack.regular
    # linopy drops a row that lacks one of its binaries.
    m.add_constraints(full >= next_full, name=f"fill_in_order_{name}", mask=regular)
    m.add_constraints(empty <= next_empty, name=f"empty_in_order_{name}", mask=regular)
    m.add_constraints(full + next_empty >= 1, name=f"one_marginal_{name}", mask=regular & dearer)


def mix_corners(m: Model, conditions: Conditions, corners: Corners) -> LinearExpression:
    """An outcome is a mix of corners, and so is its payment, which is returned.

    A pair binds if any corner in the mix has its dual, and does not if any has its slack.
    """
    weight = m.add_variables(0, corners.exists * 1.0, name="corner_weight", mask=corners.exists)
    m.add_constraints(total(weight, "corner") == 1, name="corner_weights")
    payment = total(corners.payment * weight, "corner")
    m.add_constraints(payment == conditions.payment, name="mix_payment")
    for name, values in corners.sites.items():
        m.add_constraints(total(values * weight, "corner") == m[name], name=f"mix_{name}")
    at_vertex, at_plane = (
        subtotal(m, weight, corners.vertex, "vertex"),
        subtotal(m, weight, corners.plane, "plane"),
    )
    for pair in conditions.pairs.values():
        if pair.switches.any():
            binds, slack, dual = corners.weight_by_side(pair, m[f"binds_{pair.name}"], at_vertex, at_plane)
            m.add_constraints(dual <= binds, name=f"mix_dual_{pair.name}")
            m.add_constraints(slack + binds <= 1, name=f"mix_slack_{pair.name}")
    return payment


def subtotal(m: Model, weight: Variable, group: DataArray, dim: str) -> Variable:
    """The weight on each vertex, or on each plane. It keeps the constraints above short."""
    numbers = range(int(group.max()) + 1)
    summed = sum_at(weight, group, DataArray(list(numbers), {dim: numbers}), over="corner")
    part = m.add_variables(0, 1, coords=summed.const.coords, name=f"{dim}_weight")
    m.add_constraints(part == summed, name=f"{dim}_weights")
    return part
