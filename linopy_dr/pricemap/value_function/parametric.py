"""One scenario's market as a parametric linear program, in which the consumer's decisions move."""

import numpy as np

from linopy_dr.errors import InputError
from linopy_dr.lp import simplex
from linopy_dr.lp.highs import Status
from linopy_dr.lp.parametric import ParametricSimplex
from linopy_dr.lp.scaling import scaled
from linopy_dr.market.dispatch import Dispatch, with_stacks
from linopy_dr.market.program import Program, product_signs
from linopy_dr.market.starts import BASIC, Start, basis_status, loaded, solved
from linopy_dr.runtime.arrays import Floats
from linopy_dr.stacks.arrays import Stacks


class MappingError(InputError):
    """The simplex has ended a solve of this scenario with a status other than optimal."""

    def __init__(self, scenario: str, status: int = simplex.STUCK) -> None:
        super().__init__(scenario, status)

    def __str__(self) -> str:
        scenario, status = self.args
        if status == simplex.INFEASIBLE:
            return (
                f"Scenario {scenario!r}: the market cannot clear for some load and ILR near the consumer's "
                "limits. Give the constraint that prevents it a shortfall variable, or tighten the limits."
            )
        return (
            f"Scenario {scenario!r}: the market is too badly scaled to map its prices reliably. "
            "Look for extreme prices, capacities or reactances."
        )


class ParametricMarket:
    """A market that is ready to be solved thousands of times. Costs are counted from that at `origin`.

    The controls of its `simplex` are, in order:

    - a *probe* for each of the consumer's decisions, which moves it from `origin`. Its reduced cost is the
      price, times the decision's entry in `signs`;
    - `slots` tranches for each decision, which hold the stacks that have been submitted;
    - one for each of the market's integer variables, which moves it from `first_assignment`.

    Args:
        program: The scenario's market.
        around: A dispatch to start from, with its integer assignment. By default, that of the firm load.
        slots: The most tranches that a submitted stack will have.
    """

    def __init__(self, program: Program, around: Dispatch | None = None, slots: int = 0) -> None:
        program, self._units = scaled(program, program.decisions.ravel())
        self.program, self.slots = program, slots
        self.signs = np.tile(product_signs(program), len(program.decisions))
        self.origin, self.first_assignment = np.zeros(program.decisions.size), np.zeros(0)
        base = program
        if around is not None:
            self.origin = around.cleared.ravel()
            self.first_assignment = around.start.integers[: program.integers.size]
            base = base.fixed(base.decisions, base.lower[base.decisions] + around.cleared)
            if base.is_discrete:
                base = base.with_integers_at(around.start.integers)

        highs = solved(base, None if around is None else around.start)
        solution = highs.getSolution()
        values, activity = np.array(solution.col_value), np.array(solution.row_value)
        column_status, row_status = basis_status(highs, base, values, activity)
        self.start = Start(np.zeros(0), column_status, row_status) if around is None else around.start
        self._base, self._base_values = base, values

        # Empty slots are nonbasic at zero, and the rows that come with them are slack.
        full = with_stacks(base, Stacks.empty(*base.decisions.shape).padded(slots)) if slots else base
        slot_columns = np.arange(values.size, full.cost.size)
        added_rows = full.row_lower.size - activity.size
        point = np.concatenate([values, np.zeros(slot_columns.size), activity, np.zeros(added_rows)])
        is_basic = np.concatenate(
            [
                column_status == BASIC,
                np.full(slot_columns.size, False),
                row_status == BASIC,
                np.full(added_rows, True),
            ]
        )
        self._integer_columns = program.integers[: self.first_assignment.size]
        controlled = np.concatenate([base.decisions.ravel(), slot_columns, self._integer_columns])
        self.simplex = ParametricSimplex(full, point, is_basic, controlled)
        self._probes = slice(0, self.origin.size)
        self._slots = slice(self._probes.stop, self._probes.stop + slot_columns.size)
        self._integers = slice(self._slots.stop, controlled.size)
        self._integer_bounds = (self.first_assignment, self.first_assignment)

    def submit(self, stacks: Stacks) -> None:
        """Fill the slots with these stacks, and put the probes at the firm load."""
        filled = stacks.padded(self.slots)
        width, price = filled.width.ravel(), filled.price.ravel()
        self.simplex.set_bounds(self._probes, -self.origin, -self.origin)
        self.simplex.set_bounds(self._slots, np.zeros(width.size), width)
        self.simplex.set_added_costs(self._slots, -np.repeat(self.signs, self.slots) * price)

    def withdraw(self) -> None:
        """Empty the slots, so that only the probes move the consumer."""
        self.submit(Stacks.empty(*self.program.decisions.shape))

    def bound_integers(self, lower: Floats, upper: Floats) -> None:
        """Let the integer variables take any values between these, fractions included."""
        self._integer_bounds = (lower, upper)
        self.simplex.set_bounds(self._integers, lower - self.first_assignment, upper - self.first_assignment)

    def assign(self, values: Floats) -> None:
        """Fix the integer variables."""
        self.bound_integers(values, values)

    def tangents(self, points: Floats, cutoff: float = np.inf) -> Floats:
        """For each row of decisions in `points`, the cost and then its gradient. The slots must be empty.

        A cost above `cutoff` may be understated, but its row is still a plane that the cost never falls
        below. Raises MappingError where the market does not clear.
        """
        status, found = self.simplex.tangents(points - self.origin, cutoff)
        while status != simplex.OPTIMAL:
            # Penalty prices can cost the tableau too many digits, and a big M can make rounding look
            # infeasible. So HiGHS has the last word.
            self.simplex.reset()
            if (tangent := self._tangent_by_highs(points[len(found)])) is None:
                raise MappingError(self.program.scenario, status)
            status, rest = self.simplex.tangents(points[len(found) + 1 :] - self.origin, cutoff)
            found = np.vstack([found, tangent, rest])
        return found

    def integer_values(self) -> Floats:
        """Those of the last solve."""
        return self.first_assignment + self.simplex.tableau.value[self._integers]

    def values(self) -> Floats | None:
        """Every variable of the market at the last point of `tangents`, or None if HiGHS solved that."""
        if not self.simplex.columns_in_use:
            return None
        return self.simplex.values()[: self._units.size] * self._units

    def may_clear(self, low: Floats, high: Floats) -> bool:
        """False only if HiGHS shows that the market clears for no decisions between `low` and `high`."""
        highs = loaded(self._within(low, high), self.start)
        highs.run()
        return highs.getModelStatus() != Status.kInfeasible

    def _tangent_by_highs(self, point: Floats) -> Floats | None:
        try:
            solution = solved(self._within(point, point), self.start).getSolution()
        except InputError:
            return None
        cost = (self._base.cost * (solution.col_value - self._base_values)).sum()
        return np.append(cost, np.array(solution.col_dual)[self._base.decisions.ravel()])

    def _within(self, low: Floats, high: Floats) -> Program:
        """The linear program with the decisions in a box, and the integer variables as last bounded."""
        decisions = self._base.decisions.ravel()
        program = self._base.fixed(decisions, self._base.lower[decisions] + low - self.origin)
        program.upper[decisions] += high - low
        program.lower[self._integer_columns], program.upper[self._integer_columns] = self._integer_bounds
        return program
