"""Which starts, moves, bounds and stopping rules the loop of driver.py is given for each kind of case.

| Case | Restarts | Bound |
|---|---|---|
| Divisible tranches | Guided by the bound | Branch and bound |
| A weight on risk, with no map | From each weighting's stacks | Branch and bound on weighted means |
| All-or-nothing blocks | Blind | The clairvoyant's |
| A least width of tranche | Blind | That without the rule |
| Too many integer assignments to list | On the relaxed market, and then on the assignments seen | None |
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from linopy_dr.formulation.proposal import Proposal
from linopy_dr.pricemap import stopping
from linopy_dr.pricemap.bound.bounds import Bounds
from linopy_dr.pricemap.bound.interface import Bound
from linopy_dr.pricemap.driver import BoundMaker, Run, StoppingRule, search_and_bound
from linopy_dr.pricemap.reweighting import Reweighted, clairvoyant_bound
from linopy_dr.pricemap.search import tuning
from linopy_dr.pricemap.search.incumbent import Incumbent, PolishingIncumbent
from linopy_dr.pricemap.search.local_search import Scored, Search
from linopy_dr.pricemap.search.moves import Move, perturb, through_hints
from linopy_dr.pricemap.value_function import OnDemandValueFunction, ValueFunction
from linopy_dr.pricemap.value_function.curves import PRICE
from linopy_dr.results.replay import Replayer
from linopy_dr.runtime import progress
from linopy_dr.runtime.clock import Clock
from linopy_dr.stacks.arrays import BID, Stacks


class Known(Bound):
    """A bound that has been found elsewhere, if `value` is not None."""

    def __init__(self, value: float | None) -> None:
        self.value = math.inf if value is None else value


@dataclass(frozen=True)
class Strategy:
    """Fits stacks to the scenarios.

    Attributes:
        search: With the rules and the payoff.
        bounds: Those on the same payoff, with the market's value function.
        replayer: Clears the market, where the curves cannot be trusted.
        clock: The time limit.
        gap: The relative gap asked for.
        with_theta: False bounds only the paper's model.
    """

    search: Search
    bounds: Bounds
    replayer: Replayer
    clock: Clock
    gap: float
    with_theta: bool = True

    def fit(self) -> Proposal:
        """Raises KeyboardInterrupt only if Ctrl-C comes before there are any stacks."""
        rules, market = self.search.rules, self.bounds.value_function
        if rules.blocks:
            return self._with_blocks()
        if rules.min_tranche:
            return self._with_least_width()
        if not market.knows_every_assignment:
            assert isinstance(market, OnDemandValueFunction)
            return self._by_replays(market)
        if market.payoff.risk and not market.is_mapped:
            return self._by_reweighting()
        return self._by_branching()

    def _by_branching(self) -> Proposal:
        market = self.bounds.value_function

        def tree(run: Run) -> Bound | None:
            return self.bounds.branch_and_bound(
                self.search.rules, run.cutoff, run.absolute_gap, self.with_theta
            )

        if market.is_mapped:  # The root of its tree is the clairvoyant.
            return self._loop(self._guided_run(), [tree], stopping.RestartQuota())
        is_small = max(program.cost.size for program in market.market) <= tuning.SMALL_MARKET
        limit = stopping.WorkLimit(self.clock, market.payoff.probability.size, is_small)
        restarts = stopping.RestartQuota() if self._is_cheap else stopping.WorkShare(market.meter, limit)
        bounds = [lambda _: self.bounds.exact_clairvoyant, tree]
        return self._loop(self._guided_run(), bounds, limit, restarts)

    def _by_reweighting(self) -> Proposal:
        def fit_mean(weighted: ValueFunction) -> Proposal:
            search = type(self.search)(
                weighted.curves, weighted.payoff, self.search.rules, self.search.keep_going
            )
            return replace(self, search=search, bounds=Bounds(weighted)).fit()

        def reweighted(run: Run) -> Bound:
            rounds = tuning.WEIGHTINGS if self._is_cheap else 1
            return Reweighted(run, self.bounds.value_function, fit_mean, rounds, self.clock)

        run = Run(Incumbent(self.search, tuning.THOROUGH, tuning.DEAR_ROUNDS), self.gap, self._starts()[:2])
        return self._loop(run, [reweighted], stopping.StartsOnly())

    def _with_blocks(self) -> Proposal:
        """A block need not clear where its price meets the market's, so no path bounds it."""
        is_mapped = self.bounds.value_function.is_mapped
        run = Run(Incumbent(self.search, rounds=tuning.BLIND_ROUNDS), self.gap, self._starts())
        proposal = self._blind_loop(
            run, Known(clairvoyant_bound(self.bounds, self.clock) if is_mapped else None)
        )
        assert proposal.stacks is not None
        with self.clock.finishing():
            proposal.objective = self.replayer.objective(proposal.stacks)
            if not is_mapped:  # There it takes work, which the search has first call on.
                proposal.bound = clairvoyant_bound(self.bounds, self.clock)
        return proposal

    def _with_least_width(self) -> Proposal:
        """The bound knows nothing of widths, so it is closed on the best stacks without that rule."""
        relaxed = replace(self, search=replace(self.search, rules=self.search.rules.of_any_width())).fit()
        assert relaxed.stacks is not None
        run = Run(Incumbent(self.search, rounds=tuning.BLIND_ROUNDS), self.gap, self._starts())
        with self.clock.finishing():
            run.values.append(run.incumbent.consider(relaxed.stacks).value)
        as_good = stopping.GoodEnough(self.search.least(relaxed.objective, self.gap / 10))
        return replace(self._blind_loop(run, Known(relaxed.bound), as_good), details=relaxed.details)

    def _by_replays(self, market: OnDemandValueFunction) -> Proposal:
        """Replays show assignments that the market takes. The search repeats among them while that pays."""

        def replayed(stacks: Stacks) -> Scored:
            value = self.replayer.objective(stacks)
            progress.report(f"Profit {value:,.2f}")
            return Scored(value, stacks)

        run = replace(self, search=replace(self.search, curves=market.relaxed_curves))._guided_run()
        del run.starts[3:]
        proposal = self._loop(run, [], stopping.StartsOnly())
        with self.clock.finishing():
            best = last = replayed(run.incumbent.best.stacks)
        with self.clock.stopped_by_ctrl_c():
            for repeat in range(tuning.MOST_REPLAYS):
                if not self.clock.remaining:
                    break
                has_news = market.note_assignments(self.replayer.clear(last.stacks))
                if repeat and not has_news:
                    break
                found = self.search.improve(best.stacks, tuning.THOROUGH, rounds=tuning.DEAR_ROUNDS)
                if found.value <= best.value + tuning.FRUITFUL_DEAR * abs(best.value):
                    break
                last = replayed(found.stacks)
                best = max(best, last)
        self.replayer.workers.settle()
        return replace(proposal, objective=best.value, stacks=best.stacks)

    def _loop(
        self, run: Run, bounds: list[BoundMaker], *rules: StoppingRule, move: Move = through_hints
    ) -> Proposal:
        always = [stopping.GapClosed(), stopping.TimeLimit(self.clock, self.search.keep_going)]
        proposal = search_and_bound(run, move, bounds, [*always, *rules], self.clock)
        with self.clock.finishing():
            self.replayer.workers.settle()
        return proposal

    def _blind_loop(self, run: Run, bound: Bound, *rules: StoppingRule) -> Proposal:
        """With few scenarios, one can hold the search back and restarts are cheap, so it is more patient."""
        market = self.bounds.value_function
        patience = int(np.clip(tuning.PATIENCE // market.payoff.probability.size, *tuning.PATIENCE_RANGE))
        steps = tuning.BLIND_STEPS_ON_MAPS if market.is_mapped else tuning.BLIND_STEPS_ON_DEMAND
        most_moves = min(steps // len(self._first_steps), tuning.MOST_BLIND_MOVES)
        return self._loop(
            run, [lambda _: bound], stopping.Patience(patience, most_moves), *rules, move=perturb
        )

    def _guided_run(self) -> Run:
        if self._is_cheap:
            return Run(PolishingIncumbent(self.search), self.gap, self._starts())
        # Every change to a stack means tracing the others' curves again, so it must gain more.
        worthwhile = max(tuning.WORTH_TRACING * self.gap, self.search.worthwhile)
        incumbent = Incumbent(
            replace(self.search, worthwhile=worthwhile), tuning.THOROUGH, tuning.DEAR_ROUNDS
        )
        return Run(incumbent, self.gap, self._starts())

    def _starts(self) -> list[Stacks]:
        """With no ILR is when reserve is dearest."""
        prices = self._first_steps[:, PRICE].reshape(-1, *self.search.rules.upper.shape)
        return list(self.search.starts(float(prices[..., 1:].max())))

    @cached_property
    def _first_steps(self) -> np.ndarray:
        """The steps of the curves that the first bid faces when no other stack is in the market."""
        return self.search.curves(Stacks.empty(*self.search.rules.upper.shape), 0, BID).table

    @property
    def _is_cheap(self) -> bool:
        """Whether tracing curves costs next to nothing. In a large market, a step counts for more."""
        market = self.bounds.value_function
        if market.is_mapped:
            return True
        columns = max(tuning.COLUMNS_PER_STEP, *(program.cost.size for program in market.market))
        return len(self._first_steps) * columns / tuning.COLUMNS_PER_STEP <= tuning.FEW_STEPS
