"""Whatever a formulation claims, only what a replay bears out is reported."""

import pytest
from small import one_node

from linopy_dr import DrmodelWarning, solve
from linopy_dr.formulation.proposal import Proposal
from linopy_dr.pricemap import PriceMapMethod
from linopy_dr.stacks.arrays import Stacks


def test_a_bound_below_a_replayed_profit_is_withdrawn(monkeypatch):
    def too_low(method, propose=PriceMapMethod.propose):
        return Proposal(400, propose(method).stacks, bound=450)

    monkeypatch.setattr(PriceMapMethod, "propose", too_low)
    with pytest.warns(DrmodelWarning, match="BUG IN DRMODEL: the bound of 450"):
        solution = solve(one_node())
    assert (solution.bound, solution.gap, solution.status) == (None, None, "feasible")
    assert solution.expected_profit == pytest.approx(500, abs=0.02)


@pytest.mark.parametrize("value", [25, 25.004])
def test_truthful_stacks_replace_worse_ones(monkeypatch, value):
    monkeypatch.setattr(PriceMapMethod, "propose", lambda _: Proposal(0, Stacks.empty(1, 2)))
    solution = solve(one_node(site=(value, 15, 0, 0)))
    assert solution.bid_price.item() == 25 and solution.bid_quantity.item() == 15
    assert solution.expected_profit == solution.truthful_profit == pytest.approx((value - 10) * 15)


def test_a_lucky_tie_does_not_put_truthful_stacks_ahead():
    # All 20 MW end exactly on the step from $10 to $20, where the market may charge either.
    solution = solve(one_node(site=(30, 20, 0, 0)))
    assert solution.bid_quantity.sum() == pytest.approx(19.999) and solution.tie_range.max() == 0
    assert solution.truthful_profit == pytest.approx(10 * 20)
