"""The `price-map` formulation, and what it offers the others: stacks through points, and the clairvoyant."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr

from linopy_dr.errors import InputError, warn
from linopy_dr.formulation.options import DEFAULT_MARGIN, Options
from linopy_dr.formulation.proposal import Points, Proposal
from linopy_dr.pricemap import explanation
from linopy_dr.pricemap.bound.bounds import Bounds
from linopy_dr.pricemap.holding import HeldCurves
from linopy_dr.pricemap.search import tuning
from linopy_dr.pricemap.search.blocks import BlockSearch
from linopy_dr.pricemap.search.local_search import ROUNDING, Search
from linopy_dr.pricemap.search.nonconvex import NonconvexSearch
from linopy_dr.pricemap.search.points import best_near
from linopy_dr.pricemap.search.safety import safest
from linopy_dr.pricemap.search.tranches import with_backstops, without_overbids, without_slivers
from linopy_dr.pricemap.strategy import Strategy
from linopy_dr.pricemap.tolerances import SAME_PLANE
from linopy_dr.pricemap.value_function import MappedValueFunction, ValueFunction
from linopy_dr.pricemap.value_function.curves import LAST, LEVEL, PRICE, CurveSource, SupplyCurves
from linopy_dr.results.replay import Replayer, expected
from linopy_dr.runtime import progress
from linopy_dr.runtime.clock import Clock
from linopy_dr.stacks.arrays import BID, Stacks


@dataclass(frozen=True)
class PriceMapMethod:
    """The method for one period.

    Attributes:
        value_function: How the market responds to the consumer.
        replayer: Clears the market with given stacks.
        options: What the user asks for.
        clock: The time limit.
        bounds: Those on `value_function`. They keep their work, so one object should serve the whole period.
    """

    value_function: ValueFunction
    replayer: Replayer
    options: Options
    clock: Clock
    bounds: Bounds

    def propose(self) -> Proposal:
        """The best stacks, made safer for unseen scenarios, with a bound if one is proven."""
        if linking := self.replayer.plant.program.linking:
            raise InputError(
                f"consumer.py: {linking[0]} links the scenarios, and price-map takes each on its own. "
                "Give it the dimension `scenario`, or use --formulation strengthened."
            )
        if not self.options.monotone:
            return self._without_stacks()
        proposal = self.fit()
        assert proposal.stacks is not None
        with self.clock.stopped_by_ctrl_c():
            proposal.stacks = self._safer(proposal.stacks, proposal.objective)
        with self.clock.finishing():
            self.replayer.workers.settle()
            self._vouch_for(proposal, proposal.stacks)
        return proposal

    def fit(self) -> Proposal:
        """The stacks that earn the most on the given scenarios, with no thought for others."""
        market, options = self.value_function, self.options
        if options.as_published and market.rules.blocks:
            raise InputError(
                "--as-published is the paper's model, with no all-or-nothing blocks. Leave it out."
            )
        if options.as_published and not market.is_mapped:
            raise InputError(
                "--as-published with price-map needs one site and the paper's market. "
                "Leave it out, or use --formulation strengthened."
            )
        gap = max(options.gap, tuning.STAND_IN_GAP) if market.payoff.obstacle else options.gap
        return Strategy(
            self.search(), self.bounds, self.replayer, self.clock, gap, not options.as_published
        ).fit()

    def submit(self, points: Points, safer: bool) -> Stacks:
        """A MIP's `points` as stacks on ticks. If `safer`, they may move to do better in unseen scenarios."""
        market = self.value_function
        search = Search(market.curves, market.payoff, market.rules)
        stacks = best_near(search, points.cleared, points.levels_up()).stacks
        if market.rules.min_tranche:  # The points may be too close together for tranches to pass through.
            stacks = search.improve(stacks, tuning.THOROUGH).stacks
        return self._safest(search, stacks) if safer else without_overbids(search, stacks)

    def search(self) -> Search:
        """A new local search, of the kind that the market and the plant need."""
        market = self.value_function
        kind = BlockSearch if market.rules.blocks else NonconvexSearch if market.has_integers else Search
        curves = self._published_curves if self.options.as_published else self._curves
        return kind(curves, market.payoff, market.rules, self._has_time)

    def clairvoyant_points(self) -> Points | None:
        """Each scenario's own optimum, where that can be found, or else the best outcome found there."""
        return None if (best := self.bounds.clairvoyant) is None else best.points

    def clairvoyant(self) -> xr.Dataset | None:
        """What the consumer earns at `clairvoyant_points`."""
        plant = self.replayer.plant
        if plant.payoff.obstacle or plant.program.linking or (points := self.clairvoyant_points()) is None:
            return None
        return plant.earnings(points.cleared, points.price)

    def clairvoyant_profit(self) -> float | None:
        """The mean of the scenarios' own optima. Where they are not found exactly, it errs upwards."""
        if self.value_function.imprecision or (earned := self.clairvoyant()) is None:
            return None
        best = self.bounds.clairvoyant
        assert best is not None
        return expected(self.replayer.market.case, earned.profit) if best.is_exact else best.value

    def explain(self, stacks: Stacks | None) -> list[xr.Dataset]:
        """What a solution keeps for its report: the curves that the `stacks` face, and any maps."""
        market, case = self.value_function, self.replayer.market.case
        parts = [] if stacks is None else [explanation.staircases(market, self._curves, stacks, case)]
        if isinstance(market, MappedValueFunction):
            parts.append(explanation.price_maps(market, case))
        return parts

    @cached_property
    def _curves(self) -> CurveSource:
        market = self.value_function
        return HeldCurves(market, self.replayer) if market.rules.blocks else market.curves

    def _published_curves(self, stacks: Stacks, site: int, product: int) -> SupplyCurves:
        """The paper's model: ILR that clears above its offer, on the cap, is ruled out by a ruinous price."""
        case, values = self.replayer.market.case, self.value_function.payoff.overestimator.block_value
        dearest = max(
            case.energy_shortfall_price, case.reserve_shortfall_price, np.abs(values).max(initial=0)
        )
        curves = self._curves(stacks, site, product)
        table = curves.table.copy()
        level_without_theta = table[:, PRICE, product] * (-1 if product == BID else 1)
        has_theta = np.abs(table[:, LEVEL, 0] - level_without_theta) > SAME_PLANE
        table[has_theta, PRICE, 1] = -tuning.RUINOUS * float(dearest)
        return curves._replace(table=table)

    def _has_time(self) -> bool:
        """Without maps even the first search takes seconds, so it may use the clock's grace."""
        return (
            self.clock.remaining if self.value_function.is_mapped else self.clock.remaining_with_grace
        ) > 0

    def _safer(self, stacks: Stacks, objective: float) -> Stacks:
        market, search, margin = self.value_function, self.search(), self.options.margin_allowed
        if not market.is_mapped and not self._has_time():
            return with_backstops(search, stacks)
        progress.report("Choosing the safest of the best stacks")
        if market.is_mapped or self._most_from_ilr(stacks) >= tuning.SLIGHT_ILR * abs(objective):
            safer = self._safest(search, stacks)
        else:
            # Looking for the ILR's ties means tracing its curves for every bid, so first try without.
            least = search.least(search.score(stacks).value, margin)
            safer = self._safest(replace(search, sees_ilr_ties=False), stacks, only_bids=True)
            if search.score(safer).value < least - 10 * ROUNDING * abs(least):
                safer = self._safest(search, stacks, only_bids=True)
        # Where the curves miss some assignments, only a replay shows what the change costs.
        if not market.knows_every_assignment:
            least = search.least(objective, margin + tuning.WORTHWHILE)
            options = (safer, with_backstops(search, stacks))
            return next((each for each in options if self.replayer.objective(each) >= least), stacks)
        return safer

    def _most_from_ilr(self, stacks: Stacks) -> float:
        """The most that any ILR stacks could earn in a scenario, each with the others as they are."""
        income = 0.0
        for site, product in self.search().places():
            if product != BID:
                table, _, swept = self.value_function.curves(stacks, site, product)
                income += (table[:, PRICE, swept] * table[:, LAST, swept]).max()
        return income

    def _safest(self, search: Search, fitted: Stacks, only_bids: bool = False) -> Stacks:
        """Whatever each step does, the result is within the margin of the `fitted` stacks."""
        market, margin = self.value_function, self.options.margin_allowed
        best, stacks = search.score(fitted).value, fitted
        if (risk := search.payoff.risk).weight > tuning.NEARLY_ALL_RISK:
            payoff = replace(search.payoff, risk=replace(risk, weight=tuning.NEARLY_ALL_RISK))
            richer = type(search)(search.curves, payoff, search.rules, search.keep_going).improve(stacks)
            if search.score(richer.stacks).value >= search.least(best):
                stacks = richer.stacks
        if market.rules.blocks:  # Their prices already lie in the middle of the ranges that earn the same.
            stacks = with_backstops(search, stacks)
        else:
            spendable = margin - tuning.SLIVERS_SHARE * min(margin, DEFAULT_MARGIN)
            stacks = safest(search, stacks, spendable, market.shifted, market.overhang, only_bids)
        least = search.least(best, margin + 10 * ROUNDING)  # Each step may have lost a rounding.
        stacks = without_slivers(search, stacks, least)
        return stacks if search.score(stacks).value >= least else fitted

    def _vouch_for(self, proposal: Proposal, stacks: Stacks) -> None:
        """Keep only what is proven of the bound, and say what the stacks should earn."""
        market = self.value_function
        if market.payoff.obstacle:
            warn(
                f"In consumer.py, {market.payoff.obstacle}. So the search has used an approximation, and "
                "there is no bound. The profit reported is the file's own."
            )
            proposal.objective, proposal.bound = self.replayer.objective(stacks), None
            return
        if market.knows_every_assignment and not self.options.as_published:
            proposal.predicted = self.search().predicted(stacks)
        if market.imprecision:
            warn(market.imprecision)
            proposal.bound = None
        elif proposal.bound is None and not market.is_mapped:
            surplus = self.bounds.surplus
            if surplus.is_conditional:
                proposal.conditional_bound = surplus.value
            else:
                proposal.bound = surplus.value

    def _without_stacks(self) -> Proposal:
        earned, best = self.clairvoyant(), self.bounds.clairvoyant
        if earned is None or best is None:
            raise InputError(
                "price-map cannot find each scenario's own optimum for this case, which --no-monotone asks "
                "for. Raise --time-limit, or use --formulation strengthened on a market without integer "
                "decisions."
            )
        attained = self.replayer.plant.objective(earned)
        if imprecision := self.value_function.imprecision:
            warn(imprecision)
            return Proposal(attained, points=best.points)
        return Proposal(attained, points=best.points, bound=attained if best.is_exact else best.value)
