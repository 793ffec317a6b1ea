"""The restricted master problem: one column for each period, which together earn most and meet the targets.

Its linear relaxation is the Dantzig-Wolfe master of the Lagrangian relaxation in `multipliers.py` (Dantzig
and Wolfe, "Decomposition principle for linear programs", Operations Research 8, 1960). That may blend two
bids in a period, which no stacks can do. So the columns that pricing finds seldom meet a target well, and
each round adds others, until the best selection is near the relaxation:

1. Repair: take a good selection, perhaps swap one column, and reshape another period's bid to use just what
   the target leaves. With many periods, or flat prices, the first repair closes the gap.
2. Solve the master problem as an integer program.
3. Add the neighbours of the columns with least reduced cost. They reach bids that are best at no multiplier,
   as with all-or-nothing blocks.
4. Recentre the subproblems on the selection, so that the ILR and the other sites' bids can follow.

This is a heuristic. Only the Lagrangian bound says how near the best its answer is.
"""

import math
from collections.abc import Callable, Iterable
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from linopy_dr.formulation.options import Options
from linopy_dr.lp.highs import Highs
from linopy_dr.lp.program import LinearProgram
from linopy_dr.runtime.arrays import Floats
from linopy_dr.runtime.clock import Clock
from linopy_dr.solving.day import tuning
from linopy_dr.solving.day.multipliers import bisect
from linopy_dr.solving.day.subproblem import (
    ROUNDING,
    Column,
    Subproblems,
    best_column,
    other_centres,
    subproblem_of,
)
from linopy_dr.solving.day.targets import Targets
from linopy_dr.solving.problem import Problem
from linopy_dr.stacks.arrays import BID, Stacks
from linopy_dr.stacks.rules import floor_to

Selection = list[Column]  # One for each period.


class Score(NamedTuple):
    """Orders selections: first by how far they break hard targets, negated, and then by their value in $."""

    feasibility: float
    value: float


class Repair(NamedTuple):
    """Bring one period of a selection to this load at one site."""

    selection: Selection
    period: int
    site: int
    load: float


class Master:
    """The columns found so far, and the best selection of them.

    `fitted` has the columns that were found by a full search at `multiplier`. They are the safest, so any
    other is charged the margin that safety was allowed.
    """

    def __init__(
        self,
        fitted: Selection,
        subproblems: Subproblems,
        targets: Targets,
        multiplier: Floats,
        options: Options,
    ) -> None:
        self.targets, self.multiplier = targets, multiplier
        self.subproblems = [list(period) for period in subproblems]
        self.columns: list[dict[bytes, Column]] = [{} for _ in fitted]  # The best for each load.
        self.incumbent = self._rounded = self._fitted = fitted
        sizes = targets.hours * np.array([abs(column.profit) * column.is_admissible for column in fitted])
        self._margins = options.margin_allowed * sizes
        self._scale = max(sizes.sum(), targets.price_tick * targets.capacity.sum(), np.finfo(float).tiny)
        self._small_gap = max(tuning.GAP_SHARE * options.gap, ROUNDING) * self._scale + self._margins.max()
        exactness = min(tuning.EXACTNESS, options.gap / 2) * self._scale
        slack_price = np.abs(multiplier) + exactness / np.where(targets.slack > 0, targets.slack, np.inf)
        self._miss_price = np.where(targets.is_hard, slack_price, targets.penalty)
        self._relaxed_value = np.inf
        self._tried: set[tuple] = set()
        self._random = np.random.default_rng(0)

    def solve(
        self, clock: Clock | None = None, problem_of: Callable[[int], Problem] | None = None
    ) -> Selection:
        """The best selection, or the nearest where none meets the hard targets.

        Args:
            clock: Once its time is up, the first selection that meets them is taken.
            problem_of: Gives a period's problem by its number. Without it, nothing is recentred.
        """
        clock = clock or Clock(math.inf)
        is_met = not self.targets.outside(self._energy(self.incumbent)).any()
        if is_met and not self.multiplier.any() and all(column.is_admissible for column in self.incumbent):
            return self.incumbent
        self._add_first_columns(clock)
        best, fruitless = self.incumbent, 0
        for number in range(tuning.MOST_ROUNDS):
            if number == 1 and problem_of and len(self.targets.sites) > 1:
                self._add_flat_bids(problem_of)
            if number > 0 and problem_of:
                self._recentre(problem_of)
            if number > 0:
                self._price(tuning.NEARBY[number % len(tuning.NEARBY)])
                self._add_neighbours()
            self._relax()
            for repairs in tuning.REPAIRS:
                for _ in range(repairs):
                    if not self._is_solved() and (repair := self._next_repair()):
                        self._repair(repair)
                if not self._is_solved():
                    self._solve_integer()
            if problem_of and self.multiplier.size > 1:
                self._confirm(problem_of)
            before, now = self._score(best), self._score(self.incumbent)
            has_gained = now > Score(before.feasibility, before.value + self._small_gap)
            best, fruitless = self.incumbent if now > before else best, 0 if has_gained else fruitless + 1
            is_feasible = self._score(best).feasibility == 0
            is_worthwhile = fruitless < tuning.PATIENCE and number + 1 < self._rounds_worthwhile()
            if self._is_solved() or (is_feasible and not (is_worthwhile and clock.remaining)):
                break
        return best

    # Selections and their worth.

    def _energy(self, selection: Selection) -> Floats:
        return self.targets.hours * np.sum([column.load for column in selection], axis=0)

    def _gain(self, period: int, column: Column) -> float:
        margin = 0 if column.stacks is self._fitted[period].stacks else self._margins[period]
        return self.targets.hours * column.profit - margin

    def _score(self, selection: Selection) -> Score:
        targets, energy = self.targets, self._energy(selection)
        outside, is_broken = targets.outside(energy), targets.is_broken(energy)
        inadmissible = sum(not column.is_admissible for column in selection)
        breach = inadmissible + (outside * is_broken).sum() / (targets.capacity.sum() or 1)
        gain = sum(self._gain(period, column) for period, column in enumerate(selection))
        return Score(-breach, gain - float(outside @ self._miss_price))

    def _consider(self, selection: Selection) -> None:
        self.incumbent = max(self.incumbent, selection, key=self._score)

    def _gap(self) -> float:
        score = self._score(self.incumbent)
        return np.inf if score.feasibility < 0 else self._relaxed_value - score.value

    def _is_solved(self) -> bool:
        """Stacks are on ticks, so they may fall short of the relaxation by a tick's energy."""
        return self._gap() <= self._small_gap + np.abs(self.multiplier).sum() * self.targets.energy_tick

    def _rounds_worthwhile(self) -> float:
        """More for a wider gap, and fewer for more scenarios, among which good neighbours are rarer."""
        scenarios = sum(column.subproblem.scenarios for column in self._fitted)
        return tuning.EFFORT * self._gap() / self._small_gap / scenarios

    def _listed(self, period: int) -> tuple[list[Column], Floats]:
        """A period's columns in rising order of reduced cost, and those costs in $."""
        columns = list(self.columns[period].values()) or [self._fitted[period]]
        values = np.array([self._value(period, column) for column in columns])
        order = np.argsort(-values, kind="stable")
        return [columns[at] for at in order], values.max() - values[order]

    def _value(self, period: int, column: Column) -> float:
        return self._gain(period, column) - self.targets.hours * float(self.multiplier @ column.load)

    # Finding columns.

    def _key(self, column: Column) -> bytes:
        grain = np.where(self.targets.capacity > 0, self.targets.rounding / len(self.columns), 1)
        return np.round(self.targets.hours * column.load / grain).astype(np.int64).tobytes()

    def _add(self, period: int, columns: Iterable[Column]) -> None:
        for column in columns:
            known = self.columns[period].get(key := self._key(column))
            if column.is_admissible and (not known or self._gain(period, column) > self._gain(period, known)):
                self.columns[period][key] = column

    def _add_best(self, multiplier: Floats, site: int) -> float:
        """Add each period's best column at this multiplier, and give the site's load summed over them."""
        best = [best_column(period, multiplier, site) for period in self.subproblems]
        for period, column in enumerate(best):
            self._add(period, [column])
        return sum(column.load[site] for column in best)

    def _moved(self, site: int, price: float) -> Floats:
        return np.where(np.arange(self.multiplier.size) == site, price, self.multiplier)

    def _add_first_columns(self, clock: Clock) -> None:
        """The centres, all that bisection meets, and those of least and most load."""
        for period, subproblems in enumerate(self.subproblems):
            self._add(period, [self._fitted[period], *(each.column for each in subproblems)])
        self.multiplier = bisect(self.targets, self._add_best, self.multiplier, clock)
        for site, side in product(self.targets.sites, (1, -1)):
            self._add_best(self._moved(site, side * self.targets.largest_multiplier[site]), site)

    def _price(self, share: float) -> None:
        """Add the best columns at the multiplier, and at this share above and below it."""
        for site, factor in product(self.targets.sites, (1, 1 + share, 1 - share)):
            self._add_best(self._moved(site, factor * self.multiplier[site]), site)

    def _add_neighbours(self) -> None:
        ranked = [(-np.inf, period, column) for period, column in enumerate(self.incumbent)]
        for period in range(len(self.columns)):
            columns, costs = self._listed(period)
            ranked += [(cost, period, column) for column, cost in zip(columns, costs, strict=True)]
        expanded = 0
        for _, period, column in sorted(ranked, key=lambda each: each[0]):
            for site in self.targets.sites:
                is_open = column.subproblem.covers(column.stacks, site)
                if is_open and self._is_new("neighbours", period, site, column.stacks.key()):
                    self._add(period, column.subproblem.neighbours(column, site, self._random))
                    expanded += 1
            if expanded >= tuning.EXPANSIONS:
                return

    def _is_new(self, *attempt: object) -> bool:
        """Whether this has not been tried, which from now on it has."""
        is_new = attempt not in self._tried
        self._tried.add(attempt)
        return is_new

    def _recentre(self, problem_of: Callable[[int], Problem]) -> None:
        """In the periods whose columns have the largest reduced cost, where other stacks may gain most."""
        costs = [
            self._value(period, self._listed(period)[0][0]) - self._value(period, column)
            for period, column in enumerate(self.incumbent)
        ]
        for period in np.argsort(costs)[::-1][: tuning.RECENTRED].tolist():
            problem, stacks = problem_of(period), self.incumbent[period].stacks
            if not self._is_new("ILR", period, stacks.key()):
                continue
            for centre in other_centres(problem, stacks, self.multiplier):
                if self._is_new("centre", period, centre.key()):
                    self._add_centre(period, problem, centre)

    def _add_centre(self, period: int, problem: Problem, centre: Stacks) -> Column:
        subproblem = subproblem_of(problem, centre)
        self.subproblems[period].append(subproblem)
        self._add(period, [subproblem.column])
        return subproblem.column

    def _add_flat_bids(self, problem_of: Callable[[int], Problem]) -> None:
        """Meet all targets with bids that ignore the price, so that no site's bid moves another's load."""
        targets, problems = self.targets, [problem_of(period) for period in range(len(self.columns))]
        firm = np.sum(
            [each.case.probability.values @ each.case.site_firm_load.values for each in problems], axis=0
        )
        left = targets.after(targets.hours * firm)
        wanted = left.nearest_ticks(self._energy(self.incumbent) - targets.hours * firm)
        # Each period takes a share in proportion to its room, rounded so that the ticks add up.
        room = np.cumsum(
            [each.value_function.payoff.upper[..., BID].min(axis=0) for each in problems], axis=0
        )
        ticks = np.diff(np.round(wanted * room / np.where(room[-1] > 0, room[-1], 1)), axis=0, prepend=0)
        selection = []
        for period, problem in enumerate(problems):
            stacks, rules = self.incumbent[period].stacks, problem.value_function.rules
            price = (
                floor_to(problem.case.energy_shortfall_price.values[None], rules.price_tick)
                - rules.price_tick
            )
            for site in targets.sites:
                width = ticks[period, [site]] * rules.quantity_tick
                fits = width <= rules.upper[site, BID] and rules.allows(width, BID)
                if fits and not rules.blocks_at(site).width.size:
                    stacks = stacks.with_stack(site, BID, price, width)
            selection.append(self._add_centre(period, problem, stacks))
        self._consider(selection)

    def _confirm(self, problem_of: Callable[[int], Problem]) -> None:
        """Make each of the incumbent's columns a centre, so that every site's bid can change from it.

        That also corrects it, where it was measured with another site's blocks held as they had cleared.
        """
        self.incumbent = list(self.incumbent)
        for period, column in enumerate(self.incumbent):
            if column.stacks is not column.subproblem.centre:
                self.columns[period].pop(self._key(column), None)
                self.incumbent[period] = self._add_centre(period, problem_of(period), column.stacks)

    # Repairs.

    def _next_repair(self) -> Repair | None:
        """The untried repair that should lose least, by interpolating each period's reduced costs."""
        targets = self.targets
        listed = [self._listed(period) for period in range(len(self.columns))]
        swaps = [
            (cost, period, column)
            for period, (columns, costs) in enumerate(listed)
            for column, cost in zip(columns[: tuning.SWAPS], costs, strict=False)
        ]
        selections = [self._rounded, self.incumbent]
        for _, period, column in sorted(swaps, key=lambda swap: swap[0])[: tuning.SWAPS]:
            selections += [
                _with(start, period, column) for start in selections[:2] if start[period] is not column
            ]
        # Over (selection, period), and then site.
        values = np.array([[self._value(*each) for each in enumerate(selection)] for selection in selections])
        costs = np.array([self._value(period, each[0][0]) for period, each in enumerate(listed)]) - values
        loads = np.array([[column.load for column in selection] for selection in selections])
        energy = targets.hours * loads.sum(axis=1)

        candidates = []
        for site, ends in product(targets.sites, (targets.lower, targets.upper)):
            if not np.isfinite(ends[site]):
                continue
            repaired = np.where(np.arange(ends.size) == site, ends[site], energy)
            miss_price = np.where(targets.is_hard, targets.largest_multiplier, targets.penalty)
            target_cost = targets.outside(repaired) @ miss_price - repaired @ self.multiplier
            needed = loads[..., site] + (repaired - energy)[:, [site]] / targets.hours
            for period, (columns, own_costs) in enumerate(listed):
                known = np.array([column.load[site] for column in columns])
                order = np.argsort(known)
                estimate = np.interp(needed[:, period], known[order], own_costs[order], np.inf, np.inf)
                loss = costs.sum(axis=1) - costs[:, period] + estimate + target_cost
                is_worthwhile = np.isfinite(loss) & columns[0].subproblem.is_divisible(site)
                candidates += [
                    (loss[at], Repair(selections[at], period, site, needed[at, period]))
                    for at in np.flatnonzero(is_worthwhile)
                ]
        for _, repair in sorted(candidates, key=lambda candidate: candidate[0]):
            start = repair.selection[repair.period].subproblem
            if self._is_new("repair", repair.period, repair.site, repair.load, start):
                return repair
        return None

    def _repair(self, repair: Repair) -> None:
        """Start from the period's own column, and on each side of the load from the best and the nearest."""
        selection, period, site, load = repair
        columns = self._listed(period)[0]
        below = [column for column in columns if column.load[site] <= load] or columns
        above = [column for column in columns if column.load[site] >= load] or columns
        nearest = (min(side, key=lambda column: abs(column.load[site] - load)) for side in (below, above))
        starts = {id(column): column for column in (selection[period], below[0], above[0], *nearest)}
        for start in starts.values():
            if start.subproblem.covers(start.stacks, site) and not self._is_solved():
                toward = above[0] if start.load[site] < load else below[0]
                found = list(start.subproblem.brought_to(start, site, load, toward, self._random))
                self._add(period, found)
                for column in found:
                    self._consider(_with(selection, period, column))

    # The linear and integer programs.

    def _program(self, listed: list[list[Column]], may_break: bool, is_integer: bool) -> LinearProgram:
        """Weights on the columns, and each site's energy short, then over, in shares of its capacity."""
        targets, sites = self.targets, self.multiplier.size
        period = np.repeat(np.arange(len(listed)), [len(columns) for columns in listed])
        columns = [column for own in listed for column in own]
        unit = np.where(targets.capacity > 0, targets.capacity, 1)
        energy = targets.hours * np.array([column.load for column in columns]) / unit
        one_each = period == np.arange(len(listed))[:, None]
        matrix = np.block(
            [[energy.T, np.eye(sites), -np.eye(sites)], [one_each, np.zeros((len(listed), 2 * sites))]]
        )
        miss_price, most_missed = self._miss_price, np.where(targets.is_hard, targets.slack / unit, np.inf)
        if may_break:
            miss_price = np.where(targets.is_hard, targets.largest_multiplier, targets.penalty)
            most_missed = np.full(sites, np.inf)
        gain = [self._gain(number, column) for number, column in zip(period.tolist(), columns, strict=True)]
        return LinearProgram(
            cost=np.concatenate([gain, np.tile(-miss_price * unit, 2)]) / self._scale,
            lower=np.zeros(matrix.shape[1]),
            upper=np.concatenate([np.full(len(columns), np.inf), most_missed, most_missed]),
            matrix=sparse.csr_array(matrix),
            row_lower=np.append((targets.lower - targets.rounding / 2) / unit, np.ones(len(listed))),
            row_upper=np.append((targets.upper + targets.rounding / 2) / unit, np.ones(len(listed))),
            integers=np.arange(len(columns) if is_integer else 0),
            maximise=True,
        )

    def _relax(self) -> None:
        """Solve the linear relaxation, for its value, its multiplier and its heaviest columns."""
        listed = [self._listed(period)[0] for period in range(len(self.columns))]
        highs = Highs(self._program(listed, may_break=True, is_integer=False))
        highs.run()
        solution, capacity = highs.getSolution(), self.targets.capacity
        if solution.dual_valid:
            duals = self._scale * np.array(solution.row_dual[: capacity.size])
            self.multiplier = duals / np.where(capacity > 0, capacity, 1)
            self._relaxed_value = self._scale * highs.getObjectiveValue()
            self._rounded = _heaviest(listed, solution.col_value)
            self._consider(self._rounded)

    def _solve_integer(self) -> None:
        """Among the columns whose reduced cost is within the gap: no other can be in a better selection."""
        gap, listed = max(self._gap(), 0), []
        for period in range(len(self.columns)):
            columns, costs = self._listed(period)
            listed.append(columns[: np.searchsorted(costs, gap, side="right")])
        for may_break in (False, True):
            highs = Highs(
                self._program(listed, may_break, is_integer=True),
                mip_rel_gap=0.0,
                mip_abs_gap=self._small_gap / self._scale / 2,
                mip_feasibility_tolerance=ROUNDING / 100,
                mip_max_nodes=tuning.MOST_NODES,
                mip_heuristic_run_feasibility_jump=False,
            )
            highs.run()
            if highs.getSolution().value_valid:
                self._consider(_heaviest(listed, highs.getSolution().col_value))
            if self._gap() < np.inf:
                return


def _with(selection: Selection, period: int, column: Column) -> Selection:
    return [*selection[:period], column, *selection[period + 1 :]]


def _heaviest(listed: list[list[Column]], weights: list[float]) -> Selection:
    """Each period's column with the most weight."""
    by_period = np.split(weights, np.cumsum([len(columns) for columns in listed]))
    return [columns[own.argmax()] for columns, own in zip(listed, by_period, strict=False)]
