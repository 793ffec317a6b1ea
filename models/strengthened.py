"""Strengthened big-M (V-B): tranches clear in order of price, and only a pair that can switch has a binary."""

from linopy import Model
from xarray import Dataset

from linopy_dr.optimality import Conditions, OfferStack

from .big_m import add_switch
from .bilevel import maximise_profit


def build(m: Model, case: Dataset, conditions: Conditions) -> None:
    for pair in conditions.pairs.values():
        add_switch(m, pair, pair.switches)
    for stack in conditions.stacks:
        order_tranches(m, stack)
    maximise_profit(m, case, conditions.payment)


def order_tranches(m: Model, stack: OfferStack) -> None:
    """full[t] >= full[t+1] and empty[t] <= empty[t+1]; a tranche is full or a dearer one is empty.

    Read each binary as "its dual is positive". Tranches at one price have equal duals, so ties cut nothing off.
    """
    full = stack.variable_in_order(m[f"binds_{stack.full.name}"])
    empty = stack.variable_in_order(m[f"binds_{stack.empty.name}"])
    next_full, next_empty = full.shift(tranche=-1), empty.shift(tranche=-1)
    cost = stack.in_order(stack.cost)
    name, regular = stack.cleared.name, stack.regular
    # A row that lacks one of its binaries is dropped.
    m.add_constraints(full >= next_full, name=f"fill_in_order_{name}", mask=regular)
    m.add_constraints(empty <= next_empty, name=f"empty_in_order_{name}", mask=regular)
    m.add_constraints(full + empty <= 1, name=f"full_or_empty_{name}", mask=regular)
    dearer = cost.shift(tranche=-1) > cost
    m.add_constraints(full + next_empty >= 1, name=f"one_marginal_{name}", mask=regular & dearer)
