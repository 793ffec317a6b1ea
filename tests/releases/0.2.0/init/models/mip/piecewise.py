"""Piecewise linear (V-A): each offer stack is a curve q(t), p(t), and one SOS2 set replaces its binaries."""

import numpy as np
from linopy import Model
from xarray import DataArray, Dataset, concat

from linopy_dr.algebra import total
from linopy_dr.optimality import Conditions, OfferStack
from linopy_dr.optimality.ordered_sets import add_weights

from .big_m import add_switch
from .bilevel import maximise_profit


def build(m: Model, case: Dataset, conditions: Conditions) -> None:
    left = {name: pair.switches for name, pair in conditions.pairs.items()}
    for stack in conditions.stacks:
        moves = stack.regular & (stack.empty.switches | stack.full.switches).any("tranche")
        if moves.any():
            follow_curve(m, stack, moves)
        for pair in (stack.empty, stack.full):
            left[pair.name] = pair.switches & ~moves
    for name, where in left.items():
        add_switch(m, conditions.pairs[name], where)
    maximise_profit(m, case, conditions.payment)


def follow_curve(m: Model, stack: OfferStack, where: DataArray) -> None:
    """Quantity, price and their product all lie between the same two neighbouring corners of the stack.

    The product is the tranches' cost plus their rent, which holds only if they are complementary.
    """
    name = stack.cleared.name
    quantity, price, used = corners(stack)
    weight = add_weights(m, f"weight_{name}", used & where, along="corner")
    revenue = total(stack.cost * stack.cleared) + total(stack.quantity * stack.full.dual)
    for what, actual, at_corners in (
        ("quantity", total(stack.cleared), quantity),
        ("price", stack.level, price),
        ("revenue", revenue, quantity * price),
    ):
        m.add_constraints(
            actual == total(at_corners * weight, "corner"), name=f"curve_{what}_{name}", mask=where
        )


def corners(stack: OfferStack) -> tuple[DataArray, DataArray, DataArray]:
    """The quantity and price at each corner, from the lowest level up, and which corners exist."""
    present = stack.cleared.mask
    lowest = (stack.cost - stack.empty.most_dual).where(present).min("tranche").fillna(0)
    highest = (stack.cost + stack.full.most_dual).where(present).max("tranche").fillna(0)
    filled = stack.in_order(stack.quantity).cumsum("tranche").drop_vars("tranche")
    cost = stack.in_order(stack.cost.where(present, highest)).drop_vars("tranche")
    index = np.arange(2 * cost.sizes["tranche"] + 2)
    corner = DataArray(index, {"corner": index})
    quantity = concat([0 * filled.isel(tranche=[0]), filled], "tranche").isel(tranche=corner // 2)
    ends = [lowest.expand_dims("tranche"), cost, highest.expand_dims("tranche")]
    price = concat(ends, "tranche").isel(tranche=(corner + 1) // 2)
    return quantity, price, corner <= 2 * present.sum("tranche") + 1
