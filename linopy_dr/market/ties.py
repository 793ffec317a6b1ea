"""The consumer's outcomes in all the clearings of a linear program that cost the least.

By complementary slackness, any optimal dispatch goes with any optimal prices, and each set is a polytope:

- The dispatches are those that keep every variable with a reduced cost at its bound.
- The prices are the cost's subgradients. The furthest in a direction solves the program of the directional
  derivative, which has only the bounds that are met.

Each is projected on the consumer's products. That is seldom needed, as the optimal basis shows.
"""

from dataclasses import replace
from itertools import product

import numpy as np
from scipy import sparse

from linopy_dr.lp.highs import FEASIBLE, Highs
from linopy_dr.lp.polytope import vertices_from_support
from linopy_dr.market.program import Program, product_signs
from linopy_dr.market.tuning import MAX_TIED_VERTICES, NEGLIGIBLE
from linopy_dr.runtime.arrays import Floats

PRIMAL_SIMPLEX = 4


def tied_outcomes(highs: Highs, program: Program, clears: sparse.csr_array) -> Floats:
    """What clears and at what price, over (clearing, those two, site, product).

    `highs` is at the optimum of the linear `program`, and stays there. `clears @ x` is what the stacks clear.
    """
    optimum = _Optimum(highs, program, clears)
    quantities = optimum.quantities()
    if len(quantities) > 1:  # A concave profit can be highest between the vertices.
        quantities = np.vstack([quantities, quantities.mean(axis=0)])
    outcomes = np.array(list(product(quantities, optimum.slopes()))).reshape(-1, 2, *program.decisions.shape)
    outcomes[:, 1] *= product_signs(program)
    return outcomes + 0.0


class _Optimum:
    """An optimal basis. Its vectors run over the columns and then the rows."""

    def __init__(self, highs: Highs, program: Program, clears: sparse.csr_array) -> None:
        self.highs, self.program, self.clears = highs, program, clears
        self.columns, self.decisions = program.cost.size, program.decisions.ravel()
        solution = highs.getSolution()
        self.basic = highs.basic_variables()
        self.point = np.append(solution.col_value, solution.row_value)
        self.duals = np.append(solution.col_dual, solution.row_dual)
        self.lower = np.append(program.lower, program.row_lower)
        self.upper = np.append(program.upper, program.row_upper)

    def quantities(self) -> Floats:
        """The vertices of what can clear."""
        cleared = self.clears @ self.point[: self.columns]
        is_held = np.abs(self.duals) > FEASIBLE
        can_enter = ~is_held & (self.lower < self.upper)
        can_enter[self.basic] = False
        if not any(
            (np.abs(self._effects(row)[can_enter]) > NEGLIGIBLE).any() for row in self.clears.toarray()
        ):
            return cleared[None]
        face = self._within(
            np.where(is_held, self.point, self.lower), np.where(is_held, self.point, self.upper)
        )
        face.set_options(simplex_strategy=PRIMAL_SIMPLEX)

        def furthest(direction: Floats) -> Floats | None:
            face.set_costs(np.arange(self.columns), -direction @ self.clears)
            return self.clears @ face.values() if face.find_optimum(retry=True) else None

        return vertices_from_support(furthest, cleared, FEASIBLE, MAX_TIED_VERTICES)

    def slopes(self) -> Floats:
        """The vertices of the cost's subgradients in the consumer's decisions."""
        slope = self.duals[self.decisions]
        tolerance = FEASIBLE + 1e-12 * np.abs(self.point)
        at_lower, at_upper = self.point - self.lower <= tolerance, self.upper - self.point <= tolerance
        is_degenerate = (at_lower | at_upper)[self.basic]
        moves = np.array([self.highs.tableau_column(column) for column in self.decisions])
        if not (np.abs(moves[:, is_degenerate]) > NEGLIGIBLE).any():
            return slope[None]
        cone = self._within(np.where(at_lower, 0, -np.inf), np.where(at_upper, 0, np.inf))

        def furthest(direction: Floats) -> Floats | None:
            cone.set_bounds(self.decisions, direction, direction)
            return cone.reduced_costs()[self.decisions] if cone.find_optimum(retry=True) else None

        return vertices_from_support(furthest, slope, FEASIBLE, MAX_TIED_VERTICES)

    def _effects(self, weights: Floats) -> Floats:
        """How weights @ x changes as each variable enters the basis."""
        effects = np.append(weights, np.zeros(self.point.size - self.columns))
        if effects[self.basic].any():
            duals = self.highs.duals_for(effects[self.basic])
            effects -= np.append(duals @ self.program.matrix, duals)
        return effects

    def _within(self, lower: Floats, upper: Floats) -> Highs:
        """The program with other bounds, from this basis."""
        (lower, row_lower), (upper, row_upper) = (np.split(ends, [self.columns]) for ends in (lower, upper))
        program = replace(self.program, lower=lower, upper=upper, row_lower=row_lower, row_upper=row_upper)
        return self.highs.restarted(program)
